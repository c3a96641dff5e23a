"""The simulated hospital's patients, with their true inputs and those that were logged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter
from scipy.special import expit, logit

from calwatch.charts.sample import Floats
from calwatch.simulation.features.days import Days
from calwatch.simulation.features.inputs import PANELS, TRAITS, Input, Values
from calwatch.simulation.ordinary import UNITS, weekly_wander
from calwatch.simulation.ward import Mask

PRODUCERS = ("north", "south", "east")
STAY_HOURS = 48

_PRODUCER_SHARES = (0.45, 0.3, 0.25)
_ILLNESS_BY_UNIT = np.array([-0.3, 0.15, 0, 0.35, -0.2])
_BLANK_LOG_ODDS_BY_UNIT = np.array([0.4, -0.2, 0, -0.5, 0.3])
_BLANK_LOG_ODDS_ON_A_DAY_OFF = 0.7
_BLANK_LOG_ODDS_BY_ILLNESS = -0.6
_CORRELATION_OF_SCORES = 0.8
# Lots of reagent and habits of measuring move each measurement by this many standard deviations.
_WANDER_OF_MEASUREMENTS = 0.03
# Each producer's instruments have always differed from the others' by about this much.
_BIAS_OF_A_PRODUCER = 0.1


@dataclass
class LoggedPatients:
    """Patients in the order of admission, before they are scored. A cause changes them in place.

    An array with two axes has a row for each patient and a column for each of their scores.
    """

    scored: Floats
    """The day of each score, with its fraction. The first is on admission."""
    unit: NDArray[np.intp]
    """Each patient's place in `UNITS`."""
    producer: NDArray[np.intp]
    """Each patient's place in `PRODUCERS`."""
    true: dict[str, Values]
    """What each input really is, whether or not it was measured."""
    logged: dict[str, Values]
    """What the model is given."""
    spellings: dict[str, list[str]]
    """The text of each category's values, by their places."""
    unexplained: Floats
    """What is added to the true log odds, beyond what the inputs explain."""
    is_new_version: Mask
    """Whether a score comes from a second version of the model."""

    @classmethod
    def draw(
        cls,
        rng: np.random.Generator,
        days: Days,
        inputs: Sequence[Input],
        *,
        a_day: float,
        unit_shares: Sequence[float],
        scores_in_a_stay: int,
    ) -> Self:
        """Draw `a_day` patients on an average day."""
        day = np.arange(len(days.volume)).repeat(rng.poisson(a_day * days.volume / days.volume.mean()))
        count = len(day)
        admitted = np.sort(day + rng.random(count))
        scored = admitted[:, None] + np.arange(scores_in_a_stay) * STAY_HOURS / 24 / scores_in_a_stay
        unit = rng.choice(len(UNITS), count, p=unit_shares)
        producer = rng.choice(len(PRODUCERS), count, p=_PRODUCER_SHARES)

        shocks = rng.standard_normal(scored.shape)
        shocks[:, 1:] *= math.sqrt(1 - _CORRELATION_OF_SCORES**2)
        illness = lfilter([1], [1, -_CORRELATION_OF_SCORES], shocks)
        illness = (illness + (days.illness[day] + _ILLNESS_BY_UNIT[unit])[:, None]).astype(np.float32)
        traits = {trait: rng.standard_normal(count, np.float32) for trait in TRAITS}

        off = days.off.take(scored.astype(np.intp), mode="clip")
        blank_log_odds = _BLANK_LOG_ODDS_ON_A_DAY_OFF * off + _BLANK_LOG_ODDS_BY_ILLNESS * illness
        blank_log_odds += _BLANK_LOG_ODDS_BY_UNIT[unit, None]
        is_blank = {
            panel: rng.random((count, 1)) < expit(logit(usual) + blank_log_odds)
            for panel, usual in PANELS.items()
        }

        true = {}
        logged = {}
        for one in inputs:
            trait, loading = one.trait
            by_day = one.winter * days.winter + one.day_off * days.off
            by_producer = np.zeros(len(PRODUCERS))
            if one.panel:
                by_day += weekly_wander(rng, len(by_day), _WANDER_OF_MEASUREMENTS, memory=30)
                by_producer = rng.normal(0, _BIAS_OF_A_PRODUCER, len(PRODUCERS))
            steady = (by_day[day] + by_producer[producer] + loading * traits[trait]).astype(np.float32)
            # Vital signs are taken afresh for each score. Other inputs move only with the illness.
            noise = rng.standard_normal(scored.shape if one.panel == "vitals" else (count, 1), np.float32)
            hidden = steady[:, None] + math.sqrt(1 - one.illness**2 - loading**2) * noise
            can_change = one.panel is not None or one.name in ("oxygen", "alertness")
            hidden = hidden + one.illness * (illness if can_change else illness[:, :1])
            true[one.name] = one.values(np.broadcast_to(hidden, scored.shape))
            logged[one.name] = true[one.name].copy()
            if one.panel:
                logged[one.name][is_blank[one.panel]] = np.nan

        spellings = {one.name: [text for text, _ in one.shares] for one in inputs if one.shares}
        unexplained = np.zeros(scored.shape)
        return cls(scored, unit, producer, true, logged, spellings, unexplained, np.zeros(scored.shape, bool))

    def scores_from(self, day: float, by: str | None = None, group: str | None = None) -> Mask:
        """Mark the scores from a day on: everyone's, or those of one `unit` or one `producer`."""
        marks = self.scored >= day
        if by == "unit":
            marks &= (self.unit == UNITS.index(str(group)))[:, None]
        if by == "producer":
            marks &= (self.producer == PRODUCERS.index(str(group)))[:, None]
        return marks

    def new_category(self, name: str, text: str) -> int:
        """Give a categorical input a further value, and return its place."""
        self.spellings[name].append(text)
        return len(self.spellings[name]) - 1
