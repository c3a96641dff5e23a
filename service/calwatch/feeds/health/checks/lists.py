"""One list of codes on one feed, as the checks see it. Monitors with the same list share their holes."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from calwatch.config import Config, MonitorConfig
from calwatch.events.inputs import Feed, match_key
from calwatch.events.times import HOUR, micros
from calwatch.feeds.health.checks.hours import HourAxis, Hourly, first_place
from calwatch.feeds.health.checks.sequential import HoleOnset
from calwatch.feeds.health.checks.volumes import LEARNING_HOURS, Volume, exposure_of
from calwatch.feeds.health.counts import CountKind, FeedCounts
from calwatch.feeds.profiles import tracked
from calwatch.findings.holes import Hole, HoleCause

_LONGEST_WAIT_OF_LIVE_FEED = 36
"""With no record or heartbeat for more hours than this, the whole feed is silent, and not just the code."""


class ListedCodes:
    """The counts of a list's codes over an axis of hours. `monitors` are those that have the list."""

    def __init__(
        self,
        config: Config,
        feed: Feed,
        codes: tuple[str, ...],
        monitors: Sequence[MonitorConfig],
        counts: FeedCounts,
        axis: HourAxis,
    ) -> None:
        self.feed = feed
        self.codes = codes
        self.labels = tracked(codes)
        self.endings = until_labels(monitors) - self.labels.keys() if feed == "outcomes" else set()
        """The labels of the monitors' `until` codes, such as discharges, unless this is their list."""
        self.settings = config.feeds.of(feed)
        self.counts = counts
        self.axis = axis
        self.scores = counts.of(
            "predictions", ["listed"], {match_key(monitor.scorer_name) for monitor in monitors}
        )
        """The predictions of the monitors' models."""
        longest = max(micros(monitor.outcome.window) for monitor in monitors)
        self.window = min(max(longest // HOUR, 1), LEARNING_HOURS)
        """The hours after a score in which its events come."""

    def of_kind(self, *kinds: CountKind) -> FeedCounts:
        """Pick out the records of these kinds that are known to have one of the list's codes."""
        return self.counts.of(self.feed, kinds, self.labels)

    def volume(self, counts: FeedCounts) -> Volume:
        """Return the volume of some of the feed's series."""
        return Volume(self.axis.patients(counts), self.first, self._exposure)

    @cached_property
    def listed(self) -> Volume:
        """The volume of the list's accepted events."""
        return self.volume(self.of_kind("listed"))

    @cached_property
    def unlisted(self) -> Volume:
        """The volume of the feed's codes that no monitor lists."""
        return self.volume(self.counts.of(self.feed, ["other"]))

    @cached_property
    def accepted(self) -> Hourly:
        """The accepted records of the whole feed, whatever their codes."""
        return self.axis.records(self.counts.of(self.feed, ["listed", "other"]))

    @cached_property
    def first(self) -> int:
        """The place of the first hour in which the feed had an event."""
        return _first_or_end(self.accepted)

    def hole(self, cause: HoleCause, onset: HoleOnset, over: int | None = None) -> Hole:
        """Return the hole that has this onset, and that was over by the end of the place `over`."""
        end = None if over is None else self.axis.end(over)
        return Hole(
            self.feed,
            cause,
            began=self.axis.start(onset.began),
            after=self.axis.end(onset.suspected),
            found=None if onset.found is None else self.axis.end(onset.found),
            before=end,
            recovered=end,
            codes=self.codes,
        )

    def during(self, counts: FeedCounts, onset: HoleOnset) -> FeedCounts:
        """Return the counts from a hole's beginning until it was found."""
        last = len(self.axis) - 1 if onset.found is None else onset.found
        return counts.between(self.axis.start(onset.began), self.axis.end(last))

    @cached_property
    def _exposure(self) -> Hourly:
        """The share of the usual events that is due in each hour. A silent feed has a check of its own."""
        scored = self.axis.patients(self.scores)
        return exposure_of(Volume(scored, _first_or_end(scored)), self.window) * self._is_live()

    def _is_live(self) -> Hourly:
        """Return 1 for each hour in which the feed as a whole was going, and 0 for the others."""
        # The hours beyond the axis count, since they show that the feed went on through its last ones.
        tallies = self.counts.of(self.feed, ["listed", "other", "heartbeat"]).tallies.values()
        heard = np.unique(np.concatenate([np.zeros(0, np.int64), *(tally.hours for tally in tallies)]))
        is_short_wait = np.concatenate([[False], np.diff(heard) <= _LONGEST_WAIT_OF_LIVE_FEED, [False]])
        is_live = is_short_wait[heard.searchsorted(self.axis.hours, "right")]
        is_live |= np.isin(self.axis.hours, heard, assume_unique=True)
        return is_live.astype(np.float64)


def lists_on(config: Config, feed: Feed) -> Iterator[tuple[tuple[str, ...], list[MonitorConfig]]]:
    """Yield each different list of codes on a feed as match keys, with the monitors that have it."""
    monitors_by_list: dict[tuple[str, ...], list[MonitorConfig]] = {}
    for monitor in config.monitors:
        for codes in monitor.listed(feed):
            monitors_by_list.setdefault(tuple(sorted(set(map(match_key, codes)))), []).append(monitor)
    yield from sorted(monitors_by_list.items(), key=lambda item: item[0])


def until_labels(monitors: Sequence[MonitorConfig]) -> set[str]:
    """Return the labels of the codes that end these monitors' follow-up, and are no outcome of theirs."""
    endings = {label for monitor in monitors for label in tracked(monitor.outcome.until)}
    return endings - {label for monitor in monitors for label in tracked(monitor.outcome.codes)}


def commonest(counts: FeedCounts, field: Literal["kind", "producer", "reason"]) -> str:
    """Return the value of a series' field that has the most records, or "". Ties go by the alphabet."""
    totals = Counter[str]()
    for series, tally in counts.tallies.items():
        totals[getattr(series, field)] += int(tally.records.sum())
    return min(totals, key=lambda value: (-totals[value], value), default="")


def _first_or_end(values: Hourly) -> int:
    first = first_place(values > 0)
    return len(values) if first is None else first
