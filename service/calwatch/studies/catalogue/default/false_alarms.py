"""A period chart's false alarms where they are hardest to hold: few episodes and rare outcomes.

Midway through the period, the log odds of treatment go from 0.5 to 2 for each unit of the model's. A baseline
runs on to its tenth outcome, so one of 50 at 2% is about 500 long. Of the six subgroups, the smallest site
always has 1.5 times the predicted odds. There are 499 sequences, and alpha is 0.1.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calwatch.simulation.ward import Ward, draw_outcomes, six_subgroups
from calwatch.studies.figures import ALPHA_LINE, name_rows
from calwatch.studies.readings import Reading, alarmed, first_period, seeded_monitor
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Cell(NamedTuple):
    """A row of the table: a chart's sizes, and the patients that it watches."""

    baseline: int
    prevalence: int
    """In percent, among untreated patients before trust shifts."""
    horizon: int
    batch: int
    subgroups: int = 0


CELLS = (
    Cell(50, 2, 2000, 200),
    Cell(50, 10, 400, 40),
    Cell(50, 40, 200, 10),
    Cell(200, 10, 800, 80),
    Cell(200, 40, 800, 80),
    Cell(1000, 2, 2000, 200),
    Cell(1000, 40, 2000, 200),
    Cell(50, 2, 2000, 200, subgroups=6),
    Cell(50, 40, 200, 20, subgroups=6),
    Cell(1000, 10, 2000, 200, subgroups=6),
)
SCALES = ("logit", "risk")
SEQUENCES = 499
# The ward's mean log odds that give each prevalence.
_MEAN_LOG_ODDS = {2: -4.29, 10: -2.45, 40: -0.35}
# The first site's patients always have a higher risk than predicted, which is no change.
_SITE_LOG_ODDS = math.log(1.5)

Result = dict[tuple[Cell, str], Reading]


def run_cell(rng: np.random.Generator, cell: Cell) -> Result:
    """Draw one series of patients with no change, and chart it on each scale."""
    mean = _MEAN_LOG_ODDS[cell.prevalence]
    wary = Ward(mean, 1.1, trust=0.5, eagerness=-1 - 0.5 * mean)
    trusting = Ward(mean, 1.1, trust=2, eagerness=-2 * mean)
    # The baseline runs on to its tenth positive, which takes about this long.
    usual = max(cell.baseline, 1000 // cell.prevalence)
    log_odds = np.concatenate(
        [wary.untreated(rng, usual + cell.horizon // 2), trusting.untreated(rng, cell.horizon + 2 * usual)]
    )
    members = six_subgroups(rng, len(log_odds)) if cell.subgroups else None
    outcome = draw_outcomes(rng, log_odds if members is None else log_odds + _SITE_LOG_ODDS * members[:, 0])
    sizes = {"baseline": cell.baseline, "horizon": cell.horizon, "batch": cell.batch, "sequences": SEQUENCES}
    return {
        (cell, scale): first_period(seeded_monitor(rng, scale=scale, **sizes), log_odds, outcome, members)
        for scale in SCALES
    }


def run(rng: np.random.Generator) -> Result:
    return {key: reading for cell in CELLS for key, reading in run_cell(rng, cell).items()}


def table(results: list[Result]) -> list[Row]:
    return [
        cell._asdict()
        | {"prevalence": f"{cell.prevalence}%"}
        | {f"{scale} scale": alarmed([result[cell, scale] for result in results]) for scale in SCALES}
        for cell in CELLS
    ]


def _label(cell: Cell) -> str:
    label = f"baseline {cell.baseline:,}, {cell.prevalence}%"
    return f"{label}, six subgroups" if cell.subgroups else label


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(7, 4)
    axes = figure.subplots()
    for scale, offset, marker in zip(SCALES, (-0.15, 0.15), "os", strict=True):
        rates = [alarmed([result[cell, scale] for result in results]) for cell in CELLS]
        errors = np.abs([(rate.value - rate.low, rate.high - rate.value) for rate in rates]).T
        places = np.arange(len(CELLS)) + offset
        axes.errorbar([rate.value for rate in rates], places, xerr=errors, fmt=marker, label=f"{scale} scale")
    axes.axvline(0.1, **ALPHA_LINE)
    name_rows(axes, list(map(_label, CELLS)))
    axes.set_xlim(left=0)
    axes.set_xlabel("Share of runs with a false alarm, at alpha 0.1")
    axes.legend(loc="lower left")


STUDY = Study("Does a period chart hold alpha while trust shifts?", 2000, run, table, draw)
