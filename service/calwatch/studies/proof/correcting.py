"""A hospital that asks `recalibrate` after an alarm until it agrees, and how the next patients then fare."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.episodes.rules import Rules
from calwatch.events.proof.recalibration import Recalibration
from calwatch.events.times import HOUR, to_micros
from calwatch.findings.recalibration import NEXT_PATIENTS, NotNeeded, Obstacle, TooSoon
from calwatch.monitoring.recalibration.fitting import DeclinedError, recalibrate
from calwatch.simulation.ordinary import (
    UNITS,
    YEAR,
    OrdinaryHospital,
    OrdinaryPatients,
    ScoresInForce,
    Shift,
    daily,
    watching,
)
from calwatch.studies.proof.asking import AskedHospital, day_of_page, treated_on_later_scores

CHANGE_DAY = 240
LONGEST_WAIT = 2 * YEAR
CHANGED_UNIT = UNITS[0]

_FAR_FUTURE = 40 * YEAR
# People ask again after this part of the wait that is named, but within these bounds.
_PART_OF_THE_WAIT = 0.5
_SOONEST = 7
_LATEST = 56
# The wait for a page is taken in steps of about so many patients.
_PATIENTS_IN_A_STEP = 500


class ChangedHospital(NamedTuple):
    """A hospital, its monitored patients a day, and what happens to its model on `CHANGE_DAY`."""

    hospital: OrdinaryHospital
    a_day: float
    change: Shift
    has_subgroups: bool = False
    treats_much: bool = False
    """Whether any high score of a stay may bring treatment."""


class CorrectionRun(NamedTuple):
    """What came of one alarm. Each level is the next patients' outcomes over those predicted, or NaN."""

    answer: str
    """It is `corrected`, `not needed`, `no page`, or else the name of what still stood in the way."""
    days: float = math.inf
    """The days from the alarm to the answer."""
    level: float = math.nan
    promised: float = math.nan
    """The chance of being within a tenth that the correction gave for itself."""
    ceiling_level: float = math.nan
    """The level of the same patients under the change itself, which is the true correction."""
    rough_days: float = math.inf
    rough_level: float = math.nan
    """The level under the first correction that `--from` the alarm's change gives."""


class _Life:
    """One hospital's patients, for as long as anybody may ask about them."""

    def __init__(self, cell: ChangedHospital, follow_up: str, rng: np.random.Generator) -> None:
        subgroups = [{"name": f"unit {unit}", "where": {"unit": [unit]}} for unit in UNITS]
        self.rules = watching(follow_up, subgroups=subgroups if cell.has_subgroups else [])
        self._cell = cell
        self._rng = rng
        self._course = daily(cell.hospital.course(rng, _FAR_FUTURE))
        patients = self._draw(np.full(CHANGE_DAY + YEAR + LONGEST_WAIT + _LATEST, float(cell.a_day)))
        self.asked = AskedHospital(lambda *days: patients.between(*days).facts(self.rules), self.rules)

    def ask(self, since: int | None = None) -> Recalibration | Obstacle:
        asked = self.asked
        try:
            return recalibrate(asked.running, asked.results.kept, asked.scores, since, asked.config)
        except DeclinedError as declined:
            return declined.obstacle

    def next_levels(self, found: Recalibration) -> tuple[float, float]:
        """Give the level of the next patients whom a correction is for: under it, and under the true one."""
        a_day = self._cell.a_day / (len(UNITS) if found.subgroup else 1)
        volume = np.full(self.asked.day + math.ceil(NEXT_PATIENTS / a_day), a_day)
        volume[: self.asked.day] = 0
        patients = self._draw(volume)
        if found.subgroup:
            patients = replace(patients, unit=np.full_like(patients.unit, UNITS.index(found.subgroup[-1])))
        lasting = ScoresInForce(
            np.full(patients.log_odds.shape, _FAR_FUTURE), patients.log_odds, patients.unit[:, None]
        )
        level_under = _leveller(patients, self.rules)
        return (
            level_under(found.intercept.value + found.slope.value * patients.log_odds),
            level_under(patients.log_odds + self._cell.change(lasting)),
        )

    def _draw(self, volume: Floats) -> OrdinaryPatients:
        patients = OrdinaryPatients.draw(self._rng, volume, self.rules).shifted(
            self._course, self._cell.change
        )
        return (
            treated_on_later_scores(patients, self.rules, self._rng) if self._cell.treats_much else patients
        )


def run_correction(cell: ChangedHospital, follow_up: str, rng: np.random.Generator) -> CorrectionRun:
    """Wait up to a year for the page, and then ask both ways until each gives an answer."""
    life = _Life(cell, follow_up, rng)
    asked = life.asked
    asked.quietly_to(CHANGE_DAY + 3)
    while not (pages := asked.advance_to(asked.day + math.ceil(_PATIENTS_IN_A_STEP / cell.a_day))):
        if asked.day > CHANGE_DAY + YEAR:
            return CorrectionRun("no page")
    paged = day_of_page(pages[0])
    change_time = to_micros(pages[0].change_time, UTC)

    run = CorrectionRun("waiting")
    while asked.day < paged + LONGEST_WAIT:
        days = asked.day - paged
        if math.isinf(run.rough_days) and isinstance(rough := life.ask(change_time), Recalibration):
            run = run._replace(rough_days=days, rough_level=life.next_levels(rough)[0])
        found = life.ask()
        if isinstance(found, Recalibration):
            level, ceiling = life.next_levels(found)
            promised = found.outlook.within_a_tenth
            return run._replace(
                answer="corrected", days=days, level=level, promised=promised, ceiling_level=ceiling
            )
        if isinstance(found, NotNeeded):
            return run._replace(answer="not needed", days=days)
        run = run._replace(answer=type(found).__name__)
        asked.advance_to(asked.day + _days_to_next_ask(found, has_rough=math.isfinite(run.rough_days)))
    return run


def _days_to_next_ask(obstacle: Obstacle, *, has_rough: bool) -> int:
    if not isinstance(obstacle, TooSoon):
        return _LATEST
    if not has_rough:
        return _SOONEST
    return round(min(max((obstacle.days_to_wait or math.inf) * _PART_OF_THE_WAIT, _SOONEST), _LATEST))


def _leveller(patients: OrdinaryPatients, rules: Rules) -> Callable[[Floats], float]:
    """Make a function from log odds for every score to the untreated outcomes over those that they predict.

    This is worked out from the simulation's own records, and not by the product.
    """
    window = rules.window / HOUR
    onset = patients.stays(window).onset
    outcomes = np.count_nonzero(onset < patients.treated)
    if rules.monitor.follow_up == "fixed":
        return lambda log_odds: outcomes / float(expit(log_odds[np.isinf(patients.treated)]).sum())
    scores = patients.log_odds.shape[1]
    at_risk = (np.minimum(onset, patients.treated)[:, None] / window - np.arange(scores) / scores).clip(
        0, 1 / scores
    )
    return lambda log_odds: outcomes / float((np.logaddexp(0, log_odds) * at_risk).sum())
