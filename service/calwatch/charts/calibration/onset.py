"""When a change began, and whom it concerns, judged at the alarm from all the period's episodes.

Each pair of a changepoint and a group of patients is weighed by its Bayes factor: a normal prior on the
shift in log odds, against the normal approximation to the score of the episodes from that point on.
"""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from calwatch.charts.calibration.design import Design, terms
from calwatch.charts.calibration.regression import Regression, mean, solve, variance
from calwatch.charts.sample import Floats, Sample
from calwatch.config.chart import ChartSettings

_SHIFT_SPREAD = 0.7
_MOST_CANDIDATES = 400
# Naming a subgroup sends people to look at it alone, so it has to earn that.
_CHANCE_OF_A_SUBGROUP = 0.25


def locate_change(settings: ChartSettings, episodes: Sample, baseline: int) -> tuple[int, int | None]:
    """The index of the first episode after the change (the posterior median), and its subgroup or None."""
    design = Design(settings, episodes[:baseline])
    z = design.columns(episodes)
    p = mean(design.theta(episodes) @ z, episodes.exposure)
    spacing = -(-(len(episodes) - baseline) // _MOST_CANDIDATES)
    starts = range(baseline, len(episodes), spacing)
    v, residual = variance(p, episodes.exposure), episodes.outcome - p
    fitted = Regression(z, episodes.outcome, precision=design.precision) if design.known is None else None
    sign = {"both": 0, "under_prediction": 1, "over_prediction": -1}[settings.direction]

    def evidence(shifts: Floats) -> Floats:
        return _log_bayes_factors(shifts * _SHIFT_SPREAD, residual, v, fitted, starts, sign)

    by_group = [evidence(_whole_population(terms(settings, episodes), v))]
    groups = episodes.widths[1]
    for members in episodes.subgroups.T:
        prior_odds = _CHANCE_OF_A_SUBGROUP / (1 - _CHANCE_OF_A_SUBGROUP) / groups
        by_group.append(evidence(members[None].astype(np.float64)) + np.log(prior_odds))
    group = int(np.argmax(logsumexp(by_group, axis=1)))
    mass = np.exp(by_group[group] - by_group[group].max()).cumsum()
    return starts[int(np.searchsorted(mass, mass[-1] / 2))], group - 1 if group else None


def _whole_population(rows: Floats, v: Floats) -> Floats:
    """The intercept, then the prediction and the covariates, which share one unit of prior variance."""
    centred = rows[:-1] - np.average(rows[:-1], axis=1, weights=v)[:, None]
    spread = np.sqrt(np.average(centred * centred, axis=1, weights=v)) + 1e-6
    spread[1:] *= np.sqrt(len(spread) - 1)
    return np.vstack([rows[-1], centred / spread[:, None]])


def _log_bayes_factors(
    shifts: Floats, residual: Floats, v: Floats, fitted: Regression | None, starts: range, sign: int
) -> Floats:
    """For each start, the evidence for a standard normal mix of the rows of `shifts` from there on."""

    def by_start(rows: Floats) -> Floats:
        padded = np.zeros((len(rows), len(starts) * starts.step))
        padded[:, : starts.stop - starts.start] = rows[:, starts.start :]
        return padded.reshape(len(rows), len(starts), starts.step).swapaxes(0, 1)

    def from_each_start(left: Floats, right: Floats) -> Floats:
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
        factors += log_ndtr(sign * shift[:, 0, 0] / np.sqrt(np.abs(covariance[:, 0, 0]) + 1e-12))
    return factors
