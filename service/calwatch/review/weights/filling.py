"""The calibration curve of each stratum, which gives a risk to an episode whose outcome is hidden."""

import numpy as np
from scipy.special import expit

from calwatch.charts.calibration.design import Design
from calwatch.charts.sample import Floats, Sample
from calwatch.config import ChartSettings
from calwatch.review.curve import RIDGE
from calwatch.review.scores import ScoreBins
from calwatch.review.tallies import Mask, over, totals
from calwatch.review.weights.cells import LikeEpisodes

# A stratum with fewer seen episodes than this with the outcome, or without, takes its version's whole curve.
_FEWEST_OUTCOMES = 20
# The curve's terms are settled on at most this many typical episodes.
_TYPICAL = 1000
_ERROR = 1e-8
_MOST_STEPS = 50


def risks_without_treatment(
    cells: LikeEpisodes, first: ScoreBins, covariates: Floats, is_counted: Mask, seen: Floats, is_case: Mask
) -> tuple[Floats, Floats]:
    """Return each episode's fitted risk, and its standard error. `seen` is how much each counts in the fit.

    The curve has the terms of the default chart: the score, as a spline if there are enough outcomes, and
    any `covariates`.
    """
    stratum = cells.stratum[cells.cell]
    version = np.zeros(cells.stratum.max() + 1, np.intp)
    version[cells.stratum] = cells.version
    keys = stratum * first.count + first.places
    everybody, log_odds, counts, cases = (
        totals(keys, column, len(version) * first.count).reshape(-1, first.count)
        for column in (is_counted, first.log_odds * is_counted, seen, seen * is_case)
    )

    # Each curve is fitted to some strata, and used for some of those.
    has_own = np.minimum(cases.sum(axis=1), (counts - cases).sum(axis=1)) >= _FEWEST_OUTCOMES
    alone = np.eye(len(version), dtype=np.bool_)[has_own]
    curves = list(zip(alone, alone, strict=True))
    curves += [(version == number, (version == number) & ~has_own) for number in np.unique(version[~has_own])]

    # Without covariates, the episodes of one bin and stratum are alike, and so are fitted as one.
    has_covariates = covariates.shape[1] > 0
    risk = np.empty(len(keys) if has_covariates else counts.shape)
    error = np.empty(risk.shape)
    for fitted, used in curves:
        scores = expit(over(log_odds[fitted].sum(axis=0), everybody[fitted].sum(axis=0)))
        by_bin = (counts[fitted].sum(axis=0), cases[fitted].sum(axis=0))
        z = _score_terms(scores, *by_bin)
        if has_covariates:
            rows = np.flatnonzero(fitted[stratum])
            z = np.vstack([z[:, first.places[rows]], covariates[rows].T])
            is_used = used[stratum[rows]]
            found = _logistic(z, seen[rows], seen[rows] * is_case[rows])
            risk[rows[is_used]], error[rows[is_used]] = (column[is_used] for column in found)
        else:
            risk[used], error[used] = _logistic(z, *by_bin)
    return (risk, error) if has_covariates else (risk.ravel()[keys], error.ravel()[keys])


def _score_terms(scores: Floats, seen: Floats, cases: Floats) -> Floats:
    """Return the terms at each bin's score, given how many in the bin are seen, and how many are cases."""
    if np.count_nonzero(seen) < 2:
        # One score says nothing of any other. The second term has no data, so it brings only doubt.
        return np.array([np.ones(len(scores)), seen == 0])
    count = int(np.clip(seen.sum() + 1e-6, 2, _TYPICAL))
    typical = seen.cumsum().searchsorted((np.arange(count) + 0.499) * seen.sum() / count)
    rarer = min(cases.sum(), (seen - cases).sum(), count / 2)
    design = Design(
        ChartSettings(prediction="risk"), _sample(scores[typical], np.arange(count) + 0.5 < rarer)
    )
    return design.columns(_sample(scores, np.zeros(len(scores), np.bool_)))


def _logistic(z: Floats, seen: Floats, cases: Floats) -> tuple[Floats, Floats]:
    """Fit a logistic regression with a row of `z` for each term. Returns its risks and their errors."""
    theta = np.zeros(len(z))
    for _ in range(_MOST_STEPS):
        log_odds = theta @ z
        risk = expit(log_odds)
        information = (z * (seen * risk * (1 - risk))) @ z.T + RIDGE * np.eye(len(z))
        step = np.linalg.solve(information, z @ (cases - seen * risk) - RIDGE * theta)
        if np.abs(step).max() < _ERROR:
            break
        theta += step / max(1, np.abs(step).max())
    reach = 2 * np.sqrt((z * (np.linalg.inv(information) @ z)).sum(axis=0))
    # Far from the data the error is large, and the risk's own derivative would understate its effect.
    return risk, (expit(log_odds + reach) - expit(log_odds - reach)) / 4


def _sample(scores: Floats, outcomes: Mask) -> Sample:
    """Make the sample from which a `Design` takes its terms. It counts the outcomes to choose its curve."""
    count = len(scores)
    return Sample(
        risk=scores,
        outcome=outcomes.astype(np.float64),
        covariates=np.empty((count, 0)),
        subgroups=np.empty((count, 0), np.bool_),
        time=np.zeros(count, np.int64),
        patient=np.zeros(count, np.uint64),
    )
