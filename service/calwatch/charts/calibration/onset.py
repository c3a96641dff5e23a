"""When a change began, and whom it concerns, judged at the alarm from all the period's episodes.

Each pair of a changepoint and a group of patients is weighed by its Bayes factor: a normal prior on the
shift in log odds, against the normal approximation to the score of the episodes from that point on.
"""

import math

import numpy as np
from scipy.special import log_ndtr, logsumexp

from calwatch.charts.calibration.design import Design, terms
from calwatch.charts.calibration.regression import Regression, solve
from calwatch.charts.chart import direction_sign
from calwatch.charts.sample import Floats, Sample
from calwatch.config.chart import ChartSettings

# The prior standard deviation of a shift, in log odds.
_SHIFT_SPREAD = 0.7
# At most this many changepoints are weighed, evenly spaced.
_MOST_CANDIDATES = 400
# Naming a subgroup sends people to look at it alone, so it has to earn that.
_CHANCE_OF_A_SUBGROUP = 0.25


def locate_change(settings: ChartSettings, episodes: Sample, baseline: int) -> tuple[int, int | None]:
    """Estimate where a change began in `episodes`, of which the first `baseline` came before the period.

    Returns the index of the first episode after the change, which is the posterior median. With it comes the
    column of the subgroup to which the change seems confined, or None.
    """
    design = Design(settings, episodes[:baseline])
    z = design.columns(episodes)
    p = episodes.family.mean(design.theta(episodes) @ z)
    v = episodes.family.variance(p)
    residual = episodes.outcome - p
    spacing = math.ceil((len(episodes) - baseline) / _MOST_CANDIDATES)
    starts = range(baseline, len(episodes), spacing)
    fitted = Regression(z, episodes.outcome, precision=design.precision) if design.known is None else None
    sign = direction_sign(settings)

    def evidence(shifts: Floats) -> Floats:
        return _log_bayes_factors(shifts * _SHIFT_SPREAD, residual, v, fitted, starts, sign)

    # All patients come first, and then each subgroup.
    by_group = [evidence(_whole_population(terms(settings, episodes), v))]
    for members in episodes.subgroups.T:
        prior_odds = _CHANCE_OF_A_SUBGROUP / (1 - _CHANCE_OF_A_SUBGROUP) / episodes.subgroup_count
        by_group.append(evidence(members[None].astype(np.float64)) + np.log(prior_odds))
    group = int(np.argmax(logsumexp(by_group, axis=1)))
    mass = np.exp(by_group[group] - by_group[group].max()).cumsum()
    median = starts[int(np.searchsorted(mass, mass[-1] / 2))]
    subgroup = group - 1 if group else None
    return median, subgroup


def _whole_population(rows: Floats, v: Floats) -> Floats:
    """Turn the rows (prediction, covariates, 1) into the directions of a shift that concerns everybody.

    The intercept comes first. The rest are standardised with the variances `v` for weights, and the
    covariates share one unit of prior variance.
    """
    centred = rows[:-1] - np.average(rows[:-1], axis=1, weights=v)[:, None]
    spread = np.sqrt(np.average(centred * centred, axis=1, weights=v)) + 1e-6
    spread[1:] *= np.sqrt(len(spread) - 1)
    return np.vstack([rows[-1], centred / spread[:, None]])


def _log_bayes_factors(
    shifts: Floats, residual: Floats, v: Floats, fitted: Regression | None, starts: range, sign: int
) -> Floats:
    """Return, for each start, the log evidence for a shift from there on.

    The shift is a mix of the rows of `shifts`, with standard normal coefficients. `fitted` is the regression
    that left the residuals, or None under a known calibration.
    """

    def by_start(rows: Floats) -> Floats:
        """Cut the rows into pieces, one from each start to the next."""
        padded = np.zeros((len(rows), len(starts) * starts.step))
        padded[:, : starts.stop - starts.start] = rows[:, starts.start :]
        return padded.reshape(len(rows), len(starts), starts.step).swapaxes(0, 1)

    def from_each_start(left: Floats, right: Floats) -> Floats:
        """Return left @ right.T over the episodes from each start to the end."""
        pieces = by_start(left) @ by_start(right).swapaxes(1, 2)
        return np.cumsum(pieces[::-1], axis=0)[::-1]

    score = from_each_start(shifts, residual[None])
    precision = from_each_start(shifts * v, shifts) + np.eye(len(shifts))
    if fitted is not None:
        # The fit has absorbed part of any shift, and the more so the earlier it began.
        shared = from_each_start(shifts * v, fitted.z)
        information = fitted.with_prior((fitted.z * v) @ fitted.z.T)
        precision -= shared @ solve(information, np.eye(len(information))) @ shared.swapaxes(1, 2)
    covariance = np.linalg.inv(precision)
    shift = covariance @ score
    factors: Floats = ((shift * score).sum(axis=(1, 2)) - np.linalg.slogdet(precision)[1]) / 2
    if sign:
        # A one-sided chart counts only the share of the posterior that lies on its side.
        factors += log_ndtr(sign * shift[:, 0, 0] / np.sqrt(np.abs(covariance[:, 0, 0]) + 1e-12))
    return factors
