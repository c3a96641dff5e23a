"""A diagnosis in words. They say what a change goes with, and never what caused it."""

from collections.abc import Iterator
from datetime import date

from calwatch.events.diagnosis import Diagnosis, Lead, LeadSide
from calwatch.events.diagnosis.diagnoses import Start
from calwatch.events.output import Measure
from calwatch.wording.phrases import listed, percent, printable, sentences

NO_FEATURES = "No features were looked at: log the model's inputs, and list them under `features`."
SIDE_HEADINGS = ("patients", "when", "from", "to", "share", "episodes", "observed / predicted", "elsewhere")
"""The headings of the rows that `side_rows` gives."""

# A level whose interval spans more than this factor rests on fewer than about a hundred cases.
_WIDE = 1.5
# Patients who are this share of all leave too few others for a comparison.
_NEARLY_ALL = 0.9
# A sentence names at most so many features that are alike, or groups that were looked at.
_MOST_NAMED = 3
_DIVISIONS = {"model_version": "version"}

_STARTS: dict[Start, str] = {
    "alarm": "the alarm's change",
    "given": "the day that was given",
    "features_shifted": "the shift of the features",
    "first_day": "the first day of the results",
}


def diagnosis_in_words(diagnosis: Diagnosis) -> Diagnosis:
    """Complete the figures of a diagnosis with its sentences."""
    findings = [
        lead.model_copy(update={"sentence": printable(_lead_in_words(lead, diagnosis))})
        for lead in diagnosis.findings
    ]
    has_looked = diagnosis.since is not None and diagnosis.error is None
    sentence = sentences(conclusion(diagnosis), *(method(diagnosis) if has_looked else ()))
    return diagnosis.model_copy(update={"findings": findings, "sentence": printable(sentence)})


def had_something_to_look_by(diagnosis: Diagnosis) -> bool:
    """Whether there were features or groups, without which a diagnosis has no news for an alarm's reader."""
    return bool(diagnosis.features or diagnosis.looked_by or diagnosis.findings)


def diagnosis_briefly(diagnosis: Diagnosis | None) -> str | None:
    """Say as much as a pager or a verdict has room for. It is None if there was nothing to look by."""
    if diagnosis is None or not had_something_to_look_by(diagnosis):
        return None
    further = len(diagnosis.findings) - 1
    more = None if diagnosis.findings else _looked_at(diagnosis)
    if further > 0:
        more = f"`calwatch diagnose` has {further} more finding{'s' if further > 1 else ''}."
    return printable(sentences(conclusion(diagnosis), more))


def diagnosis_lines(diagnosis: Diagnosis) -> Iterator[str]:
    """Yield what `calwatch diagnose` prints: the conclusion, each finding, and then how they were found."""
    yield printable(f"{diagnosis.name}: {conclusion(diagnosis)}")
    yield from numbered_findings(diagnosis)
    if diagnosis.since is not None and diagnosis.error is None:
        yield _span(diagnosis)
        yield from map(printable, method(diagnosis))


def numbered_findings(diagnosis: Diagnosis) -> list[str]:
    return [f"{rank}. {lead.sentence}" for rank, lead in enumerate(diagnosis.findings, 1)]


def side_rows(diagnosis: Diagnosis) -> Iterator[list[str | int]]:
    """Yield a row for all patients and for each finding's, before the change and after it."""
    since = diagnosis.since
    if diagnosis.level_before:
        yield ["all", "before", "", "", "", "", _ratio(diagnosis.level_before), ""]
    if diagnosis.level_after:
        dates = [str(since), str(diagnosis.through or "")]
        yield ["all", "after", *dates, "", "", _ratio(diagnosis.level_after), ""]
    for lead in diagnosis.findings:
        for when, side in (("before", lead.before), ("after", lead.after)):
            if side:
                yield [printable(_label(lead)), when, *_side_cells(side)]


