"""Challengers' scores and the arm of a hold-out, as columns of a table for an analyst."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.config.trials.challengers import Challenger
from calwatch.episodes.scoring.scorers import challenger_scorers
from calwatch.results import Results
from calwatch.results.arms import Arm
from calwatch.review.proof.corrections import corrected_risks, is_in_its_subgroup, is_of_its_versions

_ARM_NAMES = [None if arm is Arm.unknown else arm.name for arm in sorted(Arm)]


def trial_columns(rows: Results, monitor: MonitorConfig) -> dict[str, pa.Array]:
    """Name and fill the columns that a monitor has. A prefix keeps a challenger's from any other name."""
    columns = {}
    for challenger in monitor.challengers:
        risks = _risks(challenger, rows, monitor).round(9)
        columns[f"challenger_{challenger.name}"] = pa.array(risks, pa.float64(), mask=np.isnan(risks))
    if monitor.hold_out:
        columns["arm"] = pa.array(_ARM_NAMES, pa.string()).take(np.ascontiguousarray(rows.arm))
        columns["switched_arm"] = pa.array(rows.switched_arm, mask=rows.arm == Arm.unknown)
    return columns


def _risks(challenger: Challenger, rows: Results, monitor: MonitorConfig) -> NDArray[np.float64]:
    """Return a challenger's risk for each row, after any correction, or NaN if it has none."""
    correction = challenger.correction
    if challenger.has_own_scores:
        risks = rows.challenger(challenger_scorers(monitor)[challenger.name].code)
    else:
        is_of_other_version = correction is not None and ~is_of_its_versions(correction, rows)
        risks = np.where(rows.is_label | is_of_other_version, np.nan, rows.first_risk)
    if correction is None:
        return risks
    is_corrected = is_in_its_subgroup(correction, rows, monitor)
    if is_corrected is None:
        return np.full(len(rows), np.nan)
    return np.where(is_corrected, corrected_risks(correction, risks), risks)
