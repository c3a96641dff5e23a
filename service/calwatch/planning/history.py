"""What a hospital's own past says of its volume, its rate of outcomes and its wander."""

from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel
from scipy.optimize import brentq
from scipy.special import expit, logit

from calwatch.charts.calendar.wander import DAYS_TO_LEARN, USUAL_WANDER, Wander, clear_steps, likeliest_wander
from calwatch.episodes.fates import Fate
from calwatch.errors import InputError
from calwatch.events.risks import bounded
from calwatch.events.times import DAY
from calwatch.planning.followed import FollowedPatients
from calwatch.planning.patients import FEWEST_EPISODES, RAREST, Floats, Patients, daily_volume
from calwatch.results import Results

AnyPool = TypeVar("AnyPool", Patients, FollowedPatients)

FEWEST_OUTCOMES = 10
"""A history with fewer outcomes than this does not show how common they are."""
FEWEST_OUTCOMES_A_WEEK = 15
"""With fewer, chance alone moves a week's log odds by over a quarter, which hides any ordinary wander."""
_OUTCOMES_IN_A_BAND = 30
_MOST_BANDS = 10
# No model's log odds are further than this from the truth.
_FURTHEST_OFF = 20


class History(BaseModel):
    """What one monitor's results from files come to."""

    days: float
    """The days from the first monitored episode to the last."""
    monitored: int
    """The number of episodes that were monitored to their end."""
    outcomes: int
    """How many of those had the outcome."""
    treated: int
    """The number of episodes that were treated."""
    monitored_per_day: float
    wander: float | None
    """The standard deviation with which the log odds strayed. It is never taken to be less than 0.1."""
    wander_memory_days: float | None
    """The days in which the correlation of that wander falls by a factor of e."""
    wander_unknown: Literal["too_short", "too_thin"] | None
    """Why the wander cannot be told, in which case both of its fields are null."""

    @property
    def prevalence(self) -> float:
        """The share of monitored episodes that had the outcome."""
        return self.outcomes / self.monitored

    @property
    def share_treated(self) -> float:
        return self.treated / (self.monitored + self.treated)


def history_of(results: Results) -> History:
    """Sum up a monitor's results, or raise `InputError` if they are no ground for a plan."""
    is_monitored = results.fate == Fate.monitored
    is_treated = results.fate == Fate.treated
    opened = results.opened[is_monitored]
    outcomes = int(results.had_onset[is_monitored].sum())
    if len(opened) < FEWEST_EPISODES or outcomes < FEWEST_OUTCOMES:
        raise InputError(
            f"the files have {len(opened):,} monitored episodes, {outcomes:,} with the outcome, and a plan "
            f"needs {FEWEST_EPISODES} and {FEWEST_OUTCOMES}: `calwatch replay` says what became of the rows"
        )
    if not RAREST <= outcomes / len(opened) <= 1 - RAREST:
        raise InputError(
            f"{outcomes:,} of {len(opened):,} episodes have the outcome, too near none or all to plan for"
        )
    days = float(np.ptp(opened)) / DAY
    per_day = daily_volume(opened)

    wander = None
    unknown: Literal["too_short", "too_thin"] | None = None
    # Episodes and volume, unlike the first and last dates, do not take a stray early row for a long history.
    if len(opened) / per_day < DAYS_TO_LEARN - 7:
        unknown = "too_short"
    else:
        # Under continuous follow-up the time before a treatment is charted too.
        is_charted = is_monitored | (is_treated & results.exposure.any(axis=1))
        wander = _wander_of(results, is_charted, results.had_onset & is_monitored)
        if wander == USUAL_WANDER and 7 * per_day * outcomes / len(opened) < FEWEST_OUTCOMES_A_WEEK:
            wander = None
            unknown = "too_thin"
    return History(
        days=round(days, 1),
        monitored=len(opened),
        outcomes=outcomes,
        treated=int(is_treated.sum()),
        monitored_per_day=round(per_day, 4),
        wander=wander.spread if wander else None,
        wander_memory_days=wander.memory if wander else None,
        wander_unknown=unknown,
    )


def with_prevalence(pool: AnyPool, prevalence: float) -> AnyPool:
    """Move all of a pool's log odds alike, so that this share of its episodes has the outcome."""
    log_odds = logit(bounded(pool.risk))

    def moved(shift: float) -> AnyPool:
        return replace(pool, risk=bounded(expit(log_odds + shift)))

    def excess(shift: float) -> float:
        return moved(shift).prevalence - prevalence

    if excess(-_FURTHEST_OFF) * excess(_FURTHEST_OFF) > 0:
        raise InputError(f"no scores like these would give the outcome to {prevalence:.1%} of the episodes")
    return moved(brentq(excess, -_FURTHEST_OFF, _FURTHEST_OFF, xtol=1e-4))


def _wander_of(results: Results, is_charted: NDArray[np.bool_], had_onset: NDArray[np.bool_]) -> Wander:
    """Estimate the wander from each day's outcomes, against those of like scores in the whole history."""
    observed = had_onset[is_charted].astype(np.float64)
    expected = _expected(results.first_risk[is_charted], results.predicted[is_charted], observed)
    residual = observed - expected
    # An outcome's variance is also the slope of its mean in the log odds, or in the log hazard.
    variance = expected * (residual @ residual) / expected.sum()
    days, day = np.unique(results.opened[is_charted] // DAY, return_inverse=True)
    information = np.bincount(day, variance).astype(np.float64)
    level = np.bincount(day, residual) / information.clip(1e-12)
    by_day = (days.astype(np.float64), level, information)
    return likeliest_wander(*by_day, steps=clear_steps(*by_day))


def _expected(risk: Floats, predicted: Floats, observed: Floats) -> Floats:
    """Scale the predicted outcomes to the observed ones within bands of risk.

    Otherwise a model with a wrong slope would seem to wander whenever its mix of patients did.
    """
    bands = int(np.clip(observed.sum() // _OUTCOMES_IN_A_BAND, 1, _MOST_BANDS))
    band = np.quantile(risk, np.arange(1, bands) / bands).searchsorted(risk)
    predicted = predicted.clip(1e-12)
    ratio = np.bincount(band, observed) / np.bincount(band, predicted).clip(1e-12)
    expected: Floats = predicted * ratio[band]
    return expected
