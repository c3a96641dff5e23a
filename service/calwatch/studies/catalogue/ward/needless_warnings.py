"""How often a sound model on a healthy feed gets a ticket, under the default chart.

Each time that any warning begins counts as one. The ordinary hospitals are followed for three years, so that
`drifted` can show. Their odds wander and swing with the seasons: see `simulation/ordinary.py`.

The other wards are followed for their first year. Their weekends and nine holidays have 0.6 of the volume,
and log odds 0.3 higher. Over the year, volume swings by a fifth and log odds by 0.25, and the model stays
right. The rules were set without looking at the cases that are marked as untuned.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.simulation.estimates import mean
from calwatch.simulation.ordinary import HARSH, ROUGH, YEAR, OrdinaryHospital, watching
from calwatch.simulation.seasons import SeasonalWard
from calwatch.studies.figures import plot_bars
from calwatch.studies.study import Study
from calwatch.studies.tables import Row
from calwatch.studies.tickets import PAGE, times_told
from calwatch.studies.wards import watched

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("miscalibrated", "ranks_poorly", "drifted", "scores_shifted")
"""The kinds that have a column of their own."""


class SoundCase(NamedTuple):
    """The events of a sound model over so many days, and the monitor that watches it."""

    facts: Facts
    rules: Rules
    days: int


def _ordinary(
    hospital: OrdinaryHospital, a_day: int, follow_up: str, rng: np.random.Generator, **keys: Any
) -> SoundCase:
    rules = watching(follow_up, **keys)
    return SoundCase(hospital.admit(rng, a_day, 3 * YEAR, rules).facts(rules), rules, 3 * YEAR)


def _seasonal(ward: SeasonalWard, rng: np.random.Generator, subgroups: int = 0) -> SoundCase:
    rules = watched(ward, subgroups)
    return SoundCase(ward.facts(rng, YEAR, rules), rules, YEAR)


_WARDS = {
    "3 patients a day": SeasonalWard(3),
    "20 a day": SeasonalWard(20),
    "150 a day": SeasonalWard(150),
    "A clinic that shuts at weekends and on holidays": SeasonalWard(30, weekend_volume=0),
    "Rescored every 4 hours, 15 a day": SeasonalWard(15, is_rescored=True),
    "Low scores sent as 0": SeasonalWard(20, zeros=0.03),
    "Swings twice as large, 150 a day": SeasonalWard(
        150, weekend_volume=0.3, weekend_mix=0.6, winter_volume=0.4, winter_mix=0.5, daily_mix=0.1
    ),
    "Case mix that lurches from week to week": SeasonalWard(60, daily_mix=0.3),
    "Untuned: rescored, 4 a day, few at weekends": SeasonalWard(4, weekend_volume=0.2, is_rescored=True),
    "Untuned: 60 a day, sicker on weekdays": SeasonalWard(60, weekend_volume=0.15, weekend_mix=-0.8),
}
_FOLLOW_UPS = ("fixed", "continuous")
CELLS: dict[str, Callable[[np.random.Generator], SoundCase]] = {
    **{
        f"Rough, {a_day} a day, {follow_up}": partial(_ordinary, ROUGH, a_day, follow_up)
        for follow_up in _FOLLOW_UPS
        for a_day in (10, 60)
    },
    **{f"Untuned: harsh, 60 a day, {kind}": partial(_ordinary, HARSH, 60, kind) for kind in _FOLLOW_UPS},
    **{
        f"Untuned: a classifier, 20 a day, {kind}": partial(
            _ordinary, ROUGH, 20, kind, chart={"prediction": "label"}
        )
        for kind in _FOLLOW_UPS
    },
    "Untuned: rough, 30 a day, in five units": partial(_ordinary, ROUGH, 30, "fixed", subgroup_by=["unit"]),
    **{name: partial(_seasonal, ward) for name, ward in _WARDS.items()},
    "20 a day, in seven subgroups": partial(_seasonal, SeasonalWard(20), subgroups=7),
}
DEAR_CELLS = {f"Rough, 300 a day, {kind}": partial(_ordinary, ROUGH, 300, kind) for kind in _FOLLOW_UPS}
"""These are in one run of every five."""

Result = dict[str, dict[str, float]]
"""By case and then by kind, the warnings that began in a year."""


def tickets_a_year(case: SoundCase) -> dict[str, float]:
    begun = Counter(told.kind for told in times_told(*case) if told.kind != PAGE)
    return {kind: count * YEAR / case.days for kind, count in begun.items()}


def run(rng: np.random.Generator) -> Result:
    cells = zip(rng.spawn(len(CELLS)), CELLS.items(), strict=True)
    return {name: tickets_a_year(draw_case(cell_rng)) for cell_rng, (name, draw_case) in cells}


def full_run(rng: np.random.Generator) -> Result:
    return run(rng) | {name: tickets_a_year(draw_case(rng)) for name, draw_case in DEAR_CELLS.items()}


def table(results: list[Result]) -> list[Row]:
    rows: list[Row] = []
    for name in results[0]:
        runs = [result[name] for result in results if name in result]
        by_kind = {kind: f"{np.mean([rates.get(kind, 0) for rates in runs]):.2f}" for kind in KINDS}
        others = sorted({kind for rates in runs for kind in rates} - set(KINDS))
        in_all = mean([sum(rates.values()) for rates in runs])
        rows.append({"case": name, "tickets a year": in_all, **by_kind, "other kinds": ", ".join(others)})
    return rows


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(7.5, 6)
    axes = figure.add_subplot(xlabel="Needless tickets a year")
    names = list(results[0])
    rates = [np.mean([sum(result[name].values()) for result in results if name in result]) for name in names]
    plot_bars(axes, names, {"All kinds": rates}, height=0.6)


STUDY = Study("How often does a sound model get a ticket?", 2, run, table, draw, full_run=full_run)
