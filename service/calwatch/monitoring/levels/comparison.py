"""The calibration on each side of the split, with its curve. The sides are those of the levels."""

import numpy as np

from calwatch.episodes.fates import Fate
from calwatch.events.status import Comparison, CurveBin, Stretch
from calwatch.events.times import from_micros
from calwatch.monitoring.figures import bin_edges
from calwatch.monitoring.levels.assessment import HIDDEN, Assessment
from calwatch.review.cohort import Cohort
from calwatch.review.intervals import rounded
from calwatch.review.ratios import level_of
from calwatch.review.tallies import Mask


def comparison_of(assessment: Assessment) -> Comparison | None:
    """Compare the two sides, within the alarm's subgroup if it has one.

    Returns None if first scores cannot give a curve, so that only the chart's own rows can.
    """
    if not assessment.levels or assessment.no_level == HIDDEN:
        return None
    cycle = assessment.state.cycle
    subgroup, members = assessment.alarms_group()
    before = _stretch(assessment, members & assessment.stretches.before, "before")
    after = _stretch(assessment, members & assessment.stretches.after, "after")
    if not (before or after):
        return None
    is_alarmed = cycle and cycle.alarm
    return Comparison(
        split="change" if is_alarmed else "baseline", subgroup=subgroup, before=before, after=after
    )


def _stretch(assessment: Assessment, is_wanted: Mask, side: str) -> Stretch | None:
    """Sum up one side. Its counts are those that the review gives of the same rows."""
    rows = assessment.kept.rows
    opened = rows.opened[is_wanted & (rows.fate == Fate.monitored)]
    if len(opened) < assessment.min_cell:
        return None
    cohort = assessment.cohort.among(is_wanted)
    observed, predicted = assessment.figures.outcomes(is_wanted)
    if observed is not None and predicted is not None:
        days_at_risk = assessment.state.charting.days_in_results(rows.exposure, is_wanted)
        counts = {"episodes": len(opened), "observed": observed, "predicted": predicted}
    elif level := level_of(cohort, assessment.min_cell):
        # Of an episode's time at risk, an earlier release kept only how its first window ended.
        days_at_risk = None
        counts = level.model_dump(include={"episodes", "observed", "predicted"})
    else:
        return None
    return Stretch.model_validate(
        {
            **counts,
            "start": from_micros(opened.min()),
            "end": from_micros(opened.max()),
            "days_at_risk": days_at_risk,
            "curve": _curve(cohort, assessment.min_cell, assessment.has_labels),
            "versions": assessment.version_names[side],
        }
    )


def _curve(cohort: Cohort, min_cell: int, has_labels: bool) -> list[CurveBin]:
    """Bin the first scores. A bin's rate over its risk is its level.

    Each episode counts for the share of its window that treatment did not hide.
    """
    cohort = cohort.only(cohort.is_seen)
    edges = np.array([0.5]) if has_labels else bin_edges(cohort.risk, min_cell)
    bins = edges.searchsorted(cohort.risk, "right")
    windows = np.bincount(bins, 1 - cohort.hidden).tolist()
    predicted = np.bincount(bins, cohort.predicted).tolist()
    observed = np.bincount(bins, cohort.outcome).tolist()
    return [
        CurveBin(episodes=round(count), risk=rounded(risks / count, 6), rate=rounded(cases / count, 6))
        for count, risks, cases in zip(windows, predicted, observed, strict=True)
        if count >= min_cell and 0 <= risks <= count
    ]
