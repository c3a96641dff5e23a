"""Whether, and how soon, anybody is told of a model that creeps or was never right.

All are in the rough hospital of `simulation/ordinary.py`, under the default chart. A model is told of by a
page, or by one of the warnings `miscalibrated`, `ranks_poorly` and `drifted`. The status is read weekly for
three months and then every four weeks, which adds to the days. The rules were set without looking at the
cases that are marked as untuned.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import logit

from calwatch.simulation.estimates import share
from calwatch.simulation.ordinary import ROUGH, YEAR, Shift, creep, new_slope, step, watching
from calwatch.studies.figures import plot_bars
from calwatch.studies.study import Study
from calwatch.studies.tables import Row
from calwatch.studies.tickets import PAGE, times_told

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TELLING = (PAGE, "miscalibrated", "ranks_poorly", "drifted")


class WrongModel(NamedTuple):
    """A model that is wrong in some ways, and the days for which it is followed."""

    changes: tuple[Shift, ...]
    days: int
    a_day: int
    follow_up: str
    prediction: str = "auto"


_CREEP = creep(0, 1.8, over=3 * YEAR)
# Everybody has the same true risk, which is the mean of the model's. So the level is right.
_COIN_TOSS = (new_slope(0, 0), step(0, math.exp(float(logit(0.105)) + 2.5)))
_FOLLOW_UPS = ("fixed", "continuous")
CELLS = {
    **{
        f"Creep to 1.8 times, {a_day} a day, {kind}": WrongModel((_CREEP,), 3 * YEAR, a_day, kind)
        for kind in _FOLLOW_UPS
        for a_day in (10, 60)
    },
    **{f"A coin toss, 10 a day, {kind}": WrongModel(_COIN_TOSS, 91, 10, kind) for kind in _FOLLOW_UPS},
    **{
        f"Untuned: a coin toss as labels, 10 a day, {kind}": WrongModel(_COIN_TOSS, 91, 10, kind, "label")
        for kind in _FOLLOW_UPS
    },
    "Untuned: creep to 1.8 times from 0.8, 60 a day": WrongModel(
        (step(0, 0.8), _CREEP), 3 * YEAR, 60, "fixed"
    ),
    "Untuned: creep to half, 30 a day": WrongModel((creep(0, 0.5, over=3 * YEAR),), 3 * YEAR, 30, "fixed"),
    "Untuned: odds always 1.5 times, 30 a day": WrongModel((step(0, 1.5),), YEAR, 30, "fixed"),
    "Untuned: odds always 3 times, 10 a day": WrongModel((step(0, 3),), 91, 10, "fixed"),
    "Untuned: slope 0.5, 30 a day": WrongModel((new_slope(0, 0.5), step(0, 1.3)), YEAR, 30, "fixed"),
    "Untuned: slope 1.6, 30 a day": WrongModel((new_slope(0, 1.6), step(0, 0.7)), YEAR, 30, "fixed"),
}
DEAR_CELLS = {
    f"Creep to 1.8 times, 300 a day, {kind}": WrongModel((_CREEP,), 3 * YEAR, 300, kind)
    for kind in _FOLLOW_UPS
}
"""These are in one run of every five."""

Result = dict[str, float]
"""By case, the day on which somebody was first told, or infinity."""


def day_told(rng: np.random.Generator, model: WrongModel) -> float:
    rules = watching(model.follow_up, {"prediction": model.prediction})
    facts = ROUGH.admit(rng, model.a_day, model.days, rules).facts(rules, *model.changes)
    days = (told.day for told in times_told(facts, rules, model.days) if told.kind in TELLING)
    return min(days, default=math.inf)


def run(rng: np.random.Generator) -> Result:
    cells = zip(rng.spawn(len(CELLS)), CELLS.items(), strict=True)
    return {name: day_told(cell_rng, model) for cell_rng, (name, model) in cells}


def full_run(rng: np.random.Generator) -> Result:
    return run(rng) | {name: day_told(rng, model) for name, model in DEAR_CELLS.items()}


def _days(results: list[Result], name: str) -> list[float]:
    return [result[name] for result in results if name in result]


def table(results: list[Result]) -> list[Row]:
    rows: list[Row] = []
    for name, model in (CELLS | DEAR_CELLS).items():
        if days := _days(results, name):
            median = np.quantile(days, 0.5, method="higher")
            rows.append(
                {
                    "model": name,
                    "days followed": model.days,
                    "told": share(np.isfinite(days)),
                    "median day": f"{median:.0f}" if np.isfinite(median) else "never",
                }
            )
    return rows


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(7.5, 5)
    axes = figure.add_subplot(xlabel="Share of runs")
    names = list(results[0])
    plot_bars(axes, names, {"Told": [np.isfinite(_days(results, name)).mean() for name in names]}, height=0.6)


STUDY = Study("Is a model that creeps, or was never right, told of?", 6, run, table, draw, full_run=full_run)
