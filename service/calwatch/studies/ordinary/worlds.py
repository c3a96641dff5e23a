"""Hospitals that played no part in choosing the calendar chart. In each, nobody is to blame for what moves.

Each has the rough hospital's wander and seasons as well, unless its docstring says otherwise.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.special import log_ndtr

from calwatch.charts.sample import Floats
from calwatch.episodes.rules import Rules
from calwatch.simulation.ordinary import (
    MEAN_LOG_ODDS,
    ROUGH,
    UNITS,
    YEAR,
    OrdinaryPatients,
    ScoresInForce,
    daily,
    weekly_wander,
)

Admit = Callable[[np.random.Generator, float, int, Rules], OrdinaryPatients]
"""Draws a hospital's patients, as `OrdinaryHospital.admit` does."""

_STAYS_OF_A_PATIENT = 4
_DAYS_BETWEEN_STAYS = 14


@dataclass(frozen=True)
class UntunedWorld:
    """A hospital, and what its monitor has besides the defaults."""

    admit: Admit
    chart: dict[str, Any] = field(default_factory=dict)
    keys: dict[str, Any] = field(default_factory=dict)
    """Further arguments of `watching`."""


def _rough_with(rng: np.random.Generator, volume: Floats, mix: Floats, rules: Rules) -> OrdinaryPatients:
    """Draw a rough hospital with a volume for each day, and a case mix that moves scores and risks alike."""
    patients = OrdinaryPatients.draw(rng, volume, rules).shifted(daily(ROUGH.course(rng, len(volume))))
    sicker_by = mix.take(patients.admitted.astype(np.intp), mode="clip")
    return replace(patients, log_odds=patients.log_odds + sicker_by[:, None])


def _peaks(days: int, tops: Floats, width: float) -> Floats:
    """Return for each day the height, from 0 to 1, of bells whose standard deviation is `width` days."""
    heights: Floats = np.exp(-0.5 * ((np.arange(days)[:, None] - tops) / width) ** 2).max(axis=1)
    return heights


