"""Drafts the monitor, from the events that the drafted inputs give."""

import re
from collections.abc import Mapping, Sequence

from calwatch.episodes.deaths.names import means_death
from calwatch.events.features.screening import unfit_name
from calwatch.events.inputs import Feed, match_key
from calwatch.formats.drafting.choosing.times import time_columns
from calwatch.formats.drafting.grace import draft_grace
from calwatch.formats.drafting.questions import MOST_CHOICES, Ask
from calwatch.formats.drafting.sampling import names
from calwatch.formats.drafting.sampling.tables import SampledTable
from calwatch.formats.drafting.sources import DraftedSource
from calwatch.formats.drafting.timing import reason_to_follow_continuously
from calwatch.formats.drafting.trial import FeedPreview, try_listing
from calwatch.formats.drafting.versions import draft_versions
from calwatch.formats.drafting.yaml_text import comment, flow, indented, list_entry
from calwatch.wording.drafts import remarks

# The most models or codes that a comment lists.
_MOST_LISTED = 15
# A discharge from hospital. The group is the code without the disposition that may follow it.
_DISCHARGE = re.compile(r"((?:hospital[\W_]?)?discharged?)((:|//).*)?", re.IGNORECASE)
_MOVE = names.stems("admission admit discharge transfer birth registration unit_entry unit_exit")
_IN_HOSPITAL = names.stems("hosp inpatient icu")
_ADMISSION = re.compile(r"((hospital[\W_]?)?admission|admit)((:|//).*)?", re.IGNORECASE)
# The words in the name of a model, and those in the codes of its outcome. The first pair that fits is used.
_QUESTIONS_AND_CODES = (
    (names.stems("readm"), names.stems("readm")),
    (names.stems("readm"), names.stems("^(hospital_)?admission ^admit$")),
    (names.stems("sepsis", whole="septic"), names.stems("sepsis", whole=r"septic\w*")),
    (names.stems(whole="icu"), re.compile(r"^(?!.*discharge).*(\b\w{0,2}icu\b|intensive|unit entry)")),
)


def monitor_lines(
    previews: Mapping[Feed, FeedPreview], sources: Mapping[Feed, Sequence[DraftedSource]], ask: Ask
) -> list[str]:
    """Write the one entry of `monitors`."""
    predictions = previews["predictions"]
    treatments = previews["treatments"]
    model = _pick(predictions, _commonest(predictions), ask, remarks.WHICH_MODEL) or "model"
    treatment = _pick(treatments, _treatments(treatments), ask, remarks.WHICH_TREATMENT) or "treatment"
    subject = _subject(model, sources["predictions"])
    outcomes = _outcomes(previews["outcomes"], subject, treatment, ask)
    try_listing(sources["outcomes"], outcomes)
    is_readmission = all(map(_ADMISSION.fullmatch, outcomes))
    # The timing of a code that is only one among many says nothing of the treatment that the user will list.
    is_likely = 2 * treatments.names[treatment] > treatments.names.total()
    doses = treatments.events if is_likely else None
    version_lines, live_scores = draft_versions(predictions.events, model)
    reason = reason_to_follow_continuously(live_scores, model, doses, treatment)

    name = re.sub(r"\W+", "-", model).strip("-").lower()[:60] or "monitor"
    lines = [f"name: {flow(name)}"]
    lines += [*_seen(predictions), f"model: {flow(model)}"]
    lines += version_lines
    lines.append(remarks.CONTINUOUS.format(reason=reason) if reason else remarks.FIXED)
    has_stays = bool(predictions.events and predictions.events.encounter_id.present.any())
    if has_stays:
        lines += [remarks.JOIN_ON] if is_readmission else [remarks.IF_READMISSION, remarks.JOIN_ON]
    if sources["treatments"]:
        rule = [*_seen(treatments), remarks.TREATMENT_CODES.format(codes=flow([treatment]))]
        lines += ["treatment:", *indented(rule if reason else [*rule, remarks.TREATMENT_WINDOW])]
    is_in_hospital = bool(reason) or _is_in_hospital(outcomes[0], subject, sources["outcomes"])
    rule = _outcome_rule(
        previews["outcomes"], outcomes, ends_at_discharge=is_in_hospital and not is_readmission
    )
    if is_readmission and has_stays:
        rule.append(remarks.OTHER_ENCOUNTER)
    lines += ["outcome:", *indented(rule)]

    drafted: dict[Feed, list[str]] = {"predictions": [model], "treatments": [treatment], "outcomes": outcomes}
    listed = {
        feed: events[events.code.among(codes)]
        for feed, codes in drafted.items()
        if (events := previews[feed].events)
    }
    lines.append(f"grace: {draft_grace(listed)}")
    if any(source.unread_columns() for source in sources["predictions"]):
        lines += comment(remarks.COVARIATES)
    if any(not unfit_name(name) for source in sources["predictions"] for name in source.unread_columns()):
        lines.append(remarks.FEATURES)
    if any("hidden" in source.columns for source in sources["predictions"]):
        lines.append(remarks.HOLD_OUT)
    return list_entry(lines)


