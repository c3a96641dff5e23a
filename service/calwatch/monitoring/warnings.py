"""Warnings about what weakens a chart."""

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Sample
from calwatch.config import MonitorConfig
from calwatch.events.status import Notice, WarningKind
from calwatch.monitoring.encoding import Encoding

RECENT_STRAYS, _STRAY_SHARE = 500, 0.1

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
    for subgroup, count in zip(config.subgroups, rows.subgroups.sum(axis=0).tolist(), strict=True):
        if not count:
            message = (
                f"Subgroup {subgroup.name} has had no monitored patient in this period or its baseline. "
                "Check the covariates and values in its `where`."
            )
            notices.append(Notice(kind=WarningKind.empty_subgroup, message=message))
    return notices
