"""What a chapter says in plain words. It reads only the chapter's tables, and so reveals nothing hidden."""

from dataclasses import dataclass
from typing import Self, cast

from calwatch.events.review import MeasureName, Review
from calwatch.review.groups import MISSING, OTHER
from calwatch.web.review.chapter import Chapter, Fairness
from calwatch.web.review.tables import TableLine
from calwatch.wording import review as words
from calwatch.wording.phrases import Subject


@dataclass(frozen=True)
class PlainSummary:
    """One monitor's review in a few sentences."""

    dates: str | None
    """When the patients whom `sentence` and `alerting` are about were first scored, if there are any."""
    sentence: str
    """Whether the risks were right on average. It is about the newest version, if there are several."""
    alerting: str | None
    """What the same version's alerts achieve."""
    gaps: str | None
    """Which groups it serves differently."""
    cautions: list[str]
    """What is missing from the figures."""

    @classmethod
    def of(cls, chapter: Chapter, review: Review) -> Self:
        outcome = Subject(chapter.settings).outcome
        who = "The model"
        line = chapter.total
        dates: str | None = chapter.dates
        if chapter.versions and chapter.versions.lines[-1].label not in (MISSING, OTHER):
            line = chapter.versions.lines[-1]
            who = f"Version {line.label}, the newest,"
            dates = line.remarks[0] if line.remarks else dates
        if chapter.is_empty:
            dates = None
            sentence = words.nothing_to_review(review.first_day, review.last_day)
        else:
            sentence = _level_sentence(who, outcome, line)
        alerting = _alerting(outcome, line)
        return cls(
            dates, sentence, alerting, _gaps(chapter), _cautions(chapter, review)
        )


def gap_sentences(fairness: Fairness) -> list[str]:
    """Put the marked gaps of a table into words, in a sentence for each group that has any."""
    sentences = []
    for line in fairness.table.lines:
        if ratios := {column: entry.ratio for column, entry in line.entries.items() if entry.is_gap}:
            sentences.append(words.gap_sentence(line.label, fairness.reference, ratios))
    return sentences


def _level_sentence(who: str, outcome: str, line: TableLine) -> str:
    level = line.entries["level"]
    observed = line.entries["observed"].count
    predicted = line.entries["predicted"].count
    if level.measure is None or observed is None or predicted is None:
        return words.no_level_sentence(who, level.reason or "too_few")
    return words.level_sentence(who, outcome, level.measure, observed, predicted)


def _alerting(outcome: str, line: TableLine) -> str | None:
    if "ppv" not in line.entries:
        return None
    sensitivity = line.entries["sensitivity"].measure
    ppv = line.entries["ppv"].measure
    if not sensitivity or not ppv:
        reason = line.entries["sensitivity"].reason or line.entries["ppv"].reason
        # Otherwise the sentence before has said that too little is known.
        return words.no_alerting_sentence(reason) if reason and line.entries["level"].measure else None
    return words.alerting_sentence(outcome, sensitivity, ppv)


def _gaps(chapter: Chapter) -> str | None:
    groups = [
        (fairness.table.by, line.label)
        for fairness in chapter.fairness
        for line in fairness.table.lines
        if any(entry.is_gap for entry in line.entries.values())
    ]
    return words.groups_with_gaps(groups) if groups else None


def _cautions(chapter: Chapter, review: Review) -> list[str]:
    cautions = []
    whole_from = chapter.monitor.whole_from
    start = review.first_day or chapter.whole.first_day
    if whole_from and (start is None or start < whole_from):
        cautions.append(words.whole_only_from(whole_from))
    if chapter.monitor.breaks:
        cautions.append(words.SOME_BREAKS)
    if chapter.whole.episodes.get("uncovered"):
        cautions.append(words.SOME_UNCOVERED)
    if chapter.whole.blind:
        cautions.append(words.RESTS_ON_THE_CURVE)
    return cautions
