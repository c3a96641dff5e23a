"""The model and priors of the Bayesian monitor, as in the appendix of Feng et al. (2024)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.calibration.design import Design, risk_terms, terms
from calwatch.charts.chart import NotReady
from calwatch.charts.families.bernoulli import probability
from calwatch.charts.sample import Floats, Sample
from calwatch.config.chart import ChartSettings

# A risk clipped to 0 makes an event impossible, and its logarithm must stay finite.
LEAST_CHANCE = 1e-15
# The prior standard deviation of each term of δ on each scale, unless `prior_shift` is set.
_PRIOR_SHIFT = {"logit": 0.5, "risk": 0.1}
_PRIOR_CHANCE_OF_CHANGE = 0.5
# Far past the point where a risk saturates. Wilder covariates would cost a covariance all its digits.
_LARGEST_LOADING = 1e3


@dataclass(frozen=True)
class Loadings:
    """How the risks of some episodes, a row each, depend on the unknowns."""

    offset: Floats
    """The log odds at the prior's mean."""
    curve: Floats
    """What each unknown adds to the log odds before any change."""
    shift: Floats
    """What each unknown adds after the change, to the log odds or to the risk."""
    event: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.event)

    def __getitem__(self, rows: slice) -> "Loadings":
        return Loadings(self.offset[rows], self.curve[rows], self.shift[rows], self.event[rows])


class ChangeModel:
    """The paper's θ and δ, written in unknowns that are independent and standard normal under the prior.

    The first `fitted` unknowns stand for θ, whose prior is the baseline's fit and its covariance. The rest,
    up to `size`, stand for δ.
    """

    def __init__(self, settings: ChartSettings, baseline: Sample) -> None:
        self._settings = settings
        design = Design(settings, baseline)
        self._design = design
        if design.known is not None:
            self._theta = design.known
            self._root = np.empty((len(design.known), 0))
        elif fit := design.regression(baseline).fit(firth=settings.estimator == "firth"):
            precisions, axes = np.linalg.eigh(fit.information)
            self._theta = fit.theta
            self._root = axes / np.sqrt(precisions.clip(1e-7))
        else:
            raise NotReady("the baseline's outcomes are perfectly separated, so its calibration has no fit")
        self.on_risk_scale = settings.scale == "risk"
        self.fitted = self._root.shape[1]
        self.size = self.fitted + baseline.covariate_count + 2

    def loadings(self, episodes: Sample) -> Loadings:
        """Work out how the risks of these episodes depend on the unknowns."""
        settings = self._settings
        z = self._design.columns(episodes)
        shifted = risk_terms(settings, episodes) if self.on_risk_scale else terms(settings, episodes)
        both = np.zeros((2, len(episodes), self.size))
        curve, shift = both
        curve[:, : self.fitted] = z.T @ self._root
        shift[:, self.fitted :] = shifted.T * (settings.prior_shift or _PRIOR_SHIFT[settings.scale])
        both.clip(-_LARGEST_LOADING, _LARGEST_LOADING, out=both)
        return Loadings(self._theta @ z, curve, shift, episodes.outcome == 1)

    def log_likelihood(self, episodes: Loadings, unknowns: Floats, *, changed: bool) -> Floats:
        """Return the log likelihood of each episode, a row each, at each column of `unknowns`.

        `changed` says whether the episodes came after the change. The result is in single precision, which is
        several times faster and far finer than the sampling that uses it.
        """
        sign = np.where(episodes.event, 1.0, -1.0)[:, None]
        unknowns = unknowns.astype(np.float32)
        in_log_odds = episodes.curve
        if changed and not self.on_risk_scale:
            in_log_odds = episodes.curve + episodes.shift
        log_odds = (sign * in_log_odds).astype(np.float32) @ unknowns
        log_odds += (sign * episodes.offset[:, None]).astype(np.float32)
        chance = probability(log_odds)
        if changed and self.on_risk_scale:
            chance += (sign * episodes.shift).astype(np.float32) @ unknowns
            chance.clip(LEAST_CHANCE, 1, out=chance)
        return np.log(chance, out=chance)


@dataclass(frozen=True)
class ChangepointPrior:
    """An even chance of a change in the period, at a geometric time with p = 1 / (baseline + horizon).

    A position counts the period's episodes before the change.
    """

    baseline: int
    horizon: int

    def log_chance(self, position: NDArray[np.int_]) -> Floats:
        """Return the log of the prior chance that the change comes at each of these positions."""
        first = _PRIOR_CHANCE_OF_CHANGE * self._geometric(1) / self._geometric(self.horizon)
        log_chance: Floats = np.log(first) + self._log_survival * position
        return log_chance

    def log_chance_of_none(self, episodes: int) -> float:
        """Return the log of the prior chance of no change in the period's first `episodes`."""
        chance_of_one = _PRIOR_CHANCE_OF_CHANGE * self._geometric(episodes) / self._geometric(self.horizon)
        return float(np.log1p(-chance_of_one))

    @property
    def _log_survival(self) -> float:
        return float(np.log1p(-1 / max(2, self.baseline + self.horizon)))

    def _geometric(self, episodes: int) -> float:
        """Return the chance that the geometric time falls within this many episodes."""
        return float(-np.expm1(self._log_survival * episodes))
