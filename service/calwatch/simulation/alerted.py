"""A simulated ward whose clinicians act on alerts, in the many ways that a review must allow for."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.simulation.stays import BENEFIT, Stays

THRESHOLD = 0.15
"""The risk at which the model alerts."""

_STEPS = 8
_STEP_HOURS = 6
STAY_HOURS = _STEPS * _STEP_HOURS
_CORRELATION = 0.88
"""The correlation of a patient's severity from one step to the next."""
_STAYS_BETWEEN_RETURNS = 200
"""How many others are admitted between one stay of a patient and their next."""


@dataclass(frozen=True)
class AlertedWard:
    """Stays of up to 48 hours, in eight steps of six hours. Each step begins with a score and a decision.

    Severity is an AR(1) process with unit variance, and the model sees it with noise. The hazard of a step is
    exp(`level` + severity + `frailty_harm` * frailty), and 0.4 times that once treated. A number that may be
    an array has one value for each stay.
    """

    is_rescored: bool = True
    """Whether every step has a score and a decision. Otherwise only the first does."""
    level: float = -4.5
    """The log of a step's hazard for an untreated patient of average severity."""
    noise: float = 0.4
    """The standard deviation of the model's error in seeing severity."""
    offset: float | Floats = 0
    """What the model wrongly adds to its log odds."""
    going_home: float = 0.1
    """The chance of discharge at the end of a step in which severity was below 0."""
    stays_each: int = 1
    """How many stays each patient has. They share the patient's frailty, and most of their severity."""
    frailty_harm: float = 0
    """What each standard deviation of frailty adds to the log of the hazard."""

    routine: float = 0.01
    """The chance that any decision is to treat."""
    trust: float | Floats = 0
    """The further chance that a decision is to treat, if the score reaches `acts_from`."""
    acts_from: float = THRESHOLD
    """The risk from which clinicians act."""
    is_graded: bool = False
    """Whether trust is in proportion to the score instead, and whole at twice `acts_from`."""
    first_alert_only: bool = False
    """Whether clinicians ignore every alert of a stay but its first."""
    frailty_heed: float = 0
    """What each standard deviation of frailty adds to the log odds of a decision to treat."""
    dose_hours: tuple[float, float] = (0, _STEP_HOURS)
    """The shortest and longest time from a decision to its dose."""

    def untreated(self) -> "AlertedWard":
        """Return the ward that has the same patients and the same model, and treats nobody."""
        return AlertedWard(
            is_rescored=self.is_rescored,
            level=self.level,
            noise=self.noise,
            offset=self.offset,
            going_home=self.going_home,
            stays_each=self.stays_each,
            frailty_harm=self.frailty_harm,
            routine=0,
        )

    def patients(self, count: int) -> NDArray[np.intp]:
        """Return the index of the patient of each of `count` stays, in the order of admission."""
        block, place = np.divmod(np.arange(count), _STAYS_BETWEEN_RETURNS)
        patient: NDArray[np.intp] = block // self.stays_each * _STAYS_BETWEEN_RETURNS + place
        return patient

    def admit(self, rng: np.random.Generator, count: int) -> tuple[Stays, Floats]:
        """Draw `count` stays, in the order of admission. Returns them, and the frailty of each one's patient.

        Frailty is in standard deviations, and the model does not see it. Arrays in here have a row for each
        step and a column for each stay.
        """
        shape = (_STEPS, count)
        begins = np.arange(_STEPS, dtype=np.float64)[:, None] * _STEP_HOURS

        # 1. Who the patients are, how ill, and how the model scores them.
        patient = self.patients(count)
        frailty = rng.standard_normal(count)[patient]
        shocks = rng.standard_normal(shape)
        shocks[1:] *= np.sqrt(1 - _CORRELATION**2)
        severity = lfilter([1], [1, -_CORRELATION], shocks, axis=0)
        if self.stays_each > 1:
            severity = 0.8 * rng.standard_normal(count)[patient] + 0.6 * severity
        seen = (severity + self.noise * rng.standard_normal(shape)) / np.hypot(1, self.noise)
        risk = expit(-2.25 + 0.75 * seen + self.offset)

        # 2. Discharge and treatment.
        goes_home = (severity < 0) & (rng.random(shape) < self.going_home)
        discharged = np.where(goes_home, begins + _STEP_HOURS, STAY_HOURS).min(axis=0)
        is_scored = (begins < discharged) & ((begins == 0) | self.is_rescored)
        is_decided = is_scored & (rng.random(shape) < self._chance_of_treatment(risk, frailty))
        treated = np.where(is_decided, begins, np.inf).min(axis=0) + rng.uniform(*self.dose_hours, count)

        # 3. The onset, which comes when the cumulative hazard reaches a standard exponential draw.
        hazard = np.exp(self.level + severity + self.frailty_harm * frailty)
        needed = rng.exponential(size=count)
        before_dose = (hazard * ((treated - begins) / _STEP_HOURS).clip(0, 1)).sum(axis=0)
        needed = np.where(needed > before_dose, before_dose + (needed - before_dose) / BENEFIT, needed)
        steps = ((needed - (hazard.cumsum(axis=0) - hazard)) / hazard).clip(0, 1).sum(axis=0)
        onset = steps * _STEP_HOURS

        # 4. Nothing is recorded from discharge on.
        treated[treated >= discharged] = np.inf
        onset[onset >= discharged] = np.inf
        stay, step = np.nonzero(is_scored.T)
        return Stays(stay, begins[step, 0], risk[step, stay], treated, onset, discharged), frailty

    def _chance_of_treatment(self, risk: Floats, frailty: Floats) -> Floats:
        """Return the chance that each decision is to treat."""
        urge = (risk >= self.acts_from).astype(np.float64)
        if self.first_alert_only:
            urge *= urge.cumsum(axis=0) == 1
        if self.is_graded:
            urge = np.minimum(risk / (2 * self.acts_from), 1)
        chance = np.minimum(self.routine + self.trust * urge, 1)
        odds_ratio = np.exp(self.frailty_heed * frailty)
        heeded: Floats = chance * odds_ratio / (1 - chance + chance * odds_ratio)
        return heeded
