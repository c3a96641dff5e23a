"""Dynamic control limits: alpha is spent by removing the bootstrap sequences that would have alarmed.

This is algorithm 1 of Feng et al. (2024; arXiv 2211.09781), after Zhang and Woodall (2016). Of B sequences,
alpha(t) (B + 1) may have been removed by the time t. If that allows k more, the limit is the kth largest
statistic among those that remain.
"""

import math

import numpy as np

from calwatch.charts.families.family import Singles
from calwatch.config.chart import ChartSettings
from calwatch.storage import Arrays

# A classifier's statistic takes few values, so it often equals the limit. Values this close are a tie,
# which the bootstrap's single precision must not turn into an alarm.
_TIED = 1 + 1e-4


class Limits:
    """The limits of charts that share one set of sequences and one alpha, in equal parts."""

    def __init__(self, settings: ChartSettings, charts: int, saved: Arrays | None) -> None:
        self._settings = settings
        self._last = [0.0] * charts
        self._removed = np.empty(0, np.intp) if saved is None else np.flatnonzero(saved["removed"])
        self._spent = np.zeros(charts, np.int64) if saved is None else saved["spent"]

    def place(self, chart: int, statistics: Singles, elapsed: int) -> float | None:
        """Return a chart's limit once `elapsed` of the horizon has passed, or None if no alpha is due.

        `statistics` holds the chart's statistic in each sequence, and is overwritten.
        """
        settings = self._settings
        power = 1 if settings.spending == "linear" else settings.spending.power
        alpha = settings.alpha / len(self._spent) * (elapsed / settings.horizon) ** power
        due = math.floor(alpha * (settings.sequences + 1) + 1e-9) - int(self._spent[chart])
        due = min(due, settings.sequences - len(self._removed) - 1)
        if due <= 0:
            return None
        statistics[self._removed] = -1
        # Limits move little from batch to batch, so only the sequences near the last one need sorting.
        near = np.flatnonzero(statistics > 0.9 * self._last[chart])
        if len(near) <= due:
            near = np.arange(len(statistics))
        values = statistics[near]
        highest = np.partition(values, -due - 1)[-due - 1 :]
        self._last[chart] = float(highest[0])
        # Sequences tied with one that stays must stay too, as the real one would. Their alpha is kept.
        leaving = near[values > highest[0] * _TIED]
        self._removed = np.concatenate([self._removed, leaving])
        self._spent[chart] += len(leaving)
        return float(highest[1:].min()) * _TIED

    def save(self) -> Arrays:
        removed = np.zeros(self._settings.sequences, np.bool_)
        removed[self._removed] = True
        return {"removed": removed, "spent": self._spent}
