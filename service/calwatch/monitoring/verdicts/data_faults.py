"""What the holes in the feeds add to a monitor's status, beside its gaps."""

from collections.abc import Sequence
from datetime import UTC, tzinfo

from calwatch.episodes.rules import Rules
from calwatch.events.alarm_steps import CALWATCH
from calwatch.events.assessment import Verdict
from calwatch.events.status import Action, FeedGap
from calwatch.events.times import DAY, from_micros, to_micros
from calwatch.feeds.gaps import Omission
from calwatch.findings.feed_warnings import CodeStopped
from calwatch.findings.holes import Hole
from calwatch.findings.warnings import Finding
from calwatch.monitoring.status import OwnStatus
from calwatch.wording.alarms import fix_in_words
from calwatch.wording.feeds.circumstances import code_stopped_in_words
from calwatch.wording.feeds.doubts import charted_in_hole, why_dismissed
from calwatch.wording.gaps import reported_gap
from calwatch.wording.phrases import Subject, sentences

# A verdict mentions the episodes that were charted inside holes once they are this share of those it counts.
_MATERIAL_SHARE = 0.02
# A code's last day is put beside a change that is dated up to so long after it.
_EARLIER = 14 * DAY


def open_holes(holes: Sequence[Hole]) -> list[Hole]:
    """Pick the holes that hold a monitor back: first those that last, and then those that are suspected."""
    unended = [hole for hole in holes if hole.before is None]
    return sorted(unended, key=lambda hole: (hole.found is None, hole.after))


def whole_history(actions: Sequence[Action], status: OwnStatus, zone: tzinfo) -> list[Action]:
    """Add calwatch's own actions to what operators did. A dismissal follows all else done to its alarm."""
    history = list(actions)
    for fix in status.fixes:
        at = from_micros(fix.found)
        note = fix_in_words(fix, zone)
        accepted = Action(action="accept", at=at, by=CALWATCH, note=note, since=from_micros(fix.start))
        earlier = (place for place, action in enumerate(history, 1) if action.at <= at)
        history.insert(max(earlier, default=0), accepted)
    for alarm_id, hole in status.explained.items():
        at = from_micros(hole.found or hole.after)
        earlier = (
            place for place, action in enumerate(history, 1) if action.at <= at or action.alarm_id == alarm_id
        )
        note = why_dismissed(hole, zone)
        dismissal = Action(action="dismiss", at=at, by=CALWATCH, note=note, alarm_id=alarm_id)
        history.insert(max(earlier, default=0), dismissal)
    return history


def gap_with_doubt(omission: Omission, status: OwnStatus, zone: tzinfo) -> FeedGap:
    """Report a gap, and say which episodes were charted inside its hole before that was known."""
    gap = reported_gap(omission, zone)
    for charted in status.in_holes:
        if omission.gap.is_of(charted.hole):
            doubt = charted_in_hole(charted.hole, charted.start, charted.end, zone)
            return gap.model_copy(update={"began": charted.start, "message": sentences(gap.message, doubt)})
    return gap


def with_doubts(verdict: Verdict, status: OwnStatus, zone: tzinfo) -> Verdict:
    """Say beside a verdict's figures that some episodes in them may lack records, if those could matter."""
    overall = status.levels[0] if status.levels else None
    level = overall and getattr(overall, verdict.stretch or overall.off or "whole")
    if not level:
        return verdict
    doubts = [
        charted_in_hole(charted.hole, charted.start, charted.end, zone)
        for charted in status.in_holes
        if charted.end >= level.start
        and charted.start <= level.end
        and charted.episodes >= _MATERIAL_SHARE * level.episodes
    ]
    return verdict.model_copy(update={"context": [*verdict.context, *list(dict.fromkeys(doubts))[-1:]]})


def coincided_now(
    status: OwnStatus, warnings: Sequence[Finding], rules: Rules, subject: Subject
) -> list[str]:
    """Say what moved around the raised alarm's change, by the latest look and the warnings about codes."""
    alarm = status.raised_alarm
    if alarm is None:
        return []
    earliest = to_micros(alarm.change_time, UTC) - _EARLIER
    latest = to_micros(alarm.time, UTC) + rules.window
    stopped = [
        code_stopped_in_words(warning, subject)
        for warning in warnings
        if isinstance(warning, CodeStopped) and earliest <= warning.last_day * DAY <= latest
    ]
    return [*(status.around_alarm or alarm).coincided, *stopped]
