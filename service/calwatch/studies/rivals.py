"""The period chart `combined` beside the paper's chart and a general drift detector, on the same patients."""

import copy
import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.simulation.estimates import median
from calwatch.simulation.ward import Curve, Ward, calibrated, changed
from calwatch.studies.figures import plot_alarm_times
from calwatch.studies.readings import Reading, alarmed, detection, first_period, seeded_monitor
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Setting(NamedTuple):
    """A kind of hospital, its chart's sizes, and the changes that are tried in it."""

    ward: Ward
    baseline: int
    horizon: int
    batch: int
    changes: dict[str, tuple[int, Curve]]
    """By scenario, the episodes from the baseline's end to its change, and the true log odds after it.

    The changes must be in order of time, since the charts go on from one to the next.
    """
    repeats: int
    """How many hospitals each run simulates. Small ones are cheap."""
    adwin_delta: float
    """ADWIN's sensitivity. It was chosen on other seeds, to give about the charts' false-alarm rate."""


CHARTS = ("combined", "score")
METHODS = (*CHARTS, "ADWIN")

Result = list[tuple[str, str, Reading]]
"""One run: a reading for each scenario and method, in each hospital."""


def adwin(setting: Setting, residuals: Floats) -> Reading:
    """Run the detector of Bifet and Gavaldà (2007) on `residuals`, the outcomes less the predicted risks."""
    from river.drift import ADWIN

    detector = ADWIN(delta=setting.adwin_delta, clock=setting.batch)
    for n, residual in enumerate(residuals.tolist(), 1 - setting.baseline):
        detector.update(residual)
        if n > 0 and detector.drift_detected:
            return Reading(n)
    return Reading()


def run_hospital(rng: np.random.Generator, setting: Setting) -> Result:
    """Run every scenario and method on one hospital.

    The scenarios share their patients, and so the charts up to each change are computed only once.
    """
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


def _run(settings: Sequence[Setting], rng: np.random.Generator) -> Result:
    return [
        entry for setting in settings for _ in range(setting.repeats) for entry in run_hospital(rng, setting)
    ]


def _readings(results: list[Result], scenario: str, method: str) -> list[Reading]:
    return [reading for result in results for *cell, reading in result if cell == [scenario, method]]


def _table(settings: Sequence[Setting], results: list[Result]) -> list[Row]:
    rows: list[Row] = []
    for setting in settings:
        for scenario, (change, curve) in setting.changes.items():
            for method in METHODS:
                readings = _readings(results, scenario, method)
                row: Row = {"scenario": scenario, "method": method}
                if curve is calibrated:
                    rows.append({**row, "found": alarmed(readings)})
                else:
                    error = median(_errors_of_dating(readings, change))
                    rows.append({**row, **detection(readings, change), "median error of the change": error})
    return rows


def _errors_of_dating(readings: list[Reading], change: int) -> list[float]:
    """Return how far each alarm after the change was out in dating it. ADWIN gives no date."""
    dated = (reading for reading in readings if change < reading.alarm and math.isfinite(reading.change))
    return [abs(reading.change - change) for reading in dated]


def _draw(settings: Sequence[Setting], figure: "Figure", results: list[Result]) -> None:
    panels = [(setting, *entry) for setting in settings for entry in setting.changes.items()]
    rows = math.ceil(len(panels) / 3)
    figure.set_size_inches(10, 2.5 * rows)
    for place, (setting, scenario, (change, curve)) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, 3, place, title=scenario)
        times = {
            method: [reading.alarm for reading in _readings(results, scenario, method)] for method in METHODS
        }
        plot_alarm_times(
            axes, times, setting.horizon, change=None if curve is calibrated else change, alpha=0.1
        )


def comparison(summary: str, runs: int, settings: Sequence[Setting]) -> Study[Result]:
    """Make the study that compares the methods in these settings."""
    return Study(
        summary,
        runs,
        run=partial(_run, settings),
        table=partial(_table, settings),
        draw=partial(_draw, settings),
        needs=("river",),
    )
