"""Weights that also allow for what a challenger knows, and the live score does not.

Clinicians never see a challenger's score, but they may see what it rests on, such as a lactate. The untreated
are then those to whom it gives the lower risks. So the odds of being hidden, or under continuous follow-up
the hazard, are tilted by how far the challenger departs from the live score.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import exprel

from calwatch.charts.sample import Floats
from calwatch.review.scores import ScoreBins
from calwatch.review.tallies import Mask, Places, over, totals
from calwatch.review.weights.weighing import Survival

# A challenger knows nothing more if its log odds vary by less than this among like live scores.
_LEAST_SPREAD = 0.05
_FURTHEST = 3.0
# With no evidence there is no tilt. This much information holds it there.
_PULL = 10.0
_LONGEST_STEP = 0.25
_ERROR = 1e-3
_MOST_STEPS = 12
# No tilt takes a stay's hazard past this, which is a weight of about 50.
_HIGHEST_HAZARD = 4


def surprises(stratum: Places, live: ScoreBins, rival: ScoreBins, among: Mask) -> Floats:
    """Return by how many standard deviations each challenger's score is above those at a like live score."""
    alike = stratum * live.count + live.places
    gap = (rival.log_odds - live.log_odds) * among
    gap -= over(totals(alike, gap), totals(alike, among))[alike]
    gap *= among
    spread = np.sqrt(over(totals(stratum, gap * gap), totals(stratum, among)))
    gap *= over(np.ones(len(spread)), spread * (spread >= _LEAST_SPREAD))[stratum]
    return gap.clip(-_FURTHEST, _FURTHEST, out=gap)


def tilted_windows(weight: Floats, surprise: Floats, stratum: Places) -> Floats:
    """Tilt each stratum's weights so that they keep their sum, and give `surprise` the sum that it has.

    This is the calibration of Deville and Särndal (1992).
    """
    movable = np.flatnonzero(weight > 1)
    if not len(movable) or not surprise.any():
        return weight
    odds = weight[movable] - 1

    def misses(factor: Floats) -> tuple[Floats, Floats]:
        return odds * (1 - factor), odds * factor

    lacking = totals(stratum, (1 - weight) * surprise)
    found = weight.copy()
    found[movable] = 1 + odds * _factors(stratum[movable], surprise[movable], lacking, misses)
    return found


def tilted_stays(survival: Survival, is_hidden: Mask, among: Mask, surprise: Floats, part: Places) -> Floats:
    """Return the inverse of each stay's chance of getting as far as it did, given its `surprise` too.

    In each part, the hazard's factor is the most likely one, given who was hidden and when. Balancing the
    stays that end untreated would not do: the long ones are too few where it matters, and weigh too much.
    """
    movable = np.flatnonzero(among & (survival.passed * survival.failed > 1))
    if not len(movable) or not surprise.any():
        return survival.passed
    passed = np.log(survival.passed[movable])
    hidden = np.flatnonzero(is_hidden[movable])
    failed = np.log(survival.failed[movable[hidden]])

    def scores(factor: Floats) -> tuple[Floats, Floats]:
        """Return the slope and the curvature of each stay's log likelihood, in the log of its factor."""
        curvature = passed * factor
        slope = -curvature
        # This is 1 for a treatment in the course of time, and less for one at an instant that few get past.
        at_instant = failed * factor[hidden]
        event = 1 / exprel(at_instant)
        slope[hidden] += event
        curvature[hidden] += event * (at_instant + event - 1)
        return slope, curvature

    untilted, _ = scores(np.ones(len(movable)))

    def misses(factor: Floats) -> tuple[Floats, Floats]:
        slope, curvature = scores(factor)
        return slope - untilted, curvature

    lacking = totals(part[movable], untilted * surprise[movable])
    hazard = passed * _factors(part[movable], surprise[movable], lacking, misses)
    found = survival.passed.copy()
    found[movable] = np.exp(hazard.clip(max=passed.clip(_HIGHEST_HAZARD)))
    return found


def _factors(
    part: Places, x: Floats, lacking: Floats, misses: Callable[[Floats], tuple[Floats, Floats]]
) -> Floats:
    """Find factors exp(a + b x), with an a and a b for each part, by Newton's method.

    `misses` gives each entry's miss under some factors, and how fast that falls with the log of its factor.
    Each part's misses must add up to 0, and their products with `x` to minus what is `lacking`.
    """
    parts = len(lacking)
    theta = np.zeros((2, parts))
    factor = np.ones(len(x))
    for _ in range(_MOST_STEPS):
        missed, rate = misses(factor)
        miss = totals(part, missed, parts) - _PULL * theta[0]
        miss_x = lacking + totals(part, missed * x, parts) - _PULL * theta[1]
        flat = totals(part, rate, parts) + _PULL
        mixed = totals(part, rate * x, parts)
        steep = totals(part, rate * x * x, parts) + _PULL
        step = np.array([steep * miss - mixed * miss_x, flat * miss_x - mixed * miss])
        step /= flat * steep - mixed * mixed
        length = np.abs(step).max(axis=0)
        if length.max() < _ERROR:
            break
        theta += step / (length / _LONGEST_STEP).clip(1)
        factor = np.exp(theta[0][part] + theta[1][part] * x)
    return factor