def conclusion(diagnosis: Diagnosis) -> str:
    """Say what the change goes with, that it is everywhere, or that nothing can be told."""
    if diagnosis.error is not None:
        return f"There is no diagnosis, because {diagnosis.error}."
    if diagnosis.since is None:
        return "It is too early to tell what goes with a change, since no episode has closed."
    if not diagnosis.findings:
        return _nothing_found(diagnosis)
    first = diagnosis.findings[0]
    began = f" since {_day(first.moved_on or first.since or diagnosis.since)}" if first.is_new else ""
    is_of_an_alarm = diagnosis.since_from == "alarm"
    everywhere = "The change seems to be everywhere." if diagnosis.everywhere else None
    if first.extra:
        cases = "Extra cases" if first.extra.value > 0 else "Too few cases"
        goes = "The change goes" if is_of_an_alarm and not everywhere else f"{cases} go"
        return sentences(
            everywhere, f"{goes} with {_label(first)}{began}: {_extra(first.extra, is_new=first.is_new)}."
        )
    moved = f"{_label(first)}{began}{_shares(first, ', from {} to {} of {}')}"
    if everywhere:
        return f"{everywhere} What moved beside it is {moved}."
    goes = "The change goes with" if is_of_an_alarm or diagnosis.changed else "What moved is"
    return f"{goes} {moved}. {_why_no_extra(first)}"


def _nothing_found(diagnosis: Diagnosis) -> str:
    level = diagnosis.level_after
    are_cases_few = level is None or level.high > _WIDE * level.low
    if not (diagnosis.features or diagnosis.looked_by):
        return "There is nothing by which to tell the patients apart, so a change cannot be placed."
    if diagnosis.everywhere:
        caveat = ", though more cases may yet show one" if are_cases_few else ""
        return f"The change seems to be everywhere: no kind of patient stands out{caveat}."
    if diagnosis.since_from == "alarm" or diagnosis.changed:
        if are_cases_few:
            return "It is too early to tell where the change sits."
        return "No kind of patient stands out yet, and nor is the change shown to be everywhere."
    since = _day(diagnosis.since)
    if are_cases_few:
        return f"Nothing stands out since {since}, but cases are too few for that to be good news."
    return f"Nothing stands out since {since}."


def _span(diagnosis: Diagnosis) -> str:
    start = f"The search starts from {_STARTS[diagnosis.since_from]}, {_day(diagnosis.since)}"
    if diagnosis.since and diagnosis.through and diagnosis.through >= diagnosis.since:
        return f"{start}, and takes in episodes up to {_day(diagnosis.through)}."
    return f"{start}. No episode since then has closed."


def _why_no_extra(lead: Lead) -> str:
    share = lead.after.share if lead.after else None
    is_share_of_all = lead.feature is None or lead.group is None
    if is_share_of_all and share is not None and share >= _NEARLY_ALL:
        return "Hardly any other patients are left to compare their outcomes with."
    return "Outcomes do not yet show whether those patients have extra cases."


def method(diagnosis: Diagnosis) -> Iterator[str]:
    """Say what was looked at, and how far luck could explain a finding."""
    if diagnosis.features or diagnosis.looked_by:
        yield _looked_at(diagnosis)
    if not diagnosis.features:
        yield NO_FEATURES
    if diagnosis.findings:
        luck = percent(diagnosis.luck)
        yield f"The chance that luck alone would name any patients as having extra cases is at most {luck}."


def _looked_at(diagnosis: Diagnosis) -> str:
    count = diagnosis.features
    features = [f"{count:,} feature{'s' if count > 1 else ''}"] if count else []
    divisions = _few([_DIVISIONS.get(by, by) for by in diagnosis.looked_by])
    by_divisions = [f"the patients by {listed(divisions, 'and')}"] if divisions else []
    return f"calwatch looked at {', and at '.join([*features, *by_divisions])}."


