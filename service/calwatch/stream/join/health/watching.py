"""Judges the feeds' counts whenever there is something new in them, and passes the holes on to the monitors.

This happens in the step that moves the clocks, so no episode closes in an hour that has not been judged.
"""

import hashlib
import logging
from collections.abc import Mapping
from dataclasses import replace

from calwatch.config import Config
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import Feed
from calwatch.events.times import DAY, HOUR, LONG_AGO, NEVER
from calwatch.feeds.gaps import MOST_OMISSIONS, omission
from calwatch.feeds.health.judging import MEMORY, find_holes
from calwatch.feeds.holes import gap_of, judged_through, remembered
from calwatch.findings.gaps import Gap
from calwatch.findings.holes import Hole
from calwatch.stream.store.configuration import settings_digest
from calwatch.stream.store.health.counts import CountsCache
from calwatch.stream.store.state import JoinState, MonitorProgress
from calwatch.stream.store.step import Step
from calwatch.stream.store.topic_progress import stored_ends
from calwatch.wording.gaps import gap_in_words

log = logging.getLogger(__name__)

# A hole's first sign may come so long before it is suspected. Holes that are older, and over, stay as judged.
_REOPENED = 30 * DAY


class HoleWatcher:
    """The leader has one, and calls `watch` after the clocks have moved."""

    def __init__(self, config: Config, counts: CountsCache) -> None:
        self._config = config
        self._counts = counts
        self._rules = [Rules.of(monitor) for monitor in config.monitors]
        settings = settings_digest(config) + config.feeds.model_dump_json()
        self._digest = hashlib.sha256(settings.encode()).hexdigest()[:16]

    def watch(self, step: Step) -> bool:
        """Bring the step's holes and omissions up to date. Returns whether the counts had to be judged."""
        state = step.state
        health = state.health
        now = judged_through(self._config, state.clocks)
        has_new_settings = health.judged_under != self._digest
        is_due = now != health.judged or health.is_outdated or has_new_settings
        if has_new_settings:
            for feed in now:
                if now[feed] < health.judged.get(feed, LONG_AGO):
                    # The grace was raised. These hours are judged again, and the old one no longer counts.
                    self._counts.forget_late(step, feed, now[feed])
        if is_due:
            # The monitors have had the whole gap of each hole whose end was known.
            dealt_with = (
                [] if has_new_settings else [hole for hole in health.holes if hole.before is not None]
            )
            self._judge(step, now)
            for hole in health.holes:
                if hole.found is not None and hole not in dealt_with:
                    self._leave_out(step, hole)
        # What is expected of a feed follows from the predictions. Were monitors to run ahead of unread ones,
        # what they chart of a hole would depend on the order in which the topics are read.
        health.held_at = now["predictions"] + HOUR - 1 if _has_unread_predictions(step) else NEVER
        self._counts.compact(step, state.slowest(self._config))
        return is_due

    def _judge(self, step: Step, now: dict[Feed, int]) -> None:
        state = step.state
        health = state.health
        since = self._unsettled_since(state, now)
        counts = self._counts.current(step).between(max(LONG_AGO, since - MEMORY), NEVER)
        holes = [
            hole
            for hole in find_holes(self._config, counts, state.profiles, now)
            # Further back, the checks have had too few of the earlier counts.
            if hole.after >= since and any(hole.concerns(monitor) for monitor in self._config.monitors)
        ]
        health.holes = remembered(health.holes, holes, now, health.judged)
        health.judged = now
        health.judged_under = self._digest
        health.is_outdated = False

    def _unsettled_since(self, state: JoinState, now: Mapping[Feed, int]) -> int:
        """Return the time from which holes may still appear or change."""
        judged = state.health.judged
        needed = [feed for feed in now if feed in self._config.needed_feeds]
        earliest = min(min(now[feed], judged.get(feed, LONG_AGO)) for feed in needed)
        lasting = (hole.began for hole in state.health.holes if hole.recovered is None)
        return min([earliest - _REOPENED, *lasting])

    def _leave_out(self, step: Step, hole: Hole) -> None:
        """Give the gap of a found hole to each monitor that it concerns."""
        state = step.state
        gap = gap_of(hole, state.health.judged[hole.feed])
        are_new = [_note_gap(state.monitors[rules.monitor.name], rules, hole, gap) for rules in self._rules]
        if any(are_new):
            step.warn(log, "episodes are left out", topic=state.feeds[gap.feed], cause=gap_in_words(gap))


def _has_unread_predictions(step: Step) -> bool:
    name = step.state.feeds["predictions"]
    return step.state.topics[name].lag(stored_ends(step.redis.get(step.keys.ends), name)) > 0


def _note_gap(entry: MonitorProgress, rules: Rules, hole: Hole, gap: Gap) -> bool:
    """Note the gap of a hole in one monitor's omissions, or move its end. Returns whether it was new."""
    made_good_through = entry.made_good_through(hole)
    is_made_good = gap.before <= made_good_through
    for place, known in enumerate(entry.omissions):
        if known.gap.is_of(hole):
            if is_made_good and entry.closed_through < known.after:
                # It was mended while it seemed to last, and has turned out to have ended before then.
                del entry.omissions[place]
                return False
            if known.gap != gap and (whole := omission(gap, rules)):
                # The episodes that have been closed as `uncovered` stay so, even if the hole ended earlier.
                through = max(whole.through, min(known.through, entry.closed_through))
                entry.omissions[place] = replace(known, gap=gap, through=through)
            return False
    if is_made_good:
        return False
    omitted = omission(replace(gap, after=max(gap.after, made_good_through)), rules, entry.closed_through)
    if omitted:
        entry.omissions = [*entry.omissions, replace(omitted, gap=gap)][-MOST_OMISSIONS:]
    return omitted is not None
