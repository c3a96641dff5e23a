"""How soon the default chart finds a change, beside the paper's chart and a general drift detector."""

import copy
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.simulation.estimates import median
from calwatch.simulation.ward import (
    GENERAL_WARD,
    Curve,
    Ward,
    calibrated,
    changed,
    odds_times,
    slope_of,
)
from calwatch.studies.figures import plot_alarm_times
from calwatch.studies.paper.patients import paper_ward
from calwatch.studies.study import Study
from calwatch.studies.tables import Row
from calwatch.studies.verdicts import Reading, alarmed, detection, first_period, seeded_monitor

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Setting(NamedTuple):
    ward: Ward
    baseline: int
    horizon: int
    batch: int
    changes: dict[str, tuple[int, Curve]]
    """Each scenario's episodes from the baseline's end to its change, in rising order, and the new truth."""
    repeats: int
    """Hospitals in each run. Small ones are cheap."""
    adwin_delta: float
    """Chosen on other seeds, to give ADWIN about as many false alarms as the charts have."""


PAPER = {
    "Paper, big shift at 50": (50, slope_of(0.2, 0)),
    "Paper, small shift at 50": (50, slope_of(0.5, 0)),
    "Paper, no change": (400, calibrated),
}
OVER_TRUST = {"Paper, over-trust and a high-risk shift at 50": (50, lambda log_odds: 0.5 * log_odds - 0.75)}
WARD = {
    "Ward, odds doubled at 500": (500, odds_times(2)),
    "Ward, odds times 1.4 at 4,000": (4000, odds_times(1.4)),
    "Ward, odds doubled at 6,000": (6000, odds_times(2)),
    "Ward, odds halved at 6,000": (6000, odds_times(0.5)),
    "Ward, slope 0.4 at 6,000": (6000, slope_of(0.4, -2.8)),
    "Ward, no change": (9000, calibrated),
}
SETTINGS = (
    Setting(paper_ward(0.15), 200, 400, 10, PAPER, 3, 0.6),
    Setting(paper_ward(5), 200, 400, 10, OVER_TRUST, 3, 0.5),
    Setting(GENERAL_WARD, 1000, 9000, 50, WARD, 1, 0.15),
)
CHARTS = ("combined", "score")
METHODS = (*CHARTS, "ADWIN")

Result = list[tuple[str, str, Reading]]


def adwin(setting: Setting, residuals: Floats) -> Reading:
    from river.drift import ADWIN

    detector = ADWIN(delta=setting.adwin_delta, clock=setting.batch)
    for n, residual in enumerate(residuals.tolist(), 1 - setting.baseline):
        detector.update(residual)
        if n > 0 and detector.drift_detected:
            return Reading(n)
    return Reading()


def run_hospital(rng: np.random.Generator, setting: Setting) -> Result:
    """The scenarios share their patients, and so the charts up to each change are computed only once."""
    log_odds = setting.ward.untreated(rng, setting.baseline + setting.horizon)
    luck = rng.random(len(log_odds))
    sizes = {"baseline": setting.baseline, "horizon": setting.horizon, "batch": setting.batch}
    unchanged = {method: seeded_monitor(rng, method=method, **sizes) for method in CHARTS}
    result = []
    for scenario, (change, curve) in setting.changes.items():
        first = setting.baseline + change
        outcome = (luck < expit(changed(log_odds, first, curve))).astype(np.float64)
        for method, monitor in unchanged.items():
            first_period(monitor, log_odds[:first], outcome[:first])
            result.append((scenario, method, first_period(copy.deepcopy(monitor), log_odds, outcome)))
        result.append((scenario, "ADWIN", adwin(setting, outcome - expit(log_odds))))
    return result


def run(rng: np.random.Generator) -> Result:
    return [
        entry for setting in SETTINGS for _ in range(setting.repeats) for entry in run_hospital(rng, setting)
    ]


def _verdicts(results: list[Result], scenario: str, method: str) -> list[Reading]:
    return [verdict for result in results for *cell, verdict in result if cell == [scenario, method]]


def table(results: list[Result]) -> list[Row]:
    rows: list[Row] = []
    for setting in SETTINGS:
        for scenario, (change, curve) in setting.changes.items():
            for method in METHODS:
                verdicts = _verdicts(results, scenario, method)
                row: Row = {"scenario": scenario, "method": method}
                if curve is calibrated:
                    rows.append({**row, "found": alarmed(verdicts)})
                    continue
                errors = [
                    abs(v.change - change) for v in verdicts if change < v.alarm and math.isfinite(v.change)
                ]
                rows.append(
                    {**row, **detection(verdicts, change), "median error of the change": median(errors)}
                )
    return rows


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(10, 10)
    panels = [(setting, *entry) for setting in SETTINGS for entry in setting.changes.items()]
    for place, (setting, scenario, (change, curve)) in enumerate(panels, 1):
        axes = figure.add_subplot(4, 3, place, title=scenario)
        times = {method: [v.alarm for v in _verdicts(results, scenario, method)] for method in METHODS}
        plot_alarm_times(
            axes, times, setting.horizon, change=None if curve is calibrated else change, alpha=0.1
        )


STUDY = Study("How soon is a change found?", 400, run, table, draw, needs=("river",))