def _outcome_rule(preview: FeedPreview, outcomes: list[str], *, ends_at_discharge: bool) -> list[str]:
    """Write the keys of `outcome`. A discharge that may not end follow-up is offered in a comment."""
    rule = [*_seen(preview), remarks.OUTCOME_CODES.format(codes=flow(outcomes)), remarks.WINDOW]
    discharges = _discharges(preview, outcomes[0])
    deaths = [] if _is_death(outcomes[0]) else list(filter(_is_death, preview.names))
    if ends_at_discharge:
        return [*rule, remarks.UNTIL.format(codes=flow(discharges + deaths))]
    if deaths:
        rule.append(remarks.UNTIL.format(codes=flow(deaths)))
    if discharges:
        template = remarks.ALSO_UNTIL if deaths else remarks.MAYBE_UNTIL
        rule.append(template.format(codes=flow(discharges)))
    return rule


def _commonest(preview: FeedPreview) -> list[str]:
    return [name for name, _ in preview.names.most_common()]


def _is_death(code: str) -> bool:
    return means_death(match_key(code))


def _treatments(preview: FeedPreview) -> list[str]:
    """List the codes that could be the treatment. One table may hold every kind of event."""

    def rank(code: str) -> int:
        if _is_death(code) or _MOVE.search(names.words_of(code)):
            return 2
        return 0 if names.TABLE_OF_TREATMENTS.match(names.words_of(code)) else 1

    return sorted(_commonest(preview), key=rank)


def _pick(preview: FeedPreview, candidates: list[str], ask: Ask, question: str) -> str | None:
    """Take the first of some codes, and ask if there are others."""
    choices = [
        remarks.PATIENTS.format(name=name, count=preview.names[name]) for name in candidates[:MOST_CHOICES]
    ]
    return candidates[ask(question, choices)] if len(candidates) > 1 else next(iter(candidates), None)


def _subject(model: str, sources: Sequence[DraftedSource]) -> list[str]:
    """List the names that may say what the model predicts, as words, the most telling first."""
    # A file of several models may be named after any of them.
    files = [source.table.words for source in sources if source.constant_code == model]
    return [names.words_of(model), *files]


def _named_in(words: str, codes: list[str]) -> list[str]:
    """List the codes of the outcome that a name speaks of, if it speaks of any."""
    namesakes = [code for code in codes if f" {names.words_of(code)} " in f" {words} " and not _is_move(code)]
    if namesakes:
        return namesakes[:1]
    if names.DEATH.search(words):
        return list(filter(_is_death, codes))[:1]
    for question, answer in _QUESTIONS_AND_CODES:
        fitting = [code for code in codes if answer.search(names.words_of(code))]
        if fitting and question.search(words):
            return fitting[:MOST_CHOICES]
    return []


def _outcomes(preview: FeedPreview, subject: list[str], treatment: str, ask: Ask) -> list[str]:
    """Choose the codes that the model is named after, or else a death, or else the commonest other one."""
    codes = _commonest(preview)
    for words in subject:
        if named := _named_in(words, codes):
            return named
    deaths = list(filter(_is_death, codes))
    others = [code for code in codes if code != treatment and not _is_move(code)]
    moves = [code for code in codes if _is_move(code) and not _DISCHARGE.fullmatch(code)]
    candidates = list(dict.fromkeys(deaths + others)) or moves
    return [_pick(preview, candidates, ask, remarks.WHICH_OUTCOME) or "outcome"]


def _is_move(code: str) -> bool:
    words = names.words_of(code)
    return bool(_MOVE.search(words)) and "readm" not in words


def _discharges(preview: FeedPreview, outcome: str) -> list[str]:
    """List the codes of a discharge from hospital, with a pattern for those that name a disposition."""
    matches = [
        match for code in _commonest(preview) if code != outcome and (match := _DISCHARGE.fullmatch(code))
    ]
    plain = [match[1] for match in matches if not match[2]]
    return plain or list(dict.fromkeys(f"{match[1]}{match[3]}*" for match in matches))


def _is_in_hospital(outcome: str, subject: list[str], sources: Sequence[DraftedSource]) -> bool:
    """Tell whether the model is named for the hospital, or the outcome is known only from tables of stays."""

    def tables_with(code: str) -> set[SampledTable]:
        return {source.table for source in sources if source.constant_code == code}

    if any(map(_IN_HOSPITAL.search, subject)):
        return True
    tables = tables_with(outcome)
    # A study's table has discharges too, but follows its patients after them.
    has_follow_up = any(column.says(names.LAST_SEEN) for table in tables for column in time_columns(table))
    return bool(tables) and tables <= tables_with("discharge") and not has_follow_up


def _seen(preview: FeedPreview) -> list[str]:
    """Write a comment that lists the commonest models or codes as YAML, with their counts."""
    listed = [f"#   {flow(name)},  # {count:,}" for name, count in preview.names.most_common(_MOST_LISTED)]
    if len(listed) <= 4:
        counted = ", ".join(f"{flow(name)} ({count:,})" for name, count in preview.names.most_common())
        return [f"# {remarks.SEEN.format(names=counted or 'nothing')}"]
    return [f"# {remarks.COMMONEST.format(count=len(preview.names))}", *listed]
