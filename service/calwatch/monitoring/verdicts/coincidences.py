"""Finds what else moved around a change in calibration, and what was looked at and did not.

It looks only at what was complete when some episode closed, so the answer depends on the events alone.
"""

from collections.abc import Iterator, Sequence
from datetime import UTC
from typing import Literal

from calwatch.episodes.rules import Rules
from calwatch.events.alarms import Alarm
from calwatch.events.inputs import FEEDS
from calwatch.events.times import DAY, from_micros, to_micros
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.health.evidence import looked_at
from calwatch.feeds.stops.daily import producer_began_and_stopped
from calwatch.findings.coincidences import (
    Aspect,
    Circumstances,
    Coincidence,
    ProducerChanged,
    RefusalsRose,
    ShareMoved,
    VersionBegan,
    VersionsOverlapped,
)
from calwatch.findings.holes import FeedLook, Hole
from calwatch.findings.sizes import has_too_few_cases
from calwatch.monitoring.biases.shares import FEWEST_ON_A_SIDE, has_moved
from calwatch.monitoring.holes.account import ReadCounts
from calwatch.monitoring.holes.reach import reach_of
from calwatch.monitoring.memory.daily import DailyFates
from calwatch.monitoring.scores.history import DailyScores, ScoreHistory
from calwatch.monitoring.scores.intervals import version_changes
from calwatch.monitoring.scores.judging import HISTORY_DAYS, describe_shift
from calwatch.monitoring.scores.mixing.judging import find_mixing
from calwatch.monitoring.scores.shifts import find_shifts
from calwatch.monitoring.state import MonitorState

# The change's date is an estimate, and its cause may be this many days earlier.
_EARLIER_DAYS = 14
# Some moves take days to show, so the days after an alarm are looked at too, up to this many.
_LATER_DAYS = 28
# A share is compared between so many days on each side of the change.
_COMPARED_DAYS = 56
# The service forgets old counts. It surely has those around a change up to this old, as `replay` does.
_ACCOUNT_REACH = 180 * DAY
# An alarm names at most so many versions, and as many producers and holes.
_MOST_OF_A_KIND = 3

# What was found of one aspect. It is empty if that was looked at, and had not moved.
_Look = tuple[Aspect, Sequence[Coincidence]]


