"""What a chapter says in plain words. It reads only the chapter's tables, and so reveals nothing hidden."""

from dataclasses import dataclass
from datetime import date, tzinfo
from typing import Self

from calwatch.events.review import Review
from calwatch.events.status import FeedGap, MonitorStatus
from calwatch.review.groups import MISSING, OTHER
from calwatch.web.review.chapter import Chapter, Fairness
from calwatch.web.review.tables import TableLine
from calwatch.wording import review as words
from calwatch.wording.phrases import Subject, sentences
from calwatch.wording.proof.hold_out import flaws_in_words


@dataclass(frozen=True)
class PlainSummary:
    """One monitor's review in a few sentences."""

    dates: str | None
    """When the patients whom `sentence` and `alerting` are about were first scored, unless they are few."""
    sentence: str
    """Whether the risks were right on average. It is about the newest version, if there are several."""
    alerting: str | None
    """What the same version's alerts achieve."""
    gaps: str | None
    """Which groups it serves differently."""
    cautions: list[str]
    """What is missing from the figures, or blurred in them."""
    warnings: list[str]
    """The monitor's present warnings, but for those that its verdict or the chapter itself gives."""

    @classmethod
    def of(cls, chapter: Chapter, review: Review, status: MonitorStatus, zone: tzinfo) -> Self:
        cautions = _cautions(chapter, review)
        warnings = _warnings(chapter, status)
        if chapter.is_empty:
            sentence = words.nothing_to_review(review.first_day, review.last_day)
            return cls(None, sentence, None, None, cautions, warnings)
        who = "The model"
        line = chapter.total
        row = chapter.whole
        # While versions are mixed, their scores decide which of them has a patient, so neither can be judged.
        if chapter.versions and any(notice.kind == "versions_mixed" for notice in status.warnings):
            who = "The mix of its versions"
        elif chapter.versions and chapter.versions.lines[-1].label not in (MISSING, OTHER):
            line = chapter.versions.lines[-1]
            row = next(row for row in chapter.monitor.rows if row.version == line.label)
            who = f"Version {line.label}, the newest,"
        dates = None
        if row.first_day and row.last_day and not line.is_too_small:
            dates = words.days(row.first_day, row.last_day)
            # An alarm that calwatch dismissed was for a hole, and for no change in the model.
            explained = {action.alarm_id for action in status.history if action.is_for_a_hole}
            real = (alarm for alarm in status.alarms if alarm.alarm_id not in explained)
            changes = (alarm.change_time.astimezone(zone).date() for alarm in real)
            within = [change for change in changes if row.first_day < change <= row.last_day]
            cautions = [*map(words.spans_a_change, within[-1:]), *cautions]
            if any(_has_charted_inside(gap, row.first_day, row.last_day, zone) for gap in status.gaps):
                cautions.insert(0, words.SOME_IN_A_HOLE)
        outcome = Subject(chapter.settings).outcome
        alerting = _alerting(outcome, line)
        if chapter.gives_labels:
            sentence = sentences(words.gives_labels(who), alerting)
            return cls(dates, sentence, None, _gaps(chapter), cautions, warnings)
        return cls(dates, _level_sentence(who, outcome, line), alerting, _gaps(chapter), cautions, warnings)


def gap_sentences(fairness: Fairness) -> list[str]:
    """Put the marked gaps of a table into words, in a sentence for each group that has any."""
    sentences = []
    for line in fairness.table.lines:
        if ratios := {column: entry.ratio for column, entry in line.entries.items() if entry.is_gap}:
            sentences.append(words.gap_sentence(line.label, fairness.reference, ratios))
    return sentences


def _warnings(chapter: Chapter, status: MonitorStatus) -> list[str]:
    hold_out = chapter.monitor.hold_out
    said = flaws_in_words(hold_out.flaws) if hold_out and hold_out.flaws else None
    return [notice.message for notice in status.other_warnings if notice.message != said]


def _has_charted_inside(gap: FeedGap, first_day: date, last_day: date, zone: tzinfo) -> bool:
    """Whether episodes of these days were charted inside a gap's hole, before that was known."""
    if gap.began is None or gap.start is None:
        return False
    return gap.began.astimezone(zone).date() <= last_day and gap.start.astimezone(zone).date() >= first_day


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
        is_said_already = "level" in line.entries and line.entries["level"].reason == reason
        return words.no_alerting_sentence(reason) if reason and not is_said_already else None
    return words.alerting_sentence(outcome, sensitivity, ppv)


def _gaps(chapter: Chapter) -> str | None:
    groups: dict[str, list[str]] = {}
    for fairness in chapter.fairness:
        for line in fairness.table.lines:
            if any(entry.is_gap for entry in line.entries.values()):
                groups.setdefault(fairness.table.by, []).append(line.label)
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
    if chapter.had_another_threshold:
        cautions.append(words.ANOTHER_THRESHOLD)
    if chapter.whole.blind:
        cautions.append(words.RESTS_ON_THE_CURVE)
    return cautions
