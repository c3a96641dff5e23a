"""A sound model on a ward whose patients differ with the weekday, the season and the day itself."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit, logit

from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.simulation.stays import RescoredWard, scored_once
from calwatch.simulation.ward import Ward

COVARIATE = "age"
_HOLIDAYS_A_YEAR = 9


@dataclass(frozen=True)
class SeasonalWard:
    """Swings in case mix are in log odds, whose standard deviation among patients is 1."""

    admissions: float
    """On a weekday."""
    weekend_volume: float = 0.6
    """As a share of that. A holiday is like a weekend."""
    weekend_mix: float = 0.3
    winter_volume: float = 0.2
    winter_mix: float = 0.25
    daily_mix: float = 0.05
    """The standard deviation of a swing that lasts a few days."""
    zeros: float = 0
    """Risks below this are reported as 0."""
    is_rescored: bool = False

    def facts(self, rng: np.random.Generator, days: int, rules: Rules) -> Facts:
        """From a random time of year. 3% of weekday scores lack the covariate, and 15% of the rest."""
        day = np.arange(days)
        is_off = (day % 7 >= 5) | (rng.random(days) < _HOLIDAYS_A_YEAR / 365)
        winter = np.cos(2 * np.pi * (day / 365 + rng.random()))
        wander = lfilter([0.6 * self.daily_mix], [1, -0.8], rng.standard_normal(days))
        volume = (
            self.admissions * np.where(is_off, self.weekend_volume, 1) * (1 + self.winter_volume * winter)
        )
        own = day.repeat(rng.poisson(volume))
        mix = (self.weekend_mix * is_off + self.winter_mix * winter + wander)[own]
        if self.is_rescored:
            stays = RescoredWard(-6.75 + mix, noise=0.6, trust=0.08, going_home=0.02, every=4).admit(
                rng, len(own)
            )
            stays = replace(stays, risk=expit(logit(stays.risk) + mix[stays.scored_stay]))
        else:
            ward = Ward(-2.3 + mix, 1, trust=1, eagerness=1)
            log_odds = ward.predict(rng, len(own))
            stays = scored_once(rng, expit(log_odds), np.where(ward.treat(rng, log_odds), 0, np.inf), 48)
        facts = stays.facts(own * DAY + rng.integers(DAY, size=len(own)), rules)
        scores = np.flatnonzero(facts.code == rules.model)
        facts.value[scores] *= facts.value[scores] >= self.zeros
        has = rng.random(len(own)) > np.where(is_off[own], 0.15, 0.03)
        texts = np.array(["", *(f'{{"{COVARIATE}":{age}.0}}' for age in range(20, 90))], object)
        facts.covariates[scores] = texts[has * rng.integers(1, len(texts), len(own))][stays.scored_stay]
        return facts
