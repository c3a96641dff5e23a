"""A diagnosis in words. They say what a change goes with, and never what caused it."""

from collections.abc import Iterator

from calwatch.events.diagnosis import Diagnosis, Lead
from calwatch.events.diagnosis.diagnoses import Start
from calwatch.events.output import Measure
from calwatch.wording.features.naming import (
    division,
    group_of,
    has_a_before,
    label_of,
    long_day,
    patients_of,
    ratio,
)
from calwatch.wording.phrases import listed, percent, printable, sentences

NO_FEATURES = "No features were looked at: log the model's inputs, and list them under `features`."

# A level whose interval spans more than this factor rests on fewer than about a hundred cases.
_WIDE = 1.5
# Patients who are this share of all leave too few others for a comparison.
_NEARLY_ALL = 0.9
# A sentence names at most so many features that are alike, or groups that were looked at.
_MOST_NAMED = 3
# Fewer episodes than this share that are left out are not worth a sentence in the conclusion.
_MUCH_LEFT_OUT = 0.1
# Patients whose level is below this have had next to no outcomes.
_NEXT_TO_NONE = 0.05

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
    if step := next_step(diagnosis):
        yield printable(f"next: {step}")


def next_step(diagnosis: Diagnosis) -> str | None:
    """Say whom to ask about what. It is None if the diagnosis calls for nothing."""
    if diagnosis.error is not None:
        return None
    first = diagnosis.findings[0] if diagnosis.findings else None
    if first and first.is_new and (first.extra or not diagnosis.everywhere):
        return _step_after(first, diagnosis)
    if diagnosis.everywhere:
        return "Look for a change in the outcome's coding, the season or practice. Then recalibrate."
    if _left_out(diagnosis):
        return "Have the missing records sent again, and then look again. The status names the feed."
    if diagnosis.since_from == "alarm" or diagnosis.changed:
        return "Look again in a few weeks, when more outcomes have come."
    return _step_after(first, diagnosis) if first else None


def _has_lost_outcomes(lead: Lead) -> bool:
    """Whether the same kind of patient as before has all but ceased to have the outcome."""
    level = lead.after.level if lead.after else None
    is_shortfall = lead.extra is not None and lead.extra.value < 0
    return is_shortfall and not lead.moved and level is not None and level.value < _NEXT_TO_NONE


def _step_after(lead: Lead, diagnosis: Diagnosis) -> str:
    if not lead.is_new:
        return f"Ask what differs for the {patients_of(lead)}: their risk, their care or their records."
    day = long_day(lead.moved_on or lead.since or diagnosis.since)
    if _has_lost_outcomes(lead):
        return f"Ask whether the outcomes feed has lost the records of the {patients_of(lead)} since {day}."
    if lead.what == "version":
        return f"Ask the model's owner what changed in {group_of(lead)}."
    if lead.feature is None:
        return f"Ask what changed for {group_of(lead)} on about {day}, in practice or in recording outcomes."
    if not lead.moved:
        return f"Ask what changed for the {patients_of(lead)} on about {day}."
    if lead.what in ("blank", "stuck"):
        return f"Ask whoever sends {lead.feature} to the model what changed on about {day}."
    return f"Compare raw values of {lead.feature} before and after {day}, for a new unit or coding."


def numbered_findings(diagnosis: Diagnosis) -> list[str]:
    return [f"{rank}. {lead.sentence}" for rank, lead in enumerate(diagnosis.findings, 1)]


def conclusion(diagnosis: Diagnosis) -> str:
    """Say what the change goes with, that it is everywhere, or that nothing can be told."""
    return sentences(_left_out(diagnosis), _what_was_found(diagnosis))


def _left_out(diagnosis: Diagnosis) -> str | None:
    if (diagnosis.left_out or 0) < _MUCH_LEFT_OUT:
        return None
    episodes = f"{percent(diagnosis.left_out or 0)} of the episodes since {_first_day_after(diagnosis)}"
    return f"The outcomes of {episodes} are not known, because a feed may have been incomplete."


def _first_day_after(diagnosis: Diagnosis) -> str:
    return long_day(max(filter(None, (diagnosis.since, diagnosis.start)), default=None))


