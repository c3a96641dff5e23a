"""A hospital of five units and three producers, whose model computes its score from the inputs that it logs.

>>> from calwatch.simulation.features.causes import BlankInput
>>> hospital = LoggingHospital(patients=60)
>>> history = hospital.draw(np.random.default_rng(0), 30, BlankInput(20, "lactate", "unit", "C"))
>>> history.table("predictions").column_names[:8]
['patient_id', 'time', 'producer', 'model', 'model_version', 'risk', 'unit', 'lactate']
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.simulation.features.causes import Mishap
from calwatch.simulation.features.days import Days, DrawDays, usual_days
from calwatch.simulation.features.history import LoggedHistory
from calwatch.simulation.features.inputs import first_inputs
from calwatch.simulation.features.model import WEIGHTS, BlankAs, RiskModel
from calwatch.simulation.features.patients import STAY_HOURS, LoggedPatients
from calwatch.simulation.feeds.records import DISCHARGE, MODEL, OUTCOME, TREATMENT
from calwatch.simulation.ordinary import MEAN_LOG_ODDS, MILD, UNITS, YEAR, OrdinaryHospital, OrdinaryPatients

_SCORES_IN_A_RESCORED_STAY = 3
_DEVELOPMENT_PATIENTS_A_DAY = 10
_TREATED_WITHIN_HOURS = 4
_TREATMENT_WINDOW_HOURS = 6
# How closely treatment follows the score, and its log odds at the mean score, before and after trust grows.
_TRUST = (0.6, 1.4)
_EAGERNESS = (-1.9, -1.3)
_TRUST_GROWS_OVER_DAYS = 90
_VERY_OLD = 80


@dataclass(frozen=True)
class LoggingHospital:
    """A hospital's size, its model and its ways. About a tenth of its patients have the outcome."""

    patients: float = 60
    """The mean number of admissions a day, over all days."""
    is_rescored: bool = False
    """Whether a stay has up to three scores and a discharge, so that follow-up is continuous."""
    features: int = 50
    """How many inputs are logged."""
    blank_as: BlankAs = "zero"
    """What the model takes a blank input as."""
    leans_on: Mapping[str, float] = field(default_factory=dict)
    """How many times its usual weight an input has, in the true risk and so in the model."""
    unit_shares: tuple[float, ...] = (0.2,) * len(UNITS)
    trust_grows_on: float = math.inf
    """The day from which treatment comes to follow the score more closely, over three months."""
    odds: OrdinaryHospital = MILD
    """The wander and the seasons of the true odds, which no input explains."""
    days: DrawDays = usual_days
    """The weekends, holidays and seasons of the volume, the case mix and the inputs."""
    always_off: float = 1.3
    """What the true odds have always been multiplied by, in one unit at random and among the very old."""
    watches_units: bool = False
    """Whether the monitor's chart has a subgroup for each unit. Either way, the units are its `groups`."""

    def monitor(self) -> dict[str, Any]:
        """Return the settings of the monitor that watches the hospital's model. Its chart is the default."""
        return {
            "name": MODEL,
            "model": MODEL,
            "treatment": {
                "codes": [TREATMENT],
                "window": None if self.is_rescored else f"{_TREATMENT_WINDOW_HOURS}h",
            },
            "outcome": {
                "codes": [OUTCOME],
                "window": f"{STAY_HOURS}h",
                "until": [DISCHARGE] if self.is_rescored else [],
            },
            "grace": "12h",
            "groups": ["unit"],
            "subgroup_by": ["unit"] if self.watches_units else [],
            "features": [one.name for one in first_inputs(self.features)],
        }

    def draw(self, rng: np.random.Generator, days: int, *causes: Mishap) -> LoggedHistory:
        """Draw so many days. Generators in the same state give the same events up to the first cause."""
        development = self._admit(rng, usual_days(rng, YEAR), _DEVELOPMENT_PATIENTS_A_DAY, len(WEIGHTS))
        model = RiskModel.develop(rng, development, self.blank_as, self.leans_on)

        patients = self._admit(rng, self.days(rng, days), self.patients, max(self.features, len(WEIGHTS)))
        patients.unexplained += self.odds.course(rng, days).take(patients.scored.astype(np.intp), mode="clip")
        is_in_unit = patients.unit == rng.integers(len(UNITS))
        patients.unexplained += math.log(self.always_off) * is_in_unit[:, None]
        patients.unexplained += math.log(self.always_off) * (patients.true["age"] >= _VERY_OLD)
        for cause, cause_rng in zip(causes, rng.spawn(len(causes)), strict=True):
            cause.strike(patients, model, cause_rng)

        log_odds = model.log_odds(patients)
        error = model.true_log_odds(patients) - log_odds
        count = len(log_odds)
        stays = OrdinaryPatients(
            pseudonym=np.arange(count, dtype=np.uint64),
            admitted=patients.scored[:, 0],
            log_odds=log_odds,
            unit=patients.unit,
            treated=self._treat(rng, patients.scored, log_odds),
            luck=rng.exponential(size=count),
            shifts=(lambda scores: error,),
        ).stays(STAY_HOURS)
        if not self.is_rescored:
            # As in the paper, every dose is given within the treatment window, and every onset comes later.
            stays.onset[:] = _TREATMENT_WINDOW_HOURS + stays.onset * (
                1 - _TREATMENT_WINDOW_HOURS / STAY_HOURS
            )
        return LoggedHistory(patients, stays, error, days, self.monitor()["features"])

    def _admit(self, rng: np.random.Generator, days: Days, a_day: float, features: int) -> LoggedPatients:
        return LoggedPatients.draw(
            rng,
            days,
            first_inputs(features),
            a_day=a_day,
            unit_shares=self.unit_shares,
            scores_in_a_stay=_SCORES_IN_A_RESCORED_STAY if self.is_rescored else 1,
        )

    def _treat(self, rng: np.random.Generator, scored: Floats, log_odds: Floats) -> Floats:
        """Draw the hours from admission to treatment, or infinity. Each score may prompt it."""
        grown = ((scored - self.trust_grows_on) / _TRUST_GROWS_OVER_DAYS).clip(0, 1)
        trust = np.interp(grown, (0, 1), _TRUST)
        chance = expit(trust * (log_odds - MEAN_LOG_ODDS) + np.interp(grown, (0, 1), _EAGERNESS))
        is_prompted = rng.random(scored.shape) < chance / scored.shape[1]
        hours = 24 * (scored - scored[:, :1]) + rng.uniform(0.1, _TREATED_WITHIN_HOURS, scored.shape)
        first: Floats = np.where(is_prompted, hours, np.inf).min(axis=1)
        return first
