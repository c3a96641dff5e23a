"""The earlier batches at which the calibration may have jumped, and the evidence for each.

The filter follows the data, so it takes up part of any jump, and more of it with every batch. What is left
for the residuals to show is known exactly, given the jump's start and axis. Summing the residuals with those
weights gives the likelihood ratio of the jump, with the calibration, the seasons and the wander integrated
out. So the fit cannot swallow a change: see Willsky and Jones (1976).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.calendar.axes import Axes
from calwatch.charts.calendar.belief import Belief, Evidence, Passage
from calwatch.charts.families.family import Singles
from calwatch.charts.sample import Floats
from calwatch.events.times import DAY
from calwatch.storage import Arrays

# So many of the latest batches are all suspects. Half as many are kept from each doubling of the age before.
_DENSITY = 6
# No suspect is kept for longer than this.
_OLDEST = 730 * DAY
# A suspect of this age in days has a quarter of its full weight. The many young ones would otherwise use up
# the budget, and a page that comes a day sooner is worth less than a change that is not missed.
_YOUNG = 12
# A batch within one instant still counts for this many days.
_FEWEST_DAYS = 1e-3
# The powers and the factorials of a cumulant generating function's second, third and fourth terms.
_POWERS = np.array([[2], [3], [4]])
_FACTORIALS = np.array([[2], [6], [24]])


class Leader(NamedTuple):
    """The jump for which the evidence is strongest."""

    statistic: float
    suspect: int
    axis: int
    sign: float


@dataclass
class Suspects:
    """Each array has a row for each suspect, in no order, and from `score` on a column for each axis."""

    number: NDArray[np.int64]
    """How many batches came before the suspect's, since the suspects were last cleared."""
    start: NDArray[np.int64]
    """The time of its batch's first row."""
    days: Floats
    """The days that it stands for, which are its prior weight. It takes over those of dropped neighbours."""
    mean: Floats
    covariance: Floats
    """With `mean`, the belief just before its batch, which no later jump has touched."""
    score: Floats
    """The weighted sum of the residuals since."""
    cumulants: Floats
    """The score's second, third and fourth cumulants if nothing has changed, along a last dimension."""
    taken_up: Floats
    """How far a jump of one unit would have moved each of the filter's coefficients by now."""
    redrawn: Singles
    """The score in each of the bootstrap's sequences, along a last dimension."""

    @classmethod
    def none(cls, axes: int, coefficients: int, sequences: int) -> Self:
        return cls(
            number=np.empty(0, np.int64),
            start=np.empty(0, np.int64),
            days=np.empty(0),
            mean=np.empty((0, coefficients)),
            covariance=np.empty((0, coefficients, coefficients)),
            score=np.empty((0, axes)),
            cumulants=np.empty((0, axes, 3)),
            taken_up=np.empty((0, axes, coefficients)),
            redrawn=np.empty((0, axes, sequences), np.float32),
        )

    def save(self) -> Arrays:
        return dict(vars(self))

    def open(self, start: int, days: float, belief: Belief, passage: Passage) -> None:
        """Add a suspect for the batch that comes next, which `belief` predicts after this `passage`."""
        number = int(self.number.max()) + 1 if len(self.number) else 0
        slot = self._free_slot(number, start)
        self.taken_up *= passage.kept
        for sums in (self.score, self.cumulants, self.taken_up, self.redrawn):
            sums[slot] = 0
        self.number[slot] = number
        self.start[slot] = start
        self.days[slot] = max(days, _FEWEST_DAYS)
        self.mean[slot] = belief.mean
        self.covariance[slot] = belief.covariance

    def weigh(self, patterns: Floats, evidence: Evidence, after: Belief, risk: Floats | None) -> Floats:
        """Add a batch's evidence to every suspect. `after` is the belief given it.

        `risk` is the chance of each outcome, or None if outcomes are counts. Returns the weight that each
        suspect and axis puts on each row's residual.
        """
        z, residual, variance = evidence
        shape = self.score.shape
        taken_up = self.taken_up.reshape(-1, len(z))
        # What a jump of one unit would leave in each row's residual, before this batch is taken up and after.
        left = (patterns - (taken_up @ z).reshape(*shape, -1)).reshape(len(taken_up), -1)
        informed = left * variance
        now_taken_up = (informed @ z.T) @ after.covariance
        weights = left - now_taken_up @ z
        taken_up += now_taken_up

        third = variance if risk is None else variance * (1 - 2 * risk)
        fourth = variance if risk is None else variance * (1 - 6 * risk * (1 - risk)).clip(0)
        squares = weights * weights
        cumulants = self.cumulants.reshape(-1, 3)
        cumulants[:, 0] += np.einsum("ij,ij->i", informed, weights)
        cumulants[:, 1] += (squares * weights) @ third
        cumulants[:, 2] += (squares * squares) @ fourth
        self.score += (weights @ residual).reshape(shape)
        return weights

    def log_priors(self, axes: Axes, now: int, most_days: float) -> Floats:
        """Return the log prior weight of each suspect, axis and size. None counts for over `most_days`."""
        age = (now - self.start) / DAY + 1
        days = np.minimum(self.days[:, None], np.minimum(axes.most_days, most_days))
        weights = days * ((age / (age + _YOUNG)) ** 2)[:, None]
        log_priors: Floats = np.log(weights)[:, None] + axes.log_priors
        return log_priors

    def leader(self, sizes: Floats, log_priors: Floats, tolerated: float) -> Leader:
        """Find the largest log likelihood ratio, with the log of its prior weight added.

        Each size lies beyond the `tolerated` one, and is compared with that rather than with no change.
        """
        nearest = np.sign(sizes) * tolerated
        # The cumulants keep the ratio honest where a batch has few outcomes, and so is far from normal.
        series = ((nearest + sizes) ** _POWERS - nearest**_POWERS) / _FACTORIALS
        ratios = self.score[..., None] * sizes - self.cumulants @ series + log_priors
        suspect, axis, size = np.unravel_index(ratios.argmax(), ratios.shape)
        sign = math.copysign(1, sizes[size])
        return Leader(float(ratios[suspect, axis, size]), int(suspect), int(axis), sign)

    def latest_before(self, time: int) -> int:
        """Find the latest suspect that began at or before a time, or else the earliest of all."""
        in_order = np.argsort(self.number)
        return int(in_order[max(0, int(self.start[in_order].searchsorted(time, "right")) - 1)])

    def belief_before(self, suspect: int) -> Belief:
        return Belief(self.mean[suspect].copy(), self.covariance[suspect].copy())

    def make_room(self, axes: int, variances: Floats) -> None:
        """Add some axes at the end, and coefficients with these prior variances."""
        more = len(variances)
        self.mean = np.pad(self.mean, ((0, 0), (0, more)))
        self.covariance = np.pad(self.covariance, ((0, 0), (0, more), (0, more)))
        self.covariance[:, -more:, -more:] = np.diag(variances)
        self.score = np.pad(self.score, ((0, 0), (0, axes)))
        self.cumulants = np.pad(self.cumulants, ((0, 0), (0, axes), (0, 0)))
        self.taken_up = np.pad(self.taken_up, ((0, 0), (0, axes), (0, more)))
        self.redrawn = np.pad(self.redrawn, ((0, 0), (0, axes), (0, 0)))

    def _free_slot(self, number: int, time: int) -> int:
        """Drop the suspect whose turn it is, or else one that is too old, or else add a row to each array.

        A suspect whose number is an odd multiple of 2^k is kept for `_DENSITY` times 2^k batches. That
        depends on no outcome, so the bootstrap's sequences can have the same suspects.
        """
        numbers = self.number.tolist()
        due = number - _DENSITY * (number & -number)
        if due > 0 and due in numbers:
            slot: int = numbers.index(due)
            if earlier := [other for other in numbers if other < due]:
                self.days[numbers.index(max(earlier))] += self.days[slot]
            return slot
        if numbers and self.start.min() < time - _OLDEST:
            return int(self.start.argmin())
        for name, array in vars(self).items():
            setattr(self, name, np.concatenate([array, np.zeros((1, *array.shape[1:]), array.dtype)]))
        return len(numbers)
