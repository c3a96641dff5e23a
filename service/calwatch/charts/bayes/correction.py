"""Setting a Gaussian belief against the exact likelihood, by importance sampling.

Filtering keeps of each episode only what mattered under the belief of that moment. As the belief narrows and
moves, those summaries go stale: left alone, they put the posterior probability off by 0.1 and more. The
filter's Gaussian is still close, which makes it a good proposal in any number of dimensions.
"""

from functools import cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from calwatch.charts.bayes.model import ChangeModel, ChangepointPrior, Loadings
from calwatch.charts.bayes.posterior import Posterior
from calwatch.charts.sample import Floats

# The importance sample has at least this many points, and more with many unknowns.
_FEWEST_POINTS = 512
# Below this effective share of the points, the sample is noisier than the filter is wrong.
_LEAST_EFFECTIVE_SHARE = 0.1
# This bounds the size of a table of episodes by points.
_EPISODES_AT_ONCE = 128


def correct(
    posterior: Posterior, row: int, model: ChangeModel, prior: ChangepointPrior, episodes: Loadings
) -> None:
    """Recompute one row's weight, mean and covariance from all the episodes since its first position."""
    first = posterior.first[row]
    posterior.uncorrected[row] = 0
    size = model.size if row else model.fitted
    if not size:
        return
    mean = posterior.mean[row, :size]
    covariance = posterior.covariance[row, :size, :size]
    try:
        # Widened, since with rare outcomes the true belief has a long tail on one side.
        root = np.linalg.cholesky(covariance) * (1 + 1 / size)
        first_root = np.linalg.cholesky(posterior.first_covariance[row, :size, :size])
    except np.linalg.LinAlgError:
        return  # Only wild covariates make a belief this flat, and the filter needs no root to carry on.

    points = _standard_points(size)
    unknowns = np.zeros((model.size, points.shape[1]))
    unknowns[:size] = mean[:, None] + root @ points
    from_first = np.linalg.solve(first_root, unknowns[:size] - posterior.first_mean[row, :size, None])
    # Each point is weighed by the belief at `first` over the proposal, and then by the likelihood since.
    log_volume = np.log(root.diagonal() / first_root.diagonal()).sum()
    log_weights = (points**2 - from_first**2).sum(axis=0) / 2 + log_volume
    if row:
        stop = posterior.first[row + 1] if row + 1 < len(posterior.first) else first + len(episodes)
        log_weights += _band_likelihood(model, episodes, prior.log_chance(np.arange(first, stop)), unknowns)
    else:
        log_weights += _likelihood(model, episodes, unknowns, changed=False)

    total = _log_sum(log_weights)
    shares = np.exp(log_weights - total)
    if 1 / (shares @ shares) < _LEAST_EFFECTIVE_SHARE * len(shares):
        return
    posterior.log_weight[row] = posterior.first_log_weight[row] + total - np.log(len(shares))
    mean[:] = unknowns[:size] @ shares
    apart = unknowns[:size] - mean[:, None]
    covariance[:] = (apart * shares) @ apart.T


def _band_likelihood(model: ChangeModel, episodes: Loadings, log_prior: Floats, unknowns: Floats) -> Floats:
    """Return the episodes' log likelihood, summed over changepoints at the first `len(log_prior)` of them."""
    band = episodes[: len(log_prior)]
    unchanged = np.zeros(unknowns.shape[1])
    changed = np.full(unknowns.shape[1], -np.inf)
    for piece in _pieces(band):
        before = model.log_likelihood(band[piece], unknowns, changed=False)
        after = model.log_likelihood(band[piece], unknowns, changed=True)
        gain_from = np.cumsum((after - before)[::-1], axis=0)[::-1]
        unchanged += before.sum(axis=0)
        changed += after.sum(axis=0)
        changed = np.logaddexp(changed, unchanged + _log_sum(gain_from + log_prior[piece, None]))
    changed += _likelihood(model, episodes[len(band) :], unknowns, changed=True)
    return changed


def _likelihood(model: ChangeModel, episodes: Loadings, unknowns: Floats, *, changed: bool) -> Floats:
    """Return the log likelihood of all the episodes, at each column of `unknowns`."""
    total = np.zeros(unknowns.shape[1])
    for piece in _pieces(episodes):
        total += model.log_likelihood(episodes[piece], unknowns, changed=changed).sum(axis=0)
    return total


def _pieces(episodes: Loadings) -> list[slice]:
    return [slice(start, start + _EPISODES_AT_ONCE) for start in range(0, len(episodes), _EPISODES_AT_ONCE)]


def _log_sum(logs: Floats) -> Floats:
    """Do as SciPy's `logsumexp` over the first axis, without the checks that take longer than the sum."""
    largest = logs.max(axis=0)
    total: Floats = largest + np.log(np.exp(logs - largest).sum(axis=0))
    return total


@cache
def _standard_points(size: int) -> Floats:
    """Return fixed Sobol points, a column each, whose first three moments are the standard normal's."""
    pairs = max(_FEWEST_POINTS // 2, 2 ** (8 * size).bit_length())
    half = ndtri(qmc.Sobol(size, seed=0).random(pairs)).T
    whitened = np.linalg.solve(np.linalg.cholesky(half @ half.T / pairs), half)
    return np.hstack([whitened, -whitened], dtype=np.float64)
