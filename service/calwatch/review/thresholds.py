"""The table over thresholds, from which one can be chosen."""

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.events.review import ThresholdRow
from calwatch.review.figures import Figures
from calwatch.review.groups import round_step
from calwatch.review.tallies import Mask, Tally

# The table's thresholds are near the scores that flag these shares of the episodes.
_SHARES_FLAGGED = np.array([0.75, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.05, 0.02, 0.01])


def threshold_table(figures: Figures, is_wanted: Mask) -> list[ThresholdRow]:
    """Measure some round thresholds and the monitor's own, for all versions and then for each."""
    population = figures.population
    current = population.monitor.threshold
    is_counted = is_wanted & population.weighing.is_counted
    if not is_counted.any():
        return []
    risks = population.rows.highest_risk[is_counted & ~population.is_label]
    thresholds = sorted({*round_thresholds(risks), *([current] if current else [])})

    versions = figures.versions
    count = len(versions.names)
    taken = None if is_wanted.all() else np.flatnonzero(is_wanted)
    cell = versions.places if taken is None else versions.places[taken]
    tally = Tally(cell, [np.zeros(count, np.intp), np.arange(count) + 1], count + 1, taken)
    names = [None, *versions.names] if versions.has_names else [None]
    return [
        ThresholdRow(version=version, threshold=threshold, is_current=threshold == current, **measures)
        for version, by_threshold in zip(names, figures.at_thresholds(tally, thresholds), strict=False)
        for threshold, measures in zip(thresholds, by_threshold, strict=True)
        if measures
    ]


def round_thresholds(risks: Floats) -> list[float]:
    """Choose thresholds across the range of some scores, each as round as its neighbours allow.

    >>> round_thresholds(np.linspace(0, 0.1, 1000) ** 2 * 100)
    [0.06, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 0.98]
    """
    if not len(risks):
        return []
    scores = np.sort(risks)[((1 - _SHARES_FLAGGED) * len(risks)).astype(np.intp)]
    scores = np.unique(scores[(scores > 0) & (scores < 1)])
    if not len(scores):
        return []
    room = np.minimum(scores, 1 - scores)
    if len(scores) > 1:
        room = np.minimum(room, np.gradient(scores) * 2)
    steps = [round_step(width / 4) for width in room.tolist()]
    found = {float(f"{round(score / step) * step:.12g}") for score, step in zip(scores, steps, strict=True)}
    return sorted(threshold for threshold in found if 0 < threshold < 1)