def _lead_in_words(lead: Lead, diagnosis: Diagnosis) -> str:
    """Say who the patients are, what moved and since when, and what their outcomes show."""
    who = patients_of(lead)
    if lead.moved:
        when = f" on about {_day(lead.moved_on)}" if lead.moved_on else ""
        moved = f"The share of {who}{_shares(lead, ' went from {} to {}') or ' changed'}{when}."
        told = sentences(
            moved,
            f"They have had {_extra(lead.extra, is_new=lead.is_new)}." if lead.extra else _why_no_extra(lead),
        )
    else:
        extra = _extra(lead.extra, is_new=lead.is_new) if lead.extra else "no extra cases that yet show"
        since = f"since {_day(lead.since or diagnosis.since)}"
        told = f"The {who} have had {extra}, {since if lead.is_new else 'over the whole time'}."
    level = lead.after.level if lead.after and lead.extra else None
    if level:
        told += f" Their cases are {_ratio(level)} times those predicted."
    if lead.alike:
        told += f" Much the same patients are marked by {listed(_few(lead.alike), 'and')}."
    return told


def _label(lead: Lead) -> str:
    """Name a finding in a few words, such as "lactate blank in unit C"."""
    if lead.feature is None:
        return _group(lead)
    state = f"= {_value(lead.value)}" if lead.what == "value" else _state(lead)
    return f"{lead.feature} {state}{_within(lead)}"


def patients_of(lead: Lead) -> str:
    """Name a finding's patients, such as "patients in unit C whose lactate is blank"."""
    whose = "" if lead.feature is None else f" whose {lead.feature} is {_state(lead)}"
    return f"patients{_within(lead)}{whose}"


def _state(lead: Lead) -> str:
    if lead.what == "blank":
        return "blank"
    if lead.value is None:
        return lead.what
    relation = {"stuck": "stuck at ", "high": "above ", "low": "below "}.get(lead.what, "")
    return relation + _value(lead.value)


def _group(lead: Lead) -> str:
    return f"{_DIVISIONS.get(lead.by or '', lead.by)} {lead.group}"


def _within(lead: Lead) -> str:
    if lead.group is None:
        return ""
    preposition = {"model_version": "under", "producer": "from"}.get(lead.by or "", "in")
    return f" {preposition} {_group(lead)}"


def _shares(lead: Lead, template: str) -> str:
    """Fill in a finding's share before and after, and whose share it is. It is empty if either is hidden."""
    before = lead.before.share if lead.before else None
    after = lead.after.share if lead.after else None
    if before is None or after is None:
        return ""
    among = "its patients" if lead.feature is not None and lead.group is not None else "patients"
    return template.format(percent(before), percent(after), among)


def _extra(extra: Measure, *, is_new: bool) -> str:
    """Word extra cases with their interval. It says against what, since a verdict's are against predictions.

    >>> _extra(Measure(value=-31.2, low=-48, high=-14), is_new=True)
    'about 31 (14 to 48) fewer cases than usual'
    """
    sign = 1 if extra.value > 0 else -1
    low, high = sorted((round(sign * extra.low), round(sign * extra.high)))
    against = "usual" if is_new else "other patients with such scores"
    more = "more" if sign > 0 else "fewer"
    return f"about {abs(extra.value):,.0f} ({low:,} to {high:,}) {more} cases than {against}"


def _side_cells(side: LeadSide) -> list[str | int]:
    return [
        str(side.start),
        str(side.end),
        "-" if side.share is None else percent(side.share),
        "-" if side.episodes is None else side.episodes,
        _ratio(side.level),
        _ratio(side.level_elsewhere),
    ]


def _ratio(level: Measure | None) -> str:
    return f"{level.value:.2f} ({level.low:.2f} to {level.high:.2f})" if level else "-"


def _value(value: float | str | None) -> str:
    return f"{value:,g}" if isinstance(value, float) else str(value)


def _day(day: date | None) -> str:
    return f"{day.day} {day:%B %Y}" if day else "the start"


def _few(names: list[str]) -> list[str]:
    """Cut a list short, and count the rest.

    >>> _few(list("abcde"))
    ['a', 'b', 'c', '2 others']
    """
    if len(names) <= _MOST_NAMED + 1:
        return names
    return [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} others"]
