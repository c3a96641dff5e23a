"""One episode's update of many Gaussian beliefs about the calibration at once.

An outcome depends on the unknowns through one linear combination on the logit scale, and two on the risk
scale. So however many covariates there are, the chance of the outcome and the mean and covariance after it
are integrals in one or two dimensions. The Gaussian with that mean and covariance is the new belief
(assumed-density filtering).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from calwatch.charts.bayes.model import LEAST_CHANCE, Loadings
from calwatch.charts.sample import Floats

# A known calibration has no variance, nor has the shift before a change.
_LEAST_VARIANCE = 1e-14


@dataclass(frozen=True)
class _Rule:
    """Quadrature for a standard normal vector."""

    dimensions: int
    moments: Floats
    """A row for each node: its weight times 1, the node, and the node's outer product."""

    @classmethod
    def over(cls, *axes: tuple[Floats, Floats]) -> Self:
        """Make the product of one-dimensional rules, each given as its nodes and their weights."""
        nodes = np.stack(np.meshgrid(*(axis[0] for axis in axes), indexing="ij"), -1).reshape(-1, len(axes))
        weights = np.prod(np.meshgrid(*(axis[1] for axis in axes), indexing="ij"), axis=0).reshape(-1, 1)
        products = (nodes[:, :, None] * nodes[:, None, :]).reshape(len(nodes), -1)
        return cls(len(axes), np.hstack([weights, weights * nodes, weights * products]) / weights.sum())


# Even spacing copes with a steep or kinked likelihood, where Gauss-Hermite nodes do not.
_EVEN = np.linspace(-7, 7, 29)
_HERMITE, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_LINE = _Rule.over((_EVEN, np.exp(-(_EVEN**2) / 2)))
_PLANE = _Rule.over((_HERMITE, _HERMITE_WEIGHTS), (_EVEN, np.exp(-(_EVEN**2) / 2)))


def update_on_logit_scale(mean: Floats, covariance: Floats, episodes: Loadings, row: int) -> Floats:
    """Update the beliefs in place with one episode, where a shift is added to the log odds.

    Returns the chance that each belief gave to the outcome of `episodes[row]`.
    """
    terms = episodes.curve[row] + episodes.shift[row]
    spread, gain = _standardise(covariance @ terms, terms)
    log_odds = (episodes.offset[row] + mean @ terms)[:, None] + spread * _EVEN
    likelihood = expit(log_odds if episodes.event[row] else -log_odds)
    return _match_moments(mean, covariance, gain[:, None], likelihood, _LINE)


def update_on_risk_scale(mean: Floats, covariance: Floats, episodes: Loadings, row: int) -> Floats:
    """Update the beliefs in place with one episode, where a shift is added to the risk.

    The sum is clipped to [0, 1]. Returns the chance that each belief gave to the outcome of `episodes[row]`.
    """
    curve = episodes.curve[row]
    shift = episodes.shift[row]
    curve_spread, curve_gain = _standardise(covariance @ curve, curve)
    # The shift is split into a part that moves with the curve and an independent rest.
    shared = (curve_gain @ shift)[:, None]
    rest_spread, rest_gain = _standardise(covariance @ shift - shared * curve_gain, shift)
    centre = expit((episodes.offset[row] + mean @ curve)[:, None] + curve_spread * _HERMITE)
    centre += (mean @ shift)[:, None] + shared * _HERMITE
    risk = (centre[:, :, None] + (rest_spread * _EVEN)[:, None]).reshape(len(mean), -1)
    likelihood = np.minimum(risk if episodes.event[row] else 1 - risk, 1)
    return _match_moments(mean, covariance, np.stack([curve_gain, rest_gain], 1), likelihood, _PLANE)


def _standardise(cross: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """Return the standard deviation of the combination `terms`, and `cross` in units of it.

    `cross` is the covariance of the unknowns with that combination, a row for each belief.
    """
    spread = np.sqrt(np.maximum(cross @ terms, _LEAST_VARIANCE))[:, None]
    return spread, cross / spread


def _match_moments(mean: Floats, covariance: Floats, gain: Floats, likelihood: Floats, rule: _Rule) -> Floats:
    """Give each belief, in place, the mean and covariance that it has after the outcome.

    `likelihood` is the outcome's chance at each node of the rule, and `gain` says how the unknowns move with
    the nodes. Returns the chance that each belief gave to the outcome.
    """
    size = rule.dimensions
    moments = np.maximum(likelihood, LEAST_CHANCE) @ rule.moments
    chance = moments[:, 0]
    moments = moments / chance[:, None]
    moved = moments[:, None, 1 : 1 + size]
    shrunk = moments[:, 1 + size :].reshape(-1, size, size) - moved.mT * moved - np.eye(size)
    mean += (moved @ gain)[:, 0]
    covariance += gain.mT @ (shrunk @ gain)
    return chance
