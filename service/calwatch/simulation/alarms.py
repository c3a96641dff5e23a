"""When a monitor would send its alarm, given simulated events."""

import math
from datetime import UTC

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.alarms import Alarm
from calwatch.events.times import DAY, to_micros
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.charting import charting_of
from calwatch.monitoring.closing import closed_episodes


def admissions(rng: np.random.Generator, count: int, days: float) -> NDArray[np.int64]:
    """Draw the times of `count` admissions, in order, at a steady rate over the first `days` days of 1970."""
    return np.sort(rng.integers(1, round(days * DAY), count))


def day_of_alarm(facts: Facts, rules: Rules, days: float) -> float:
    """Join and chart the facts of feeds that end after `days`, and return the day on which the alarm is sent.

    That is once the episode which raised it has closed. It is infinity if the first period has no alarm.
    """
    running = RunningMonitor(rules.monitor)
    episodes = closed_episodes(facts, rules, round(days * DAY))
    charting = charting_of(rules.monitor)
    for part in charting.in_parts(episodes, charting.pacing.piece):
        progress = running.update(part)
        for alarm in progress.alarms:
            if not isinstance(alarm, Alarm):
                raise RuntimeError(alarm.summary)
            if alarm.period == 1:
                return (to_micros(alarm.time, UTC) + rules.closes_after) / DAY
        if any(point.period > 1 for point in progress.points):
            break
    return math.inf
