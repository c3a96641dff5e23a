"""The calibration curve of each stratum, which gives a risk to an episode whose outcome is hidden."""

import numpy as np
from scipy.special import expit, logit

from calwatch.charts.calibration.design import Design
from calwatch.charts.sample import Floats, Sample
from calwatch.config import ChartSettings
from calwatch.events.risks import bounded
from calwatch.review.curve import RIDGE
from calwatch.review.scores import ScoreBins
from calwatch.review.tallies import Mask, Places, over, totals
from calwatch.review.weights.cells import LikeEpisodes

# A stratum with fewer seen episodes than this with the outcome, or without, takes its version's whole curve.
_FEWEST_OUTCOMES = 20
# The curve's terms are settled on at most this many typical episodes.
_TYPICAL = 1000
_ERROR = 1e-8
_MOST_STEPS = 50


def risks_without_treatment(
    cells: LikeEpisodes, first: ScoreBins, covariates: Floats, seen: Floats, is_case: Mask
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
        for column in (None, first.log_odds, seen, seen * is_case)
    )

    # Each curve is fitted to some strata, and used for some of those.
    has_own = np.minimum(cases.sum(axis=1), (counts - cases).sum(axis=1)) >= _FEWEST_OUTCOMES
    alone = np.eye(len(version), dtype=np.bool_)[has_own]
    curves = list(zip(alone, alone, strict=True))
    curves += [(version == number, (version == number) & ~has_own) for number in np.unique(version[~has_own])]

    risk = np.empty(counts.shape)
    error = np.empty(counts.shape)
    for fitted, used in curves:
        scores = expit(over(log_odds[fitted].sum(axis=0), everybody[fitted].sum(axis=0)))
        risk[used], error[used] = _by_score(scores, counts[fitted].sum(axis=0), cases[fitted].sum(axis=0))
    risks = risk.ravel()[keys]
    errors = error.ravel()[keys]
    if not covariates.shape[1]:
        return risks, errors

    for fitted, used in curves:
        rows: Places = np.flatnonzero(fitted[stratum])
        by_score = logit(bounded(risk[used][0]))[first.places[rows]]
        z = np.vstack([np.ones(len(rows)), by_score - by_score.mean(), covariates[rows].T])
        refined, refined_error = _logistic(z, seen[rows], seen[rows] * is_case[rows], by_score)
        is_used = used[stratum[rows]]
        risks[rows[is_used]] = refined[is_used]
        errors[rows[is_used]] = np.maximum(errors[rows], refined_error)[is_used]
    return risks, errors


def _by_score(scores: Floats, seen: Floats, cases: Floats) -> tuple[Floats, Floats]:
    """Fit a curve to the counts in each bin of the score. Returns its risks and their errors."""
    if np.count_nonzero(seen) < 2:
        # One score says nothing of any other, so each of those could have any risk.
        return np.full(len(scores), cases.sum() / max(seen.sum(), 1)), np.full(len(scores), 0.5)
    count = int(np.clip(seen.sum() + 1e-6, 2, _TYPICAL))
    typical = seen.cumsum().searchsorted((np.arange(count) + 0.499) * seen.sum() / count)
    rarer = min(cases.sum(), (seen - cases).sum(), count / 2)
    design = Design(
        ChartSettings(prediction="risk"), _sample(scores[typical], np.arange(count) + 0.5 < rarer)
    )
    z = design.columns(_sample(scores, np.zeros(len(scores), np.bool_)))
    return _logistic(z, seen, cases, np.zeros(len(scores)))


def _logistic(z: Floats, seen: Floats, cases: Floats, offset: Floats) -> tuple[Floats, Floats]:
    """Fit a logistic regression with a row of `z` for each term. Returns its risks and their errors."""
    theta = np.zeros(len(z))
    for _ in range(_MOST_STEPS):
        log_odds = offset + theta @ z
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
