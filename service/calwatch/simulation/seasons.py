"""A sound model on a ward whose patients differ with the weekday, the season and the day itself."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit, logit

from calwatch.charts.sample import Floats
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.simulation.stays import RescoredWard, Stays, scored_once
from calwatch.simulation.ward import Ward

COVARIATE = "age"
"""The name of the one covariate that the scores have."""
_HOLIDAYS_A_YEAR = 9


@dataclass(frozen=True)
class SeasonalWard:
    """A ward whose volume and case mix swing, although its model stays right.

    Swings in case mix are in log odds, whose standard deviation among patients is 1.
    """

    admissions: float
    """The mean number of admissions on a weekday."""
    weekend_volume: float = 0.6
    """The admissions on a day of the weekend or a holiday, as a share of those on a weekday."""
    weekend_mix: float = 0.3
    """How much higher the log odds are on such a day."""
    winter_volume: float = 0.2
    """The share by which admissions rise in midwinter, and fall in midsummer."""
    winter_mix: float = 0.25
    """How far the log odds rise in midwinter, and fall in midsummer."""
    daily_mix: float = 0.05
    """The standard deviation of a swing in the log odds that lasts a few days."""
    zeros: float = 0
    """Risks below this are reported as 0."""
    is_rescored: bool = False
    """Whether patients are scored every four hours, and not just once."""

    def facts(self, rng: np.random.Generator, days: int, rules: Rules) -> Facts:
        """Draw the ward's events for so many days, from a random time of year.

        The covariate is missing for 3% of the patients who are admitted on a weekday, and 15% of the rest.
        """
        day = np.arange(days)
        is_day_off = (day % 7 >= 5) | (rng.random(days) < _HOLIDAYS_A_YEAR / 365)
        winter = np.cos(2 * np.pi * (day / 365 + rng.random()))
        # An AR(1) process with a correlation of 0.8, whose standard deviation comes to `daily_mix`.
        swing = lfilter([0.6 * self.daily_mix], [1, -0.8], rng.standard_normal(days))
        share_of_weekday = np.where(is_day_off, self.weekend_volume, 1)
        volume = self.admissions * share_of_weekday * (1 + self.winter_volume * winter)
        mix = self.weekend_mix * is_day_off + self.winter_mix * winter + swing

        admitted_on = day.repeat(rng.poisson(volume))
        count = len(admitted_on)
        stays = self._stays(rng, mix[admitted_on])
        facts = stays.facts(admitted_on * DAY + rng.integers(DAY, size=count), rules)
        scores = np.flatnonzero(facts.code == rules.model)
        facts.value[scores] *= facts.value[scores] >= self.zeros

        # The first text is for a missing covariate.
        texts = np.array(["", *(f'{{"{COVARIATE}":{age}.0}}' for age in range(20, 90))], object)
        has_covariate = rng.random(count) > np.where(is_day_off[admitted_on], 0.15, 0.03)
        text_of_stay = texts[has_covariate * rng.integers(1, len(texts), count)]
        facts.covariates[scores] = text_of_stay[stays.scored_stay]
        return facts

    def _stays(self, rng: np.random.Generator, mix: Floats) -> Stays:
        """Draw a stay for each patient. `mix` moves both their true risk and what the model predicts."""
        if self.is_rescored:
            rescored = RescoredWard(-6.75 + mix, noise=0.6, trust=0.08, going_home=0.02, every=4)
            stays = rescored.admit(rng, len(mix))
            return replace(stays, risk=expit(logit(stays.risk) + mix[stays.scored_stay]))
        ward = Ward(-2.3 + mix, 1, trust=1, eagerness=1)
        log_odds = ward.predict(rng, len(mix))
        treated = np.where(ward.treat(rng, log_odds), 0, np.inf)
        return scored_once(rng, expit(log_odds), treated, window=48)
