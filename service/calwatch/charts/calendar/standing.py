"""A change that the calendar chart has found: when it began, how it is allowed for, and when it has passed.

Once a change is found, the filter is given a jump of about its size. The chart then looks for further changes
from there, while the baseline stays as it was beneath the jump. The jump's size is learned from the outcomes
that come afterwards, since those that showed it were picked for being extreme.
"""

import math
from dataclasses import asdict, dataclass, field
from typing import Self

import numpy as np

from calwatch.charts.calendar.belief import Belief, Evidence
from calwatch.charts.sample import Floats
from calwatch.events.times import DAY
from calwatch.storage import Header

SMALLEST_CHANGE = 0.4
"""The smallest jump in the log odds that the chart looks for."""

# A change has passed once no jump is this many times likelier than the smallest one.
_ODDS_OF_HAVING_PASSED = 20
# A jump has turned into its opposite once it is so many standard errors on the other side.
_ERRORS_TO_THE_OPPOSITE = 3.5
# The prior standard deviations of the log odds before a change and after it, against what was expected.
_SPREAD_BEFORE = 0.15
_SPREAD_AFTER = 0.7


def likeliest_start(time: Floats, score: Floats, information: Floats) -> int:
    """Estimate when a change began, from each row's score and information along its axis.

    Each day's first row is weighed by its Bayes factor, and the time of the posterior median is returned.
    Rows of one day stay together, since onsets that have only a date all come after their time at risk.
    """
    firsts = np.flatnonzero(np.diff(-(-time // DAY), prepend=-1))
    score_before = (score.cumsum() - score)[firsts]
    information_before = (information.cumsum() - information)[firsts]
    log_factors = _log_factor(score_before, information_before, _SPREAD_BEFORE)
    log_factors += _log_factor(
        score.sum() - score_before, information.sum() - information_before, _SPREAD_AFTER
    )
    mass = np.exp(log_factors - log_factors.max()).cumsum()
    return int(time[firsts[mass.searchsorted(mass[-1] / 2)]])


def _log_factor(score: Floats, information: Floats, spread: float) -> Floats:
    """Return the log Bayes factor of a shift with a normal prior of this spread, against no shift."""
    precision = information + 1 / spread**2
    log_factor: Floats = (score**2 / precision - np.log(precision)) / 2
    return log_factor


@dataclass
class Departure:
    """How the calibration stands away from its baseline, from the first change found until it has passed."""

    probes: dict[int, list[float]] = field(default_factory=dict)
    """For each axis on which it has changed, what turns the coefficients into the jump's size along that
    axis. The size is positive in the direction for which someone was paged."""
    last_affected: int = 0
    """The time at which the change would most likely have ended, if it has."""
    evidence_since: float = 0.0
    """The log likelihood ratio of the smallest change against none, since then. It is never above 0."""

    def save(self) -> Header:
        return asdict(self) | {"probes": list(self.probes.items())}

    @classmethod
    def load(cls, saved: Header) -> Self:
        return cls(**saved | {"probes": dict(saved["probes"])})

    def note(self, axis: int, probe: Floats, time: int) -> None:
        """Record a jump along an axis at a time. The axis becomes the latest."""
        self.probes.pop(axis, None)
        self.probes[axis] = probe.tolist()
        self.last_affected = time
        self.evidence_since = 0.0

    def follow(self, patterns: Floats, evidence: Evidence, jump: Floats, sign: float, time: int) -> None:
        """Keep track of when the change may have ended. `jump` is what it added to each row's log odds."""
        pattern = patterns[next(reversed(self.probes))] * (sign * SMALLEST_CHANGE)
        beyond_baseline = evidence.residual + evidence.variance * jump
        self.evidence_since += float(pattern @ beyond_baseline - (pattern * pattern) @ evidence.variance / 2)
        if self.evidence_since >= 0:
            self.evidence_since = 0.0
            self.last_affected = time

    def has_passed(self, belief: Belief) -> bool:
        """Say whether, along every axis, no jump is now far likelier than the smallest that matters."""
        needed = math.log(_ODDS_OF_HAVING_PASSED)
        return all(
            SMALLEST_CHANGE * (SMALLEST_CHANGE / 2 - abs(size)) > needed * variance
            for size, variance in self._sizes(belief).values()
        )

    def reversed_axis(self, belief: Belief) -> int | None:
        """Find an axis along which the jump has clearly become the opposite of what was paged."""
        for axis, (size, variance) in self._sizes(belief).items():
            if -size > max(SMALLEST_CHANGE / 2, _ERRORS_TO_THE_OPPOSITE * math.sqrt(variance)):
                return axis
        return None

    def _sizes(self, belief: Belief) -> dict[int, tuple[float, float]]:
        """Return the jump's size along each axis, with its variance."""
        sizes = {}
        for axis, numbers in self.probes.items():
            probe = np.array(numbers)
            known = len(probe)  # Subgroups may have been added since.
            variance = probe @ belief.covariance[:known, :known] @ probe
            sizes[axis] = (float(probe @ belief.mean[:known]), max(0.0, float(variance)))
        return sizes
