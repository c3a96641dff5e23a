"""Weights that also allow for what a challenger knows, and the live score does not.

Clinicians never see a challenger's score, but they may see what it rests on, such as a lactate. The untreated
are then those to whom it gives the lower risks. So the odds of being hidden, or under continuous follow-up
the hazard, are tilted until the seen stand for everybody in this too (Deville and Särndal, 1992).
"""

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.review.scores import ScoreBins
from calwatch.review.tallies import Mask, Places, over, totals

# A challenger knows nothing more if its log odds vary by less than this among like live scores.
_LEAST_SPREAD = 0.05
_FURTHEST = 3.0
# With no evidence there is no tilt. This much information holds it there.
_PULL = 10.0
_LONGEST_STEP = 0.25
_ERROR = 1e-3
_MOST_STEPS = 12
_HIGHEST_HAZARD = 20


def surprises(stratum: Places, live: ScoreBins, rival: ScoreBins, among: Mask) -> Floats:
    """Return by how many standard deviations each challenger's score is above those at a like live score."""
    alike = stratum * live.count + live.places
    gap = (rival.log_odds - live.log_odds) * among
    gap -= over(totals(alike, gap), totals(alike, among))[alike]
    gap *= among
    spread = np.sqrt(over(totals(stratum, gap * gap), totals(stratum, among)))
    gap *= over(np.ones(len(spread)), spread * (spread >= _LEAST_SPREAD))[stratum]
    return gap.clip(-_FURTHEST, _FURTHEST, out=gap)


def tilted(weight: Floats, surprise: Floats, stratum: Places, *, over_time: bool) -> Floats:
    """Tilt each stratum's weights so that they keep their sum, and give `surprise` the sum that it has.

    `over_time` says that a weight is exp of a hazard, and not 1 plus some odds.
    """
    movable = np.flatnonzero(weight > 1)
    if not len(movable) or not surprise.any():
        return weight
    strata = int(stratum.max()) + 1
    lacking = totals(stratum, (1 - weight) * surprise, strata)
    part = stratum[movable]
    x = surprise[movable]
    before = weight[movable]
    hiding = np.log(before) if over_time else before - 1
    theta = np.zeros((2, strata))
    after = before
    scaled = hiding
    for _ in range(_MOST_STEPS):
        # This is Newton's method for an intercept and a slope in every stratum at once.
        change = after - before
        miss = -totals(part, change, strata) - _PULL * theta[0]
        miss_x = lacking - totals(part, change * x, strata) - _PULL * theta[1]
        rate = scaled * after if over_time else scaled
        flat = totals(part, rate, strata) + _PULL
        mixed = totals(part, rate * x, strata)
        steep = totals(part, rate * x * x, strata) + _PULL
        step = np.array([steep * miss - mixed * miss_x, flat * miss_x - mixed * miss])
        step /= flat * steep - mixed * mixed
        length = np.abs(step).max(axis=0)
        if length.max() < _ERROR:
            break
        theta += step / (length / _LONGEST_STEP).clip(1)
        scaled = hiding * np.exp(theta[0][part] + theta[1][part] * x)
        after = np.exp(scaled.clip(max=_HIGHEST_HAZARD)) if over_time else 1 + scaled
    found = weight.copy()
    found[movable] = after
    return found
