"""Whether a correction is precise enough to give, whether one is needed at all, and when that will be known.

Nothing here asks how well a line did on some of the patients, since waiting for it to do well would pick out
a run of luck again. Sizes are in the logarithm of the level.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy.special import ndtr

from calwatch.events.proof.recalibration import Outlook
from calwatch.events.times import DAY
from calwatch.findings.recalibration import FEWEST_OUTCOMES, NEXT_PATIENTS
from calwatch.monitoring.anchors.evidence import MATERIAL
from calwatch.monitoring.recalibration.choosing import Chosen
from calwatch.monitoring.recalibration.lasting import LastingLevel
from calwatch.monitoring.recalibration.line import FAR_SLOPE, FittedLine
from calwatch.review.cohort import Cohort
from calwatch.review.intervals import Z95, measure, rounded

Decision = Literal["correct", "not_needed", "within_doubt", "outcomes", "steadiness", "proof"]
"""To give a correction; to say that none is needed, or that treatment hides whether one is; or else what is
lacking, as in `TooSoon`."""

PROMISED_CHANCE = 0.8
"""How often the next patients should be within a tenth."""

# With this standard error in all, the next patients are within a tenth in 87% of runs. The margin is for a
# hospital that moves more than its weeks have yet shown.
_ALLOWED_ERROR = 0.066
# Where the hospital's own movement nearly uses that up, the fit's error may add this factor to it instead.
_ALLOWED_OVER_CEILING = 1.2
# However much it moves, the lasting level must itself be within a tenth four times in five.
_LARGEST_ERROR = 0.075
# And it never waits for a smaller error than this, which would take months and gain little.
_SMALLEST_ERROR = 0.045
# A level is surely wrong at this many standard errors. It is above 2 because people ask again and again.
_SURE = 2.5
# A slope that is materially off 1 is suspect at so many standard errors.
_SUSPECT_SLOPE = 2.0
# The pace of the outcomes is taken from at least so many of the latest.
_OUTCOMES_FOR_A_PACE = 50
# The waits that are tried, in days.
_WAITS = np.unique(np.geomspace(1, 3 * 365, 60).round()).tolist()


@dataclass(frozen=True)
class Readiness:
    """What the chosen episodes show, and how fast more of them come."""

    chosen: Chosen
    line: FittedLine | None
    """It is None until there are `FEWEST_OUTCOMES`."""
    lasting: LastingLevel
    outcomes_a_day: float
    own_variance: float
    """How far the next patients would stray even from a correction that is exactly right in the long run."""

    @classmethod
    def of(cls, chosen: Chosen, line: FittedLine | None) -> Self:
        """Weigh the chosen episodes. The monitor must have had an outcome, among those or earlier ones."""
        rows = chosen.rows
        latest = _latest(chosen)
        days = max(float(np.ptp(latest.opened)) / DAY, 1)
        risks = line.applied(rows.risk) if line else latest.risk
        response = 1 - float(risks @ risks / max(risks.sum(), 1e-9))
        dispersion = line.level_variance(rows.risk) * float(rows.outcome.sum()) if line else 1.0
        lasting = LastingLevel.of(rows, chosen.history, chosen.steps, dispersion, response)
        multiple = NEXT_PATIENTS / len(latest)
        outcomes = float(latest.outcome.sum())
        own_variance = lasting.movement_over(multiple * days) + response / (multiple * outcomes)
        return cls(chosen, line, lasting, outcomes / days, own_variance)

    def decision(self) -> Decision:
        """Decide on the episodes that there are."""
        return self._decide(self.lasting.variance, growth=1) if self.line else "outcomes"

    def days_to_wait(self) -> float | None:
        """Forecast the wait for an answer, if the estimates stay as they are. None is over three years."""
        newest = int(self.chosen.everything.opened.max())
        first_day = max(newest, self.chosen.start) / DAY
        outcomes = float(self.chosen.rows.outcome.sum())

        def has_answer(days: float) -> bool:
            then = outcomes + days * self.outcomes_a_day
            variance = self.lasting.variance_after(first_day, days, self.outcomes_a_day)
            decision = self._decide(variance, growth=then / max(outcomes, 1))
            return then >= FEWEST_OUTCOMES and decision in ("correct", "not_needed", "within_doubt")

        place = bisect_left(_WAITS, True, key=has_answer)
        return _WAITS[place] + first_day - newest / DAY if place < len(_WAITS) else None

    def outlook(self, *, is_offset_taken: bool) -> Outlook:
        """Say how well the line should hold, with or without the move to the lasting level."""
        bias = 0 if is_offset_taken else self.lasting.offset
        reach = Z95 * math.sqrt(self.lasting.variance)
        level = math.exp(self._log_level)
        # As for any level, the interval is widened by the doubt about what treatment has hidden.
        doubt = self.chosen.doubt
        in_all = self.lasting.variance + self.own_variance + (doubt / Z95) ** 2
        return Outlook(
            lasting_level=measure(
                level, level * math.exp(-reach) / (1 + doubt), level * math.exp(reach) / (1 - doubt)
            ),
            within_a_tenth=rounded(_chance_within_a_tenth(bias, in_all), 2),
            ceiling=rounded(_chance_within_a_tenth(0, self.own_variance), 2),
        )

    @property
    def _log_level(self) -> float:
        """The lasting level of the model's own risks."""
        rows = self.chosen.rows
        return math.log(rows.outcome.sum() / rows.predicted.sum()) + self.lasting.offset

    def _decide(self, variance: float, growth: float) -> Decision:
        """Decide as if the lasting level had this variance, and the outcomes were this many times as many."""
        in_all = max(_ALLOWED_ERROR**2, _ALLOWED_OVER_CEILING**2 * self.own_variance)
        allowed = min(max(in_all - self.own_variance, _SMALLEST_ERROR**2), _LARGEST_ERROR**2)
        if self.line is None:
            return "correct" if variance <= allowed else "outcomes"
        if variance > allowed:
            from_counts = self.line.level_variance(self.chosen.rows.risk) / growth
            return "outcomes" if from_counts > variance / 2 else "steadiness"

        slope = self.line.free_slope
        slope_errors = abs(slope - 1) / self.line.free_slope_error * math.sqrt(growth)
        is_slope_near = 1 / MATERIAL < slope < MATERIAL
        if not is_slope_near and slope_errors > FAR_SLOPE:
            return "correct"
        if _chance_within_a_tenth(self._log_level, variance) >= PROMISED_CHANCE:
            return "not_needed" if is_slope_near or slope_errors < _SUSPECT_SLOPE else "proof"
        if self._log_level**2 <= _SURE**2 * variance:
            return "proof"
        # Treatment under later scores can move a sound model's level this far, however many patients come.
        beyond_doubt = abs(self._log_level) - abs(
            math.log1p(math.copysign(self.chosen.doubt, self._log_level))
        )
        if beyond_doubt <= 0:
            return "within_doubt"
        return "correct" if beyond_doubt**2 > Z95**2 * variance else "proof"


def _latest(chosen: Chosen) -> Cohort:
    """Return the episodes that are fitted to or, while those have few outcomes, the latest of any."""
    if chosen.rows.outcome.sum() >= _OUTCOMES_FOR_A_PACE:
        return chosen.rows
    everything = chosen.everything
    first = np.sort(everything.opened[everything.outcome > 0])[-_OUTCOMES_FOR_A_PACE:][0]
    is_short = everything.outcome.sum() < _OUTCOMES_FOR_A_PACE
    return everything if is_short else everything.only(everything.opened >= first)


def _chance_within_a_tenth(mean: float, variance: float) -> float:
    """Return the chance that a level lies between 0.9 and 1.1, if its logarithm is normal.

    >>> round(_chance_within_a_tenth(0, 0.078**2), 2)
    0.8
    """
    low, high = ndtr((np.log([0.9, 1.1]) - mean) / math.sqrt(variance))
    return float(high - low)