def circumstances_of(
    alarm: Alarm, state: MonitorState, score_history: ScoreHistory, counts: ReadCounts, newest: int
) -> Circumstances:
    """Look around an alarm's change, as far as the episodes up to the time `newest` allow."""
    change = to_micros(alarm.change_time, UTC)
    raised = to_micros(alarm.time, UTC)
    through = min(max(newest, raised), raised + _LATER_DAYS * DAY)
    rules = Rules.of(state.config)
    feeds = _feeds(counts(), rules, change, through) if newest - change <= _ACCOUNT_REACH else []
    looks = [
        *_treatment(state.totals.daily, rules, change // DAY, through // DAY),
        *_scores(score_history, change // DAY, raised // DAY, through // DAY),
        *_refusals(feeds),
    ]
    moved = [coincidence for _, found in looks for coincidence in found]
    # Mixed versions would move all the rest, so they are told first.
    moved.sort(key=lambda coincidence: not isinstance(coincidence, VersionsOverlapped))
    outcomes_feed = next((look for look in feeds if look.feed == "outcomes"), None)
    return Circumstances(
        coincidences=[*_holes(state.totals.holes, rules, change, raised), *moved],
        unmoved=[aspect for aspect, found in looks if not found],
        outcomes_feed=outcomes_feed if has_too_few_cases(alarm) else None,
        through=from_micros(through),
    )


def _feeds(counts: FeedCounts, rules: Rules, change: int, through: int) -> list[FeedLook]:
    """Describe each feed from the change to the end of the newest episode's window on it.

    A feed with no record from before the change is left out, since its account may begin only later.
    """
    ends = {
        "treatments": through + rules.treatment_window,
        "outcomes": through + rules.follow_up.outcome_reach,
    }
    return [
        look
        for feed, end in ends.items()
        for look in looked_at(counts, rules.monitor, change, end)
        if look.feed == feed and look.accepted_before + look.refused_before
    ]


def _holes(holes: Sequence[Hole], rules: Rules, change: int, raised: int) -> list[Hole]:
    """Pick the holes that reach episodes from shortly before the change up to the alarm."""
    reaches = ((hole, *reach_of(hole, rules)) for hole in holes)
    near = [hole for hole, start, end in reaches if start <= raised and end >= change - _EARLIER_DAYS * DAY]
    return near[:_MOST_OF_A_KIND]


def _refusals(feeds: Sequence[FeedLook]) -> Iterator[_Look]:
    """Yield the feeds whose share of rejected records rose. It says that none did only if all could tell."""
    rises = []
    can_all_tell = bool(feeds)
    for look in feeds:
        before = (look.refused_before, look.refused_before + look.accepted_before)
        after = (look.refused, look.refused + look.accepted)
        can_all_tell &= min(before[1], after[1]) >= FEWEST_ON_A_SIDE
        if has_moved(before, after) and after[0] / after[1] > before[0] / before[1]:
            rises.append(RefusalsRose(look.feed, before[0] / before[1], after[0] / after[1]))
    if rises or can_all_tell:
        yield "refusals", rises


def _treatment(fates: DailyFates, rules: Rules, change_day: int, end_day: int) -> Iterator[_Look]:
    """Compare the share treated on the two sides of the change, up to the day before `end_day`."""
    if not rules.treatments or end_day - change_day >= HISTORY_DAYS:
        return
    before = fates.treated(change_day - _COMPARED_DAYS, change_day)
    after = fates.treated(change_day, min(end_day, change_day + _COMPARED_DAYS))
    if min(before[1], after[1]) >= FEWEST_ON_A_SIDE:
        yield "treated", list(_share_moved("treated", before, after))


def _scores(score_history: ScoreHistory, change_day: int, alarm_day: int, end_day: int) -> Iterator[_Look]:
    """Look at the versions, the scores and the producers, up to the day before `end_day`.

    What began only after the alarm's day cannot have caused it, and is left out.
    """
    days = score_history.days(change_day - HISTORY_DAYS, end_day)
    if days is None:
        return
    # From here on, days are rows of `days`.
    change = change_day - days.first
    earliest = change - _EARLIER_DAYS
    latest = alarm_day - days.first
    compared_end = min(end_day - days.first, change + _COMPARED_DAYS)
    # An alarm on the day of its change has no whole day since, and so can rule nothing out.
    can_rule_out = end_day > change_day and earliest >= 0

    versions: list[Coincidence] = [
        VersionsOverlapped(mixing.first_day, mixing.last_day if mixing.has_ended else None)
        for mixing in find_mixing(days)
        if mixing.first_day <= alarm_day and mixing.last_day >= change_day - _EARLIER_DAYS
    ]
    del versions[:-1]
    versions += [
        VersionBegan(name, days.first + day)
        for day, name in version_changes(days)
        if earliest <= day <= latest
    ]
    if versions or (can_rule_out and days.named("version")):
        yield "versions", versions[:_MOST_OF_A_KIND]

    shifts = [shift for shift in find_shifts(days) if shift.noticed >= earliest and shift.start <= latest]
    in_scores: list[Coincidence] = [describe_shift(shift, days) for shift in shifts[:1]]
    incomplete_before = _incomplete(days, change - _COMPARED_DAYS, change)
    in_scores += _share_moved("incomplete", incomplete_before, _incomplete(days, change, compared_end))
    if in_scores or can_rule_out:
        yield "scores", in_scores

    producers = [found for found in _producers(days, earliest) if found.day <= alarm_day]
    if producers or (can_rule_out and any(days.named(feed) for feed in FEEDS)):
        yield "producers", producers[:_MOST_OF_A_KIND]


def _incomplete(days: DailyScores, start: int, end: int) -> tuple[int, int]:
    """How many scores lacked a covariate in these rows of `days`, and how many scores there were."""
    rows = slice(max(start, 0), max(end, 0))
    return int(days.tally("incomplete")[rows].sum()), int(days.scores[rows].sum())


def _share_moved(
    of: Literal["treated", "incomplete"], before: tuple[int, int], after: tuple[int, int]
) -> Iterator[ShareMoved]:
    """Yield the share if it has moved. `before` and `after` are each a count and the total it is among."""
    if has_moved(before, after):
        yield ShareMoved(of, before[0] / before[1], after[0] / after[1])


def _producers(days: DailyScores, earliest: int) -> Iterator[ProducerChanged]:
    """The producers that began or stopped in the row `earliest` of `days`, or later."""
    for feed in FEEDS:
        for name, was_heard in days.named(feed).items():
            began, stopped = producer_began_and_stopped(was_heard)
            if began is not None and began >= earliest:
                yield ProducerChanged(name, feed, "began", days.first + began)
            if stopped is not None and stopped >= earliest:
                yield ProducerChanged(name, feed, "stopped", days.first + stopped)
