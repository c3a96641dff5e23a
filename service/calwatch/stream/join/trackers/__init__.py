"""How the service keeps track of open episodes, under each kind of follow-up. Start with `tracker.py`."""

from collections.abc import Mapping

from calwatch.episodes.rules import Rules
from calwatch.stream.join.trackers.continuous import ContinuousTracker
from calwatch.stream.join.trackers.fixed import FixedTracker
from calwatch.stream.join.trackers.tracker import Tracker

TRACKERS: Mapping[str, Tracker] = {"fixed": FixedTracker(), "continuous": ContinuousTracker()}


def tracker_of(rules: Rules) -> Tracker:
    """The tracker for a monitor's kind of follow-up."""
    return TRACKERS[rules.monitor.follow_up]
