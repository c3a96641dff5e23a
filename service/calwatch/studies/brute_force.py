"""The Bayesian monitor's posterior by plain integration, to measure its approximation against.

It shares no code with the monitor. It is of use only for short periods and few covariates, where the
posterior is not much narrower than the prior.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtri
from scipy.stats import qmc

Array = NDArray[np.float64]

# The number of Sobol points is doubled from the first of these, up to the second.
_FIRST_POINTS = 2**12
_MOST_POINTS = 2**21
_SETTLED = 0.004
"""The integral has settled once no chance has moved by this much over two doublings."""


def integrate_posterior(
    risk: Array,
    outcome: NDArray[np.bool_],
    covariates: Array | None = None,
    *,
    baseline: int,
    scale: str,
    prior_shift: float,
    known: Array | None = None,
    is_label: bool = False,
) -> Array:
    """The chance that the change has happened, after each episode that follows the baseline.

    The period is all of those episodes. Every changepoint is summed over, and the calibration and the shift
    are integrated over Sobol points from their priors, doubled until two doublings leave the result alone.

    The shift has a normal prior with the standard deviation `prior_shift`, on the `scale` "logit" or "risk".
    `known` gives the calibration's coefficients, which are otherwise fitted to the first `baseline` episodes.
    """
    rest = [*(() if covariates is None else covariates.T), np.ones(len(risk))]
    terms = np.column_stack([risk if is_label else logit(risk), *rest])
    risk_terms = np.column_stack([risk, *rest])
    size = terms.shape[1]
    if known is None:
        centre, covariance = _maximum_likelihood(terms[:baseline], outcome[:baseline])
        root = np.linalg.cholesky(covariance)
    else:
        centre = known
        root = np.zeros((size, size))
    # The chance that the change comes at each episode. It is geometric, and a half over the whole period.
    prior = (1 - 1 / len(risk)) ** np.arange(len(risk) - baseline)
    prior *= 0.5 / prior.sum()

    def evidence(normal: Array) -> Array:
        """Return the evidence for a change and for none after each episode, summed over some points.

        Each row of `normal` is a point of standard normal values: first for the shift, then the calibration.
        """
        shift = prior_shift * normal[:, :size]
        calibration = centre + normal[:, size:] @ root.T
        changed = np.zeros(len(normal))
        unchanged = np.ones(len(normal))
        sums = []
        for chance, episode in zip(prior, range(baseline, len(risk)), strict=True):
            log_odds = calibration @ terms[episode]
            before = expit(log_odds)
            typical = expit(centre @ terms[episode])
            if scale == "logit":
                after = expit(log_odds + shift @ terms[episode])
            else:
                after = np.clip(before + shift @ risk_terms[episode], 0, 1)
            if not outcome[episode]:
                before = 1 - before
                after = 1 - after
                typical = 1 - typical
            # Dividing both by one typical likelihood keeps them from underflowing.
            changed = (changed + chance * unchanged) * after / typical
            unchanged = unchanged * before / typical
            sums.append((changed.sum(), unchanged.sum()))
        return np.array(sums)

    sobol = qmc.Sobol(2 * size, seed=0)
    total = np.zeros((len(prior), 2))
    estimates = []
    while sobol.num_generated < _MOST_POINTS:
        total += evidence(ndtri(sobol.random(sobol.num_generated or _FIRST_POINTS)))
        for_change = total[:, 0]
        for_none = (1 - prior.cumsum()) * total[:, 1]
        estimates.append(for_change / (for_change + for_none))
        if len(estimates) >= 3 and np.ptp(estimates[-3:], axis=0).max() < _SETTLED:
            break
    return np.asarray(estimates[-1])


def _maximum_likelihood(terms: Array, outcome: NDArray[np.bool_]) -> tuple[Array, Array]:
    """Fit a logistic regression by Newton's method. Returns its coefficients and their covariance."""
    fitted = np.zeros(terms.shape[1])
    for _ in range(25):
        risk = expit(terms @ fitted)
        covariance = np.linalg.inv(terms.T * (risk * (1 - risk)) @ terms)
        fitted = fitted + covariance @ terms.T @ (outcome - risk)
    return fitted, np.asarray(covariance, np.float64)
