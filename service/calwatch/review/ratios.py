"""Levels: observed outcomes against predicted ones, and how sure that ratio is."""

import math
from typing import NamedTuple, Self

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.events.assessment import Level
from calwatch.events.output import Measure
from calwatch.events.times import from_micros
from calwatch.review.cohort import Cohort
from calwatch.review.intervals import Z95, rounded

# What a treatment hides after a later score is known only roughly. This factor on the doubt is what it
# took to cover the truth on simulated wards.
_DOUBT = 1.5
# Where the doubt passes this share of the predicted outcomes, no honest level exists.
_MOST_DOUBT = 0.65
_LEAST_DISPERSION = 0.05


class LevelSums(NamedTuple):
    """A cohort's observed and predicted outcomes, with how sure they are. Those of two cohorts add up."""

    episodes: float
    """The number that were followed untreated for any time."""
    observed: float
    predicted: float
    doubt: float
    """How far `predicted` may be out either way, because patients were treated under later scores."""
    excess_variance: float
    """The variance of `observed`, less that of a Poisson count."""

    @staticmethod
    def terms(rows: Cohort) -> list[Floats]:
        """Return what each episode adds to each of the sums."""
        predicted = rows.predicted
        # An outcome that is seen in full varies less than a Poisson count, and a hidden one adds variance.
        # A label is no chance, so it says nothing of either.
        is_chance = (rows.risk > 0) & (rows.risk < 1)
        excess_variance = predicted * predicted * is_chance * np.where(rows.hidden > 0, 1, -1)
        doubt = _DOUBT * (rows.last != rows.risk) * rows.last * rows.hidden * (1 - rows.hidden)
        return [rows.is_seen.astype(np.float64), rows.outcome, predicted, doubt, excess_variance]

    @classmethod
    def of(cls, rows: Cohort) -> Self:
        return cls(*(float(term.sum()) for term in cls.terms(rows)))

    @property
    def dispersion(self) -> float:
        """The variance of `observed` over that of a Poisson count."""
        return max(1 + self.excess_variance / max(self.predicted, 1e-9), _LEAST_DISPERSION)

    @property
    def is_honest(self) -> bool:
        """Whether the predicted outcomes are known well enough for a level to be given."""
        return self.predicted * _MOST_DOUBT > self.doubt

    @property
    def shown_predicted(self) -> float:
        """The predicted outcomes as they are shown. The level that is shown is `observed` over this."""
        return max(rounded(self.predicted, 3), 0.001)

    def interval(self) -> tuple[float, float]:
        """Return the level's 95% score interval, which is widened by the doubt."""
        pull = self.dispersion * Z95**2
        half = math.sqrt(pull * (self.observed + pull / 4))
        low = max(self.observed + pull / 2 - half, 0) / (self.predicted + self.doubt)
        high = (self.observed + pull / 2 + half) / (self.predicted - self.doubt)
        return low, high

    def measure(self) -> Measure:
        """Return the level with its 95% interval."""
        low, high = self.interval()
        value = rounded(self.observed / self.shown_predicted, 4)
        return Measure(value=value, low=rounded(low, 3), high=rounded(high, 3))


def level_of(rows: Cohort, min_cell: int) -> Level | None:
    """Return a cohort's level, or None with fewer than `min_cell` episodes or if treatment hides too much."""
    totals = LevelSums.of(rows)
    if totals.episodes < min_cell or not totals.is_honest:
        return None
    level = totals.measure()
    return Level(
        start=from_micros(rows.opened.min()),
        end=from_micros(rows.opened.max()),
        episodes=round(totals.episodes),
        observed=round(totals.observed),
        predicted=totals.shown_predicted,
        low=level.low,
        high=level.high,
    )


def is_hidden_by_treatment(rows: Cohort) -> bool:
    """Say whether the cohort has outcomes, but treatment hides too much for it to have a level."""
    return bool(rows.outcome.any()) and not LevelSums.of(rows).is_honest
