"""How many days pass before `features_shifted` names a feature that has changed.

Each run has one hospital with 50 features and five equal units, whose files are read as `replay` reads them.
Volumes are means over all days, and a weekend has 0.6 of a weekday's. The change begins at a random moment
between days 60 and 400. The delay ends at the first midnight at which a warning about that feature stands,
and a run with none in 28 days counts as the slowest. "In full" counts the warnings that also said what had
happened, and where. Runs take turns between scoring once and rescoring, unless their row says which.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calwatch.simulation.estimates import median, share
from calwatch.simulation.features import scenarios
from calwatch.simulation.features.causes import BlankInput, Mishap, NewMeasure
from calwatch.simulation.features.hospital import LoggingHospital
from calwatch.simulation.features.scenarios import Scenario, log_uniform, one_of
from calwatch.simulation.ordinary import UNITS
from calwatch.studies.features.marking import naming_of
from calwatch.studies.features.replaying import ReadHospital
from calwatch.studies.figures import plot_alarm_times
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TARGET_DAYS = 3
_FOLLOWED_DAYS = 28
_CHANGE_COMES_ON = (60, 400)
# A rescored stay has this many scores on average, since they stop at treatment or the onset.
_SCORES_IN_A_RESCORED_STAY = 2.7


class Delay(NamedTuple):
    """How long one change took to be warned of."""

    change: str
    days: float
    is_in_full: bool


def _blank_lactate(share_lost: float, rng: np.random.Generator, day: float) -> list[Mishap]:
    return [BlankInput(day, "lactate", "unit", one_of(rng, UNITS), share_lost)]


def _new_assay(rng: np.random.Generator, day: float) -> list[Mishap]:
    """Creatinine reads 1.25 times higher for everyone, which is half a standard deviation."""
    return [NewMeasure(day, "creatinine", 1.25)]


def delay_of(name: str, scenario: Scenario, hospital: LoggingHospital, rng: np.random.Generator) -> Delay:
    change_day = log_uniform(rng, *_CHANGE_COMES_ON)
    (cause,) = scenario(rng, change_day)
    history = hospital.draw(rng, int(change_day) + _FOLLOWED_DAYS, cause)
    features = {naming.feature for naming in cause.namings()}
    warnings = [
        warned
        for warned in ReadHospital.of(hospital, history).warnings()
        if warned.first_day > change_day and features & {warned.warning.feature, *warned.warning.alike}
    ]
    return Delay(
        name,
        min((warned.first_day - change_day for warned in warnings), default=math.inf),
        any(naming_of(warned.warning) in cause.namings() for warned in warnings),
    )


_SCORED_ONCE = LoggingHospital(60)
_RESCORED = LoggingHospital(60, is_rescored=True)
_ALL_BLANK = partial(_blank_lactate, 1)
_BLANK_LACTATE = {
    "Lactate blank in a unit with 12 scores a day, scored once": _SCORED_ONCE,
    "The same, rescored: 12 patients a day": _RESCORED,
    "The same, rescored: 12 scores a day": LoggingHospital(60 / _SCORES_IN_A_RESCORED_STAY, is_rescored=True),
}
_OTHER_CHANGES: dict[str, Scenario] = {
    "Half of the lactates blank in that unit": partial(_blank_lactate, 0.5),
    "A unit of measure changes": scenarios.new_measure,
    "One producer's coding of an input": scenarios.input_coding,
    "A new kind of patient": scenarios.new_patients,
    "Creatinine reads a quarter higher": _new_assay,
}
# The cases that the target is about have four times the runs of the others, for each follow-up.
RUNS: list[Callable[[np.random.Generator], Delay]] = [
    *[partial(delay_of, name, _ALL_BLANK, hospital) for name, hospital in _BLANK_LACTATE.items()] * 4,
    *[
        partial(delay_of, name, scenario, hospital)
        for name, scenario in _OTHER_CHANGES.items()
        for hospital in (_SCORED_ONCE, _RESCORED)
    ],
]


def _by_change(results: list[Delay]) -> dict[str, list[Delay]]:
    delays: dict[str, list[Delay]] = {}
    for delay in results:
        delays.setdefault(delay.change, []).append(delay)
    return delays


def table(results: list[Delay]) -> list[Row]:
    return [
        {
            "change": name,
            "runs": len(delays),
            "median days": median([delay.days for delay in delays], digits=1),
            "within 3 days": share([delay.days <= TARGET_DAYS for delay in delays]),
            "within 7": sum(delay.days <= 7 for delay in delays),
            "within 28": sum(delay.days <= _FOLLOWED_DAYS for delay in delays),
            "in full": sum(delay.is_in_full for delay in delays),
        }
        for name, delays in _by_change(results).items()
    ]


def draw(figure: "Figure", results: list[Delay]) -> None:
    figure.set_size_inches(7.5, 4.5)
    axes = figure.add_subplot()
    days = {name: [delay.days for delay in delays] for name, delays in _by_change(results).items()}
    plot_alarm_times(axes, days, _FOLLOWED_DAYS)
    axes.set(xlabel="Days since the change", ylabel="Share of runs warned")


STUDY = Study("How soon is a changed feature warned of?", 440, RUNS, table, draw)
