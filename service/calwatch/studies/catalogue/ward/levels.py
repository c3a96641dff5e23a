"""How near the level and the measures at a threshold come to what they would be if nobody were treated.

Each ward has 10,000 stays of 48 hours, scored every 4, and is followed continuously. The truth is from
200,000 other stays with no treatment. The threshold is a risk of 0.12. Errors are means over the runs that
gave a figure. The interval's width was set on wards like these.
"""

from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.monitoring.closing import closed_status
from calwatch.simulation.alarms import admissions
from calwatch.simulation.estimates import mean, share
from calwatch.simulation.stays import RescoredWard
from calwatch.studies.figures import name_rows
from calwatch.studies.study import Study
from calwatch.studies.tables import Row
from calwatch.studies.wards import monitor

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STAYS = 10_000
DAYS = 300
THRESHOLD = 0.12
_WARD = RescoredWard(noise=0.6, trust=0.15, every=4)
CELLS = {
    "Few alerts are acted on": replace(_WARD, trust=0.02),
    "Many are": _WARD,
    "Nearly all are": replace(_WARD, trust=0.9),
    "The model predicts too few": replace(_WARD, level=-5.7),
    "Four hours from alert to dose": replace(_WARD, delay=4),
    "Clinicians also see severity": replace(_WARD, sight=0.03),
    "The well go home quickly": replace(_WARD, going_home=0.08),
}


class Errors(NamedTuple):
    """How far one monitor's figures are from the truth. Each is NaN where it gives no figure."""

    level: float
    """As a share of the true level."""
    is_covered: float
    """Whether the level's interval holds the true level."""
    ppv: float
    sensitivity: float


Result = dict[str, Errors]


@cache
def truth(name: str) -> tuple[float, float, float]:
    """Return the level of a ward's first scores and the PPV and sensitivity of its highest, if untreated.

    It has a seed of its own, so that it is the same for every run.
    """
    untreated = replace(CELLS[name], trust=0, sight=0, routine=0).admit(np.random.default_rng(0), 200_000)
    risk = untreated.risk[untreated.scored == 0]
    fell_ill = np.isfinite(untreated.onset)
    flagged = untreated.highest_before_onset() >= THRESHOLD
    return fell_ill.sum() / risk.sum(), fell_ill[flagged].mean(), flagged[fell_ill].mean()


def run_cell(rng: np.random.Generator, name: str) -> Errors:
    """Monitor one draw of the ward `name`, and compare its figures with the truth."""
    # All of it falls in the baseline, since no chart is needed.
    settings = monitor(rng, {"batch": "30d", "baseline": "900d", "horizon": "900d"}).monitor
    rules = Rules.of(settings.model_copy(update={"threshold": THRESHOLD}))
    facts = CELLS[name].admit(rng, STAYS).facts(admissions(rng, STAYS, DAYS), rules)
    status = closed_status(facts, rules, 2 * DAYS * DAY)
    found = status.levels[0].whole
    measures = status.measures[0]
    level, ppv, sensitivity = truth(name)
    return Errors(
        found.ratio / level - 1 if found else np.nan,
        found.low <= level <= found.high if found else np.nan,
        measures.ppv.value - ppv if measures.ppv else np.nan,
        measures.sensitivity.value - sensitivity if measures.sensitivity else np.nan,
    )


def run(rng: np.random.Generator) -> Result:
    return {
        name: run_cell(cell_rng, name) for cell_rng, name in zip(rng.spawn(len(CELLS)), CELLS, strict=True)
    }


def _given(results: list[Result], name: str, figure: str) -> list[float]:
    """Return one of the fields of `Errors` for a ward, from the runs in which the monitor gave a figure."""
    values = (getattr(result[name], figure) for result in results)
    return [value for value in values if not np.isnan(value)]


def table(results: list[Result]) -> list[Row]:
    return [
        {
            "ward": name,
            "has a level": share([not np.isnan(result[name].level) for result in results]),
            "its relative error": mean(_given(results, name, "level")),
            "interval holds the truth": share(_given(results, name, "is_covered")),
            "error of PPV": mean(_given(results, name, "ppv")),
            "error of sensitivity": mean(_given(results, name, "sensitivity")),
        }
        for name in CELLS
    ]


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(7.5, 3.3)
    axes = figure.add_subplot(xlabel="Error of the level in each run, as a share of the truth")
    axes.axvline(0, color="grey", linestyle=":")
    for row, name in enumerate(CELLS):
        errors = _given(results, name, "level")
        axes.plot(errors, [row] * len(errors), "C0.", alpha=0.4)
    name_rows(axes, list(CELLS))


STUDY = Study("How near the truth are the level and the measures on a rescored ward?", 100, run, table, draw)
