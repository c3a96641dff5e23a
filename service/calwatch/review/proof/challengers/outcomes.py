"""The outcome of each first window had nobody been treated, worked out so that it favours neither model.

The review's own curve knows only the live score, so it would fill hidden outcomes with the live model's view.
This curve knows both. Each seen episode adds its weight times its departure from it (Robins, Rotnitzky and
Zhao, 1994), which is right if treatment follows the live model or if the curve is right.

That fails under continuous follow-up, where an onset ends the chance of being treated, so that who is seen
depends on the outcome. There the weighted cases stand alone, since they need no weight past their onset.
"""

import numpy as np
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.review.follow_up import follows_stays
from calwatch.review.population import Population
from calwatch.review.proof.challengers.pairing import PairedScores
from calwatch.review.proof.challengers.tilting import surprises, tilted_stays, tilted_windows
from calwatch.review.scores import ScoreBins
from calwatch.review.tallies import Places, crossed, over, totals
from calwatch.review.weights.weighing import Weighing

# With no evidence, the curve lies midway between the two models. This much information holds it there.
_MIDWAY = np.array([0, 0.5, 0.5])
_PULL = 1.0
# For the fit, so many of a score's narrow bins are joined.
_JOINED_BINS = 4
_ERROR = 1e-6
_MOST_STEPS = 30


def first_windows(
    population: Population, pairing: PairedScores, live: ScoreBins, rival: ScoreBins
) -> Weighing:
    """Weigh the compared episodes, so that each counts once, and its `cases` estimates its own outcome."""
    weighing = population.weighing
    is_compared = pairing.is_compared
    is_seen = weighing.is_seen & is_compared
    is_case = weighing.is_case & is_compared
    over_time = follows_stays(population.monitor)
    if over_time:
        is_case &= population.rows.window_onset
    total = is_compared.astype(np.float64)
    quarter = population.months.periods("quarter")
    quarter = (quarter - quarter[:1])[population.months.places]
    stratum, _ = crossed([quarter, population.versions.places])
    weight = weighing.weight * is_compared
    unevenness = weighing.unevenness * is_compared
    is_blind = weighing.is_blind & is_compared
    is_weighed = is_compared & ~is_blind
    # With nobody hidden there is nothing to tilt.
    if not weighing.is_plain:
        surprise = surprises(stratum, live, rival, is_weighed)
        if weighing.survival:
            # Clinicians may weigh what else they see differently once a patient is flagged.
            part = 2 * stratum + (pairing.live >= population.threshold)
            weight = tilted_stays(weighing.survival, ~is_seen, is_weighed, surprise, part) * is_seen
        else:
            weight = tilted_windows(weight, surprise, stratum)
            unevenness = weight * (weight - 1)
    cases = weight * is_case
    stands_for = is_weighed.astype(np.float64) if over_time else weight
    expected = _fitted_risks(stratum, live, rival, stands_for, cases) * total
    cases += (total - stands_for) * expected
    return Weighing(
        is_counted=is_compared,
        is_seen=is_seen,
        is_case=is_case,
        weight=weight,
        total=total,
        cases=cases,
        first_window_cases=cases,
        flag_weight=total,
        unevenness=unevenness,
        expected=expected,
        is_blind=is_blind,
        doubt=weighing.doubt * is_compared,
    )


def _fitted_risks(
    stratum: Places, live: ScoreBins, rival: ScoreBins, weight: Floats, cases: Floats
) -> Floats:
    """Fit a logistic regression on both models' log odds in each stratum, and return each episode's risk."""
    cell, examples = crossed([stratum, live.places // _JOINED_BINS, rival.places // _JOINED_BINS])
    count = totals(cell, weight)
    observed = totals(cell, cases)
    means = [over(totals(cell, weight * scores.log_odds), count) for scores in (live, rival)]
    terms = np.array([np.ones(len(count)), *means])
    of_cell = stratum[examples]
    strata = int(of_cell.max(initial=0)) + 1
    theta = np.tile(_MIDWAY, (strata, 1))
    for _ in range(_MOST_STEPS):
        risk = expit((theta[of_cell].T * terms).sum(axis=0))
        miss = np.array([totals(of_cell, term * (observed - count * risk), strata) for term in terms]).T
        noisy = terms * (count * risk * (1 - risk))
        information = np.array([[totals(of_cell, one * other, strata) for one in noisy] for other in terms]).T
        wanted = miss - _PULL * (theta - _MIDWAY)
        step = np.linalg.solve(information + _PULL * np.eye(len(terms)), wanted[..., None])[..., 0]
        length = np.abs(step).max(axis=1, keepdims=True)
        theta += step / length.clip(1)
        if length.max() < _ERROR:
            break
    intercept, of_live, of_rival = theta.T
    risks: Floats = expit(
        intercept[stratum] + of_live[stratum] * live.log_odds + of_rival[stratum] * rival.log_odds
    )
    return risks
