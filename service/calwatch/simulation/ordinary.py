"""Ordinary hospitals, where a sound model's odds wander from week to week and swing with the seasons.

The sizes are assumptions: no real ward's data stand behind them. Days count from the start of 1970.

>>> rules = watching("continuous")
>>> patients = ROUGH.admit(np.random.default_rng(0), a_day=60, days=365, rules=rules)
>>> facts = patients.facts(rules, step(200, odds=2))
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, HOUR
from calwatch.simulation.stays import BENEFIT, Stays

YEAR = 365
MEAN_LOG_ODDS = -2.5
"""The mean of the model's log odds among monitored patients. Their standard deviation is 1."""
UNITS = "ABCDE"
"""The values of the covariate `unit`, which are equally common. Only a monitor that reads it is given it."""

_TREATED_FOR_EACH_MONITORED = 0.25
# The treated have log odds that are this much higher, so the odds of treatment follow those of the score.
_TREATED_ARE_HIGHER_BY = 1
_RESCORED_TREATED_WITHIN_HOURS = 4
_SCORES_IN_A_RESCORED_STAY = 3
_CORRELATION_OF_SCORES = 0.8
_FLAGGED_ABOVE = 0.15


class ScoresInForce(NamedTuple):
    """Some scores. The arrays broadcast to a row for each patient and a column for each of their scores."""

    day: Floats
    """The day of a single score, or the middle of the time for which one of several is in force."""
    log_odds: Floats
    unit: NDArray[np.intp]
    """The patient's place in `UNITS`."""


Shift = Callable[[ScoresInForce], Floats]
"""Gives what is added to the true log odds under each score. The result may broadcast."""


def step(day: float, odds: float, *, until: float = math.inf, unit: str | None = None) -> Shift:
    """Multiply the true odds by `odds` from `day` on. It may pass on the day `until`, or touch one `unit`."""

    def shift(scores: ScoresInForce) -> Floats:
        is_touched = (day <= scores.day) & (scores.day < until)
        if unit is not None:
            is_touched &= scores.unit == UNITS.index(unit)
        return np.where(is_touched, math.log(odds), 0.0)

    return shift


def new_slope(day: float, slope: float) -> Shift:
    """Give the calibration this slope from `day` on. The odds at the mean score stay as they are."""
    return lambda scores: (slope - 1) * (scores.log_odds - MEAN_LOG_ODDS) * (scores.day >= day)


def creep(day: float, odds: float, over: float) -> Shift:
    """Multiply the true odds by a factor that grows steadily from 1 on `day` to `odds`, `over` days later."""
    return lambda scores: math.log(odds) * ((scores.day - day) / over).clip(0, 1)


def daily(log_odds: Floats) -> Shift:
    """Add a number for each day. Later days have the last."""
    return lambda scores: log_odds.take(scores.day.astype(np.intp), mode="clip")