def waves(rng: np.random.Generator, a_day: float, days: int, rules: Rules, odds: float) -> OrdinaryPatients:
    """An epidemic comes at a random time in each year, and is above half its height for seven weeks.

    At the top there are twice the patients, with twice the predicted odds, and `odds` times that in truth.
    """
    years = np.arange(days // YEAR + 1)
    wave = _peaks(days, YEAR * (years + rng.random(len(years))), width=21)
    patients = _rough_with(rng, a_day * (1 + wave), math.log(2) * wave, rules)
    return patients.shifted(daily(math.log(odds) * wave))


def winter_peak(rng: np.random.Generator, a_day: float, days: int, rules: Rules) -> OrdinaryPatients:
    """In place of the sine, the odds peak at 1.5 times each winter, for six weeks, give or take ten days."""
    years = np.arange(-1, days // YEAR + 1)
    peak = _peaks(days, YEAR * (years + rng.random()) + rng.normal(0, 10, len(years)), width=18)
    return replace(ROUGH, swing=0).admit(rng, a_day, days, rules).shifted(daily(math.log(1.5) * peak))


def jumpy(rng: np.random.Generator, a_day: float, days: int, rules: Rules) -> OrdinaryPatients:
    """In place of the AR(1), a level holds for 30 days on average. It is Student's t3, scaled to 0.1."""
    spell = (rng.random(days) < 1 / 30).cumsum()
    levels = 0.1 / math.sqrt(3) * rng.standard_t(3, days + 1)
    return replace(ROUGH, wander=0).admit(rng, a_day, days, rules).shifted(daily(levels[spell]))


def wandering_slope(rng: np.random.Generator, a_day: float, days: int, rules: Rules) -> OrdinaryPatients:
    """The slope wanders about 1 as the level does, with a standard deviation of 0.1."""
    tilt = daily(weekly_wander(rng, days, 0.1, ROUGH.memory))
    patients = ROUGH.admit(rng, a_day, days, rules)
    return patients.shifted(lambda scores: tilt(scores) * (scores.log_odds - MEAN_LOG_ODDS))


def wandering_units(rng: np.random.Generator, a_day: float, days: int, rules: Rules) -> OrdinaryPatients:
    """Each of five units has its own level, spread by 0.2, and its own wander of 0.15."""
    courses = np.array([rng.normal(0, 0.2) + weekly_wander(rng, days, 0.15, ROUGH.memory) for _ in UNITS])

    def shift(scores: ScoresInForce) -> Floats:
        shifts: Floats = courses[scores.unit, scores.day.astype(np.intp).clip(max=days - 1)]
        return shifts

    return ROUGH.admit(rng, a_day, days, rules).shifted(shift)


def weekends(rng: np.random.Generator, a_day: float, days: int, rules: Rules) -> OrdinaryPatients:
    """A weekend has half the patients. They are sicker, and their odds are 1.3 times those predicted."""
    is_weekend = np.arange(days) % 7 >= 5
    volume = a_day * 7 / 6 * np.where(is_weekend, 0.5, 1)
    patients = _rough_with(rng, volume, np.where(is_weekend, 0.3, 0), rules)
    return patients.shifted(daily(np.where(is_weekend, math.log(1.3), 0)))


def rare_outcome(rng: np.random.Generator, a_day: float, days: int, rules: Rules) -> OrdinaryPatients:
    """One patient in a hundred has the outcome."""
    return _rough_with(rng, np.full(days, a_day), np.full(days, -2.55), rules)


def bent_curve(rng: np.random.Generator, a_day: float, days: int, rules: Rules) -> OrdinaryPatients:
    """The calibration is a parabola from the start, and the case mix swings by 0.4 over the year."""
    mix = 0.4 * np.sin(2 * np.pi * (np.arange(days) / YEAR + rng.random()))
    patients = _rough_with(rng, np.full(days, a_day), mix, rules)
    return patients.shifted(lambda scores: -0.15 * (scores.log_odds - MEAN_LOG_ODDS) ** 2)


def repeat_patients(rng: np.random.Generator, a_day: float, days: int, rules: Rules) -> OrdinaryPatients:
    """Everyone has four stays, two weeks apart. The luck of each has a correlation of 0.7 with the last."""
    patients = ROUGH.admit(rng, a_day, days, rules)
    count = len(patients.admitted)
    between_stays = count * _DAYS_BETWEEN_STAYS // days
    shape = (count // (_STAYS_OF_A_PATIENT * between_stays) + 1, _STAYS_OF_A_PATIENT, between_stays)
    cohort, _, place = np.unravel_index(np.arange(count), shape)
    shocks = rng.standard_normal(shape)
    shocks[:, 1:] *= math.sqrt(1 - 0.7**2)
    luck = -log_ndtr(lfilter([1], [1, -0.7], shocks, axis=1).ravel()[:count])
    return replace(patients, pseudonym=(cohort * between_stays + place + 1).astype(np.uint64), luck=luck)


WORLDS = {
    "A wave each year: volume and case mix": UntunedWorld(partial(waves, odds=1)),
    "The same, with 1.5 times the odds at its top": UntunedWorld(partial(waves, odds=1.5)),
    "A sharp winter peak": UntunedWorld(winter_peak),
    "Wander in heavy-tailed jumps": UntunedWorld(jumpy),
    "The slope wanders": UntunedWorld(wandering_slope),
    "Units wander apart, under `subgroup_by`": UntunedWorld(wandering_units, keys={"subgroup_by": ["unit"]}),
    "Weekends": UntunedWorld(weekends),
    "An outcome of 1%": UntunedWorld(rare_outcome),
    "A bent curve, and a case mix that swings": UntunedWorld(bent_curve),
    "Four stays for each patient": UntunedWorld(repeat_patients),
    "A classifier": UntunedWorld(ROUGH.admit, chart={"prediction": "label"}),
    "A window of 30 days": UntunedWorld(ROUGH.admit, keys={"window": "30d"}),
}
