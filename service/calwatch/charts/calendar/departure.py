"""How the calibration stands away from its baseline, from the first change that is found until it passes."""

import math
from dataclasses import asdict, dataclass, field
from typing import Self

import numpy as np

from calwatch.charts.calendar.axes import Axes
from calwatch.charts.calendar.belief import Belief
from calwatch.charts.calendar.filter import FilterStep
from calwatch.charts.calendar.suspects import Suspects
from calwatch.charts.sample import Floats
from calwatch.storage import Header

# The smallest jump in the log odds that matters: a rise by half.
_SMALLEST = 0.4
# A change has passed once no jump is this many times likelier than one of the size that it surely had. That
# size counts as at least the smallest, and at most a doubling.
_ODDS_OF_HAVING_PASSED = 20
_DOUBLING = 0.7
# A change that seems to be over is this many times likelier to begin again than a new one is to begin.
_ODDS_OF_A_RELAPSE = 150
# It seems to be over while the jump and the wander together are less than this.
_NEARLY_OVER = 0.25
# A jump has turned into its opposite once it is so many standard errors on the other side.
_ERRORS_TO_THE_OPPOSITE = 2.75


@dataclass
class Departure:
    """The axes along which the calibration has jumped, and whether it has come back."""

    probes: dict[int, list[float]] = field(default_factory=dict)
    """For each axis, what turns the coefficients into the jump's size along it. The size is positive on the
    side of the baseline where the calibration was last known to be. The latest axis is last."""
    sign: float = 1.0
    """That side, for the latest axis."""
    last_affected: int = 0
    """The time at which the change most likely ended, if it has."""
    evidence_since: float = 0.0
    """The log likelihood ratio of the smallest change against none, since then. It is never above 0."""
    surest_size: float = _SMALLEST
    """The largest that the jump has been, less a standard error, by the outcomes since it was found."""

    def save(self) -> Header:
        return asdict(self) | {"probes": list(self.probes.items())}

    @classmethod
    def load(cls, saved: Header) -> Self:
        fields: Header = saved | {"probes": dict(saved["probes"])}
        return cls(**fields)

    def note(self, axis: int, probe: Floats, sign: float, time: int) -> None:
        """Record that at this time the calibration was on the side `sign` of the baseline, along an axis."""
        self.probes.pop(axis, None)
        self.probes[axis] = (probe * sign).tolist()
        self.sign = sign
        self.last_affected = time
        self.evidence_since = 0.0

    def follow(self, patterns: Floats, step: FilterStep, is_jump: Floats, time: int) -> None:
        """Keep track of how large the change has been, and of when it may have ended."""
        axis = next(reversed(self.probes))
        size, variance = _size(np.array(self.probes[axis]), step.before)
        self.surest_size = max(self.surest_size, size - math.sqrt(variance))

        evidence = step.evidence
        jump = (step.before.mean * is_jump) @ evidence.z
        smallest = patterns[axis] * (self.sign * _SMALLEST)
        beyond_baseline = evidence.residual + evidence.variance * jump
        self.evidence_since += float(smallest @ (beyond_baseline - smallest * evidence.variance / 2))
        if self.evidence_since >= 0:
            self.evidence_since = 0.0
            self.last_affected = time

    def expect_a_relapse(
        self, log_priors: Floats, suspects: Suspects, axes: Axes, wanders: dict[int, int], most_days: float
    ) -> None:
        """Raise the log prior of the same change beginning again, on days when it seemed to be over.

        Until it has passed, the filter is less sure of the baseline than it was. Without this, a needless
        alarm that nobody dismissed would hide a real change that came soon after it. `wanders` maps the
        place of each jump among the coefficients to that of its wander.
        """
        axis = next(reversed(self.probes))
        probe = np.zeros(suspects.mean.shape[1])
        probe[: len(self.probes[axis])] = self.probes[axis]
        probe[list(wanders.values())] = probe[list(wanders)]
        seemed_over = suspects.mean @ probe < _NEARLY_OVER
        is_a_relapse = seemed_over[:, None] & (axes.sizes * self.sign > 0)
        raised = log_priors[:, axis] + is_a_relapse * math.log(_ODDS_OF_A_RELAPSE)
        log_priors[:, axis] = np.minimum(raised, math.log(most_days))

    def has_passed(self, belief: Belief) -> bool:
        """Say whether, along every axis, no jump is now far likelier than one of the size that it had."""
        needed = math.log(_ODDS_OF_HAVING_PASSED)
        sizes = (_size(np.array(probe), belief) for probe in self.probes.values())
        was = min(self.surest_size, _DOUBLING)
        return all(was * (was / 2 - abs(size)) > needed * variance for size, variance in sizes)

    def turn(self, belief: Belief, time: int) -> float | None:
        """If the jump on the latest axis is now clearly on the other side, note that and return its size."""
        axis = next(reversed(self.probes))
        probe = np.array(self.probes[axis]) * self.sign
        size, variance = _size(probe, belief)
        if -self.sign * size < max(_SMALLEST / 2, _ERRORS_TO_THE_OPPOSITE * math.sqrt(variance)):
            return None
        self.note(axis, probe, -self.sign, time)
        return size


def _size(probe: Floats, belief: Belief) -> tuple[float, float]:
    """Return the size that a probe finds, and its variance. It knows nothing of later subgroups."""
    known = len(probe)
    variance = float(probe @ belief.covariance[:known, :known] @ probe)
    return float(probe @ belief.mean[:known]), max(0.0, variance)
