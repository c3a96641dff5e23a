"""Counts the warnings about features at hospitals where nothing goes wrong."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calwatch.simulation.estimates import rate
from calwatch.simulation.features.hospital import LoggingHospital
from calwatch.simulation.ordinary import UNITS, YEAR
from calwatch.studies.features.replaying import PastWarning, ReadHospital
from calwatch.studies.figures import ALPHA_LINE, plot_bars
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

YEARS = 2
# No warning can come in a monitor's first weeks, so they do not count towards its years.
_UNCOUNTED_DAYS = 28
TARGET = 0.5
"""The most needless warnings that a monitor may give in a year."""


class QuietYears(NamedTuple):
    """The warnings of one hospital's years."""

    hospital: str
    warnings: list[PastWarning]


def _watch(name: str, hospital: LoggingHospital, rng: np.random.Generator) -> QuietYears:
    hospital = replace(hospital, unit_shares=tuple(rng.dirichlet([12] * len(UNITS))))
    history = hospital.draw(rng, YEARS * YEAR + _UNCOUNTED_DAYS)
    return QuietYears(name, ReadHospital.of(hospital, history).warnings())


def watches_of(hospitals: Mapping[str, LoggingHospital]) -> list[Callable[[np.random.Generator], QuietYears]]:
    """List a run for each of the hospitals."""
    return [partial(_watch, name, hospital) for name, hospital in hospitals.items()]


def _by_hospital(results: list[QuietYears]) -> dict[str, list[list[PastWarning]]]:
    """Gather the warnings of each hospital's runs, and then those of all the runs."""
    runs: dict[str, list[list[PastWarning]]] = {}
    for result in results:
        runs.setdefault(result.hospital, []).append(result.warnings)
    return runs | {"All": [result.warnings for result in results]}


def _days_warned(warnings: list[PastWarning]) -> int:
    return len({day for warned in warnings for day in range(warned.first_day, warned.end_day)})


def table(results: list[QuietYears]) -> list[Row]:
    return [
        {
            "hospital": name,
            "years": YEARS * len(runs),
            "warnings a year": rate(sum(map(len, runs)), YEARS * len(runs)),
            "most in one run": max(map(len, runs)),
            "days a year under one": round(sum(map(_days_warned, runs)) / (YEARS * len(runs))),
        }
        for name, runs in _by_hospital(results).items()
    ]


def draw(figure: "Figure", results: list[QuietYears]) -> None:
    figure.set_size_inches(7.5, 4.5)
    axes = figure.add_subplot(xlabel="Needless warnings a year")
    by_hospital = _by_hospital(results)
    rates = [sum(map(len, runs)) / (YEARS * len(runs)) for runs in by_hospital.values()]
    plot_bars(axes, list(by_hospital), {"features_shifted": rates}, height=0.6)
    axes.axvline(TARGET, **ALPHA_LINE)
