"""Setting a Gaussian belief against the exact likelihood, by importance sampling.

Filtering keeps of each episode only what mattered under the belief of that moment. As the belief narrows and
moves, those summaries go stale: left alone, they put the posterior probability off by 0.1 and more. The
filter's Gaussian is still close, which makes it a good proposal in any number of dimensions.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from calwatch.charts.bayes_model import ChangeModel, ChangepointPrior, Loadings
from calwatch.charts.bayes_posterior import Posterior
from calwatch.charts.sample import Floats, Sample

_FEWEST_POINTS = 256
# Below this effective share of the points, the sample is noisier than the filter is wrong.
_LEAST_EFFECTIVE_SHARE = 0.1
_EPISODES_AT_ONCE = 512


def correct(posterior: Posterior, row: int, model: ChangeModel, prior: ChangepointPrior, period: Sample) -> None:
    """Recompute one row's weight, mean and covariance from the period's episodes since its first position."""
    posterior.corrected[row] = len(period)
    size = model.size if row else model.fitted
    if not size:
        return
    mean, covariance = posterior.mean[row, :size], posterior.covariance[row, :size, :size]
    try:
        root = np.linalg.cholesky(covariance)
        first_root = np.linalg.cholesky(posterior.first_covariance[row, :size, :size])
    except np.linalg.LinAlgError:
        return  # Only wild covariates make a belief this flat, and the filter needs no root to carry on.

    points = _standard_points(size)
    unknowns = np.zeros((model.size, points.shape[1]))
    unknowns[:size] = mean[:, None] + root @ points
    from_first = np.linalg.solve(first_root, unknowns[:size] - posterior.first_mean[row, :size, None])
    log_weights = (points**2 - from_first**2).sum(axis=0) / 2 + np.log(root.diagonal() / first_root.diagonal()).sum()
    if row:
        stop = posterior.first[row + 1] if row + 1 < len(posterior.first) else len(period)
        log_weights += _band_likelihood(model, prior, period, unknowns, posterior.first[row], stop)
    else:
        for _, episodes in _pieces(model, period, 0, len(period)):
            log_weights += model.log_likelihood(episodes, unknowns, changed=False).sum(axis=0)

    total = _log_sum(log_weights)
    shares = np.exp(log_weights - total)
    if 1 / (shares @ shares) < _LEAST_EFFECTIVE_SHARE * len(shares):
        return
    posterior.log_weight[row] = posterior.first_log_weight[row] + total - np.log(len(shares))
    mean[:] = unknowns[:size] @ shares
    apart = unknowns[:size] - mean[:, None]
    covariance[:] = (apart * shares) @ apart.T


def _band_likelihood(
    model: ChangeModel, prior: ChangepointPrior, period: Sample, unknowns: Floats, first: int, stop: int
) -> Floats:
    """The log likelihood of the episodes from `first`, summed over the changepoints up to `stop`."""
    unchanged, changed = np.zeros(unknowns.shape[1]), np.full(unknowns.shape[1], -np.inf)
    for start, episodes in _pieces(model, period, first, stop):
        before = model.log_likelihood(episodes, unknowns, changed=False)
        after = model.log_likelihood(episodes, unknowns, changed=True)
        gain_from = np.cumsum((after - before)[::-1], axis=0)[::-1]
        log_prior = prior.log_chance(start + np.arange(len(before)))
        unchanged += before.sum(axis=0)
        changed = np.logaddexp(changed + after.sum(axis=0), unchanged + _log_sum(gain_from + log_prior[:, None]))
    for _, episodes in _pieces(model, period, stop, len(period)):
        changed += model.log_likelihood(episodes, unknowns, changed=True).sum(axis=0)
    return changed


def _pieces(model: ChangeModel, period: Sample, start: int, stop: int) -> Iterator[tuple[int, Loadings]]:
    for at in range(start, stop, _EPISODES_AT_ONCE):
        yield at, model.loadings(period[at : min(at + _EPISODES_AT_ONCE, stop)])


def _log_sum(logs: Floats) -> Floats:
    """SciPy's `logsumexp` over the first axis, without the checks that take longer than the sum."""
    largest = logs.max(axis=0)
    total: Floats = largest + np.log(np.exp(logs - largest).sum(axis=0))
    return total


@cache
def _standard_points(size: int) -> Floats:
    """Fixed Sobol points, a column each, whose first three moments are exactly the standard normal's."""
    pairs = max(_FEWEST_POINTS // 2, 2 ** (8 * size).bit_length())
    half = ndtri(qmc.Sobol(size, seed=0).random(pairs)).T
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / pairs), half)
    return np.hstack([half, -half])
