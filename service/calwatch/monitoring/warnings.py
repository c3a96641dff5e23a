"""Warnings about what weakens a chart."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Sample
from calwatch.config import MonitorConfig
from calwatch.config.values import format_duration
from calwatch.episodes.episode import Mark
from calwatch.events.status import Notice, WarningKind
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.observations import Observations

RECENT_STRAYS, _STRAY_SHARE = 500, 0.1
_RECENT_MARKS, _POSITIVE = 2_000, 128
# Early onsets as a share of the outcomes, and late treatments as a share of the episodes.
_FEWEST_SIGNS, _EARLY_SHARE, _LATE_SHARE = 10, 0.05, 0.02

CURVE_MISFIT = Notice(
    kind=WarningKind.curve_misfit,
    message="The baseline's calibration curve is bent, so a change in who is treated can raise a false "
    "alarm. Set curve: spline and restart the monitor.",
)
MIXED_PREDICTIONS = Notice(
    kind=WarningKind.mixed_predictions,
    message="The model has sent both risks and labels, and only the kind that its baseline had is charted. "
    "If it has changed for good, restart the monitor.",
)


def covariate_notices(
    config: MonitorConfig, encoding: Encoding, rows: Sample, strays: NDArray[np.bool_]
) -> list[Notice]:
    """They name no category, since a covariate may hold anything, an identifier included."""
    notices = []
    for term, share in zip(encoding.terms, strays[-len(rows) :].mean(axis=0).tolist(), strict=True):
        if not term.width:
            cause = "was constant" if term.numeric else "had no two categories common enough to compare"
            message = f"Covariate {term.name} is left out until a restart, as it {cause} in the baseline."
            notices.append(Notice(kind=WarningKind.covariate_unused, message=message))
        elif share > _STRAY_SHARE:
            message = (
                f"Over {_STRAY_SHARE:.0%} of recent patients have a category of {term.name} that was rare or "
                "absent in the baseline, and are charted as its commonest one. A restart takes it in."
            )
            notices.append(Notice(kind=WarningKind.unseen_category, message=message))
    for name in config.subgroup_by:
        if all(name != covariate for covariate, _ in encoding.groups):
            message = (
                f"subgroup_by: no value of {name} had ten patients in the baseline, so it gives no subgroup."
            )
            notices.append(Notice(kind=WarningKind.empty_subgroup, message=message))
    for subgroup, count in zip(config.subgroups, rows.subgroups.sum(axis=0).tolist(), strict=True):
        if not count:
            message = (
                f"Subgroup {subgroup.name} has had no monitored patient in this period or its baseline. "
                "Check the covariates and values in its `where`."
            )
            notices.append(Notice(kind=WarningKind.empty_subgroup, message=message))
    return notices


def latest_marks(marks: bytes, more: Sequence[Observations]) -> bytes:
    """For each of the latest episodes, its `Mark`s and whether it had the outcome."""
    if more and more[0].course.shape[1]:
        return b""
    added = b"".join((each.marks | each.outcome * np.uint8(_POSITIVE)).tobytes() for each in more)
    return (marks + added)[-_RECENT_MARKS:]


def treatment_timing(config: MonitorConfig, marks: bytes, min_cell: int) -> list[Notice]:
    """The signs that treatment and outcomes interleave, where fixed follow-up takes them to come in turn."""
    bits = np.frombuffer(marks, np.uint8)
    early, late, positives = (
        int(np.count_nonzero(bits & bit)) for bit in (Mark.early_onset, Mark.late_treatment, _POSITIVE)
    )
    signs, fewest = [], max(_FEWEST_SIGNS, min_cell)
    if early >= max(fewest, _EARLY_SHARE * positives):
        signs.append(f"{early:,} of their {positives:,} outcomes began inside treatment.window")
    remedy = "Set follow_up: continuous and remove treatment.window"
    if late >= max(fewest, _LATE_SHARE * len(bits)):
        signs.append(f"{late:,} were treated after treatment.window and still counted as untreated")
    elif config.treatment.window:
        remedy += f", or set outcome.starts: {format_duration(config.treatment.window)}"
    message = (
        f"Of the latest {len(bits):,} monitored episodes, {' and '.join(signs)}. So a change in whom "
        f"clinicians treat can raise a false alarm. {remedy}."
    )
    return [Notice(kind=WarningKind.treatment_timing, message=message)] if signs else []