@dataclass(frozen=True)
class OrdinaryPatients:
    """Patients in the order of admission, with their luck drawn but their outcomes not yet worked out.

    So the same patients can live through several changes, and their events before each are the same.
    """

    pseudonym: NDArray[np.uint64]
    """Each has one of their own, unless it is replaced to make some of them come back."""
    admitted: Floats
    """The day of each admission, with its fraction."""
    log_odds: Floats
    """The model's log odds, with a row for each patient and a column for each of their scores."""
    unit: NDArray[np.intp]
    treated: Floats
    """The hours from admission to treatment, or infinity for none."""
    luck: Floats
    """The cumulative hazard that brings each patient's onset."""
    shifts: tuple[Shift, ...] = ()
    """All that sets the true log odds apart from the model's."""

    @classmethod
    def draw(cls, rng: np.random.Generator, volume: Floats, rules: Rules) -> Self:
        """Draw patients for whom the model is exactly right. `volume` is the mean monitored on each day.

        A monitor whose treatments have no window gets three scores in a stay, and any other gets one.
        """
        is_rescored = rules.monitor.treatment.window is None
        admissions = rng.poisson(volume * (1 + _TREATED_FOR_EACH_MONITORED))
        count = int(admissions.sum())
        admitted = np.sort(np.arange(len(volume)).repeat(admissions) + rng.random(count))
        is_treated = rng.random(count) * (1 + _TREATED_FOR_EACH_MONITORED) > 1
        hour_of_treatment = rng.random(count) * (_RESCORED_TREATED_WITHIN_HOURS if is_rescored else 0)

        shocks = rng.standard_normal((count, _SCORES_IN_A_RESCORED_STAY if is_rescored else 1))
        shocks[:, 1:] *= math.sqrt(1 - _CORRELATION_OF_SCORES**2)
        severity = lfilter([1], [1, -_CORRELATION_OF_SCORES], shocks)
        return cls(
            pseudonym=np.arange(1, count + 1, dtype=np.uint64),
            admitted=admitted,
            log_odds=MEAN_LOG_ODDS + severity + _TREATED_ARE_HIGHER_BY * is_treated[:, None],
            unit=rng.integers(len(UNITS), size=count),
            treated=np.where(is_treated, hour_of_treatment, np.inf),
            luck=rng.exponential(size=count),
        )

    def shifted(self, *shifts: Shift) -> Self:
        """Return the same patients, with these added to their true log odds."""
        return replace(self, shifts=self.shifts + shifts)

    def between(self, first_day: float, last_day: float) -> Self:
        """Return those who are admitted between two days."""
        rows = slice(*self.admitted.searchsorted([first_day, last_day]))
        columns = {name: column[rows] for name, column in vars(self).items() if name != "shifts"}
        return replace(self, **columns)

    def facts(self, rules: Rules, *changes: Shift) -> Facts:
        """Return the patients' events under some changes. A stay lasts for one of the monitor's windows.

        A monitor with `prediction: label` is given flags in place of risks.
        """
        stays = self.shifted(*changes).stays(rules.window / HOUR)
        facts = stays.facts(np.rint(self.admitted * DAY).astype(np.int64), rules)
        if "unit" in rules.kept_keys:
            texts = np.array([f'{{"unit":"{unit}"}}' for unit in UNITS], object)
            facts.covariates[: len(stays.scored_stay)] = texts[self.unit[stays.scored_stay]]
        if rules.monitor.chart.prediction == "label":
            is_score = facts.code == rules.model
            facts.value[is_score] = facts.value[is_score] > _FLAGGED_ABOVE
            facts.is_label[is_score] = True
        return replace(facts, patient=self.pseudonym[facts.patient - np.uint64(1)])

    def hazards(self, window: float) -> Floats:
        """Return the true cumulative hazard under each score, if untreated, in stays of `window` hours."""
        scores_in_a_stay = self.log_odds.shape[1]
        in_force = window / scores_in_a_stay
        middle = (np.arange(scores_in_a_stay) + 0.5) * in_force if scores_in_a_stay > 1 else 0
        scores = ScoresInForce(self.admitted[:, None] + middle / 24, self.log_odds, self.unit[:, None])
        true_log_odds = sum((shift(scores) for shift in self.shifts), self.log_odds)
        hazards: Floats = np.logaddexp(0, true_log_odds) / scores_in_a_stay
        return hazards

    def stays(self, window: float) -> Stays:
        """Work out stays of `window` hours. The hazard is steady under each score, until treatment."""
        count, scores_in_a_stay = self.log_odds.shape
        in_force = window / scores_in_a_stay
        scored = np.arange(scores_in_a_stay) * in_force
        hazard = self.hazards(window)
        cumulative = hazard.cumsum(axis=1)
        cases = np.flatnonzero(cumulative[:, -1] > self.luck)
        score = (cumulative[cases] > self.luck[cases, None]).argmax(axis=1)
        time_to_spare = (cumulative[cases, score] - self.luck[cases]) / hazard[cases, score]
        untreated_onset = in_force * (score + 1 - time_to_spare)
        time_on_treatment = (untreated_onset - self.treated[cases]).clip(0)
        onset = np.full(count, np.inf)
        onset[cases] = untreated_onset + time_on_treatment * (1 / BENEFIT - 1)
        onset[onset > window] = np.inf

        # ScoresInForce stop with treatment or the onset, since no monitor would read later ones.
        stay, score = np.nonzero(scored <= np.minimum(onset, self.treated)[:, None])
        risk = expit(self.log_odds[stay, score])
        return Stays(stay, scored[score], risk, self.treated, onset, np.full(count, window))


def weekly_wander(rng: np.random.Generator, days: int, deviation: float, memory: float) -> Floats:
    """Draw a value for each day from a weekly AR(1), whose correlation falls to 1/e in `memory` days."""
    correlation = math.exp(-7 / memory)
    shocks = deviation * rng.standard_normal(days // 7 + 1)
    shocks[1:] *= math.sqrt(1 - correlation**2)
    weeks: Floats = lfilter([1], [1, -correlation], shocks)
    return weeks.repeat(7)[:days]


@dataclass(frozen=True)
class OrdinaryHospital:
    """A hospital whose true log odds are the model's, plus a weekly AR(1) and a yearly sine."""

    wander: float
    """The standard deviation of the AR(1)."""
    swing: float
    """The share by which the odds are higher at the top of the sine."""
    memory: float = 30
    """The days in which the correlation of the AR(1) falls to 1/e."""

    def admit(self, rng: np.random.Generator, a_day: float, days: int, rules: Rules) -> OrdinaryPatients:
        """Draw `a_day` monitored patients a day, and a quarter as many who are treated for a high score."""
        course = self.course(rng, days)
        return OrdinaryPatients.draw(rng, np.full(days, float(a_day)), rules).shifted(daily(course))

    def course(self, rng: np.random.Generator, days: int) -> Floats:
        """Draw what is added to the true log odds on each day, from a random time of year."""
        season = np.sin(2 * np.pi * (np.arange(days) / YEAR + rng.random()))
        return math.log1p(self.swing) * season + weekly_wander(rng, days, self.wander, self.memory)


STILL = OrdinaryHospital(wander=0, swing=0)
MILD = OrdinaryHospital(wander=0.05, swing=0.1)
ROUGH = OrdinaryHospital(wander=0.1, swing=0.2)
HARSH = OrdinaryHospital(wander=0.15, swing=0.3, memory=60)


def watching(follow_up: str, chart: dict[str, Any] | None = None, window: str = "48h", **keys: Any) -> Rules:
    """Return the rules of a monitor for such a hospital, with these keys of `chart` and of the monitor."""
    by_follow_up = {"fixed": ("0s", []), "continuous": (None, ["discharge"])}
    treatment_window, until = by_follow_up[follow_up]
    settings = {
        "name": "ordinary",
        "model": "model",
        "treatment": {"codes": ["treatment"], "window": treatment_window},
        "outcome": {"codes": ["outcome"], "window": window, "until": until},
        "grace": "12h",
        "chart": chart or {},
    }
    return Rules.of(MonitorConfig.model_validate(settings | keys))