def _what_was_found(diagnosis: Diagnosis) -> str:
    if diagnosis.error is not None:
        return f"There is no diagnosis, because {diagnosis.error}."
    if diagnosis.since is None:
        return "It is too early to tell what goes with a change, since no episode has closed."
    if not diagnosis.findings:
        return _nothing_found(diagnosis)
    first = diagnosis.findings[0]
    if first.extra and not first.is_new:
        # What has always been so is no answer to what has changed, which is said first.
        goes = "extra cases go" if first.extra.value > 0 else "a shortfall of cases goes"
        return sentences(
            _nothing_found(diagnosis, "new ") if has_a_before(diagnosis) else None,
            f"Over the whole time, {goes} with {label_of(first)}: {_extra(first.extra, is_new=False)}.",
        )
    began = f" since {long_day(first.moved_on or first.since or diagnosis.since)}"
    is_of_an_alarm = diagnosis.since_from == "alarm"
    everywhere = "The change seems to be everywhere." if diagnosis.everywhere else None
    if first.extra:
        cases_go = "Extra cases go" if first.extra.value > 0 else "A shortfall of cases goes"
        goes = "The change goes" if is_of_an_alarm and not everywhere else cases_go
        lost = "Hardly any of their outcomes have come, which looks like lost records."
        return sentences(
            everywhere,
            f"{goes} with {label_of(first)}{began}: {_extra(first.extra, is_new=first.is_new)}.",
            lost if _has_lost_outcomes(first) else None,
        )
    # A warning stands beside this sentence with shares of its own, which are of other days.
    shares = "" if diagnosis.since_from == "features_shifted" else _shares(first, ", from {} to {} of {}")
    moved = f"{label_of(first)}{began}{shares}"
    if everywhere:
        return f"{everywhere} What moved beside it is {moved}."
    if is_of_an_alarm or diagnosis.changed:
        return f"The change goes with {moved}. {_why_no_extra(first)}"
    return f"The share of {patients_of(first)} has moved{began}{shares}. {_why_no_extra(first)}"


def _nothing_found(diagnosis: Diagnosis, new: str = "") -> str:
    level = diagnosis.level_after
    are_cases_few = level.high > _WIDE * level.low if level else not diagnosis.has_many_cases
    if not (diagnosis.features or diagnosis.looked_by):
        return "There is nothing by which to tell the patients apart, so a change cannot be placed."
    if diagnosis.everywhere:
        caveat = ", though more cases may yet show one" if are_cases_few else ""
        return f"The change seems to be everywhere: no kind of patient stands out{caveat}."
    if diagnosis.since_from == "alarm" or diagnosis.changed:
        if are_cases_few:
            return "It is too early to tell where the change sits."
        return "No kind of patient stands out yet, and nor is the change shown to be everywhere."
    since = _first_day_after(diagnosis)
    if diagnosis.since and diagnosis.through and diagnosis.through < diagnosis.since:
        return f"It is too early to tell: no episode since {since} has closed."
    if diagnosis.left_out == 1:
        return "So nothing can be told of that time."
    nothing = f"Nothing {new}stands out " + ("in the others" if _left_out(diagnosis) else f"since {since}")
    return f"{nothing}, but cases are too few for that to be good news." if are_cases_few else f"{nothing}."


def _span(diagnosis: Diagnosis) -> str:
    start = f"The search starts from {_STARTS[diagnosis.since_from]}, {long_day(diagnosis.since)}"
    if diagnosis.since_from == "given" and not has_a_before(diagnosis):
        return f"{start}. No episode is from before then, so patients are only compared with each other."
    if diagnosis.since and diagnosis.through and diagnosis.through >= diagnosis.since:
        return f"{start}, and takes in episodes up to {long_day(diagnosis.through)}."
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
    divisions = _few([division(by) for by in diagnosis.looked_by])
    by_divisions = [f"the patients by {listed(divisions, 'and')}"] if divisions else []
    return f"calwatch looked at {', and at '.join([*features, *by_divisions])}."


def _lead_in_words(lead: Lead, diagnosis: Diagnosis) -> str:
    """Say who the patients are, what moved and since when, and what their outcomes show."""
    who = patients_of(lead)
    if lead.moved:
        when = f" on about {long_day(lead.moved_on)}" if lead.moved_on else ""
        moved = f"The share of {who}{_shares(lead, ' went from {} to {}') or ' changed'}{when}."
        told = sentences(
            moved,
            f"They have had {_extra(lead.extra, is_new=lead.is_new)}." if lead.extra else _why_no_extra(lead),
        )
    else:
        extra = _extra(lead.extra, is_new=lead.is_new) if lead.extra else "no extra cases that yet show"
        since = f"since {long_day(lead.since or diagnosis.since)}"
        told = f"The {who} have had {extra}, {since if lead.is_new else 'over the whole time'}."
    level = lead.after.level if lead.after and lead.extra else None
    if level:
        told += f" Their cases are {ratio(level)} times those predicted."
    if lead.extra and any(earlier.extra for earlier in diagnosis.findings[: diagnosis.findings.index(lead)]):
        told += " The count leaves out the patients of earlier findings."
    if lead.alike:
        told += f" Much the same patients are marked by {listed(_few(lead.alike), 'and')}."
    return told


def _shares(lead: Lead, template: str) -> str:
    """Fill in a finding's share before and after, and whose share it is. It is empty if either is hidden."""
    before = lead.before.share if lead.before else None
    after = lead.after.share if lead.after else None
    if lead.after is None and lead.over_time and lead.over_time[-1].start == lead.moved_on:
        # No episode since has closed, so this point has the warning's share.
        after = lead.over_time[-1].share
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


def _few(names: list[str]) -> list[str]:
    """Cut a list short, and count the rest.

    >>> _few(list("abcde"))
    ['a', 'b', 'c', '2 others']
    """
    if len(names) <= _MOST_NAMED + 1:
        return names
    return [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} others"]
