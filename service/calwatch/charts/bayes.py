"""`method: bayes`: the posterior probability that the calibration has changed, against 1 - alpha."""

import numpy as np
from scipy.special import expit

from calwatch.charts.bayes_correction import correct
from calwatch.charts.bayes_model import ChangeModel, ChangepointPrior
from calwatch.charts.bayes_posterior import Posterior
from calwatch.charts.bayes_update import update_on_logit_scale, update_on_risk_scale
from calwatch.charts.chart import Reading
from calwatch.charts.sample import Sample
from calwatch.charts.storage import Arrays
from calwatch.config.chart import ChartSettings

_POOL_EVERY = 16
# A row is corrected each time its age has grown by this factor, so that the cost per episode stays level.
_CORRECT_AFTER_GROWTH = 1.4
_YOUNGEST_CORRECTED = 32


class BayesChart:
    """One period of the changepoint monitor in the appendix of Feng et al., computed online.

    Every episode opens a hypothesis that the change came with it, and updates all the others. Now and then
    hypotheses of like age are pooled, and those that have aged are corrected against the exact likelihood.
    Nothing is drawn at random, and the batch size decides only when the posterior is read.
    """

    def __init__(self, settings: ChartSettings, baseline: Sample, period: int, saved: Arrays | None = None):
        self._limit = 1 - settings.alpha
        self._model = model = ChangeModel(settings, baseline)
        self._prior = ChangepointPrior(len(baseline), settings.horizon)
        self._update = update_on_risk_scale if model.on_risk_scale else update_on_logit_scale
        self._shift_covariance = np.diag(np.arange(model.size) >= model.fitted).astype(np.float64)
        if saved is None:
            self._posterior = Posterior.prior(model.fitted, model.size)
        else:
            self._posterior = Posterior(**{name: values.copy() for name, values in saved.items()})

    def step(self, episodes: Sample, start: int) -> list[Reading]:
        period, batch = episodes[self._prior.baseline :], self._model.loadings(episodes[start:])
        positions = np.arange(start - self._prior.baseline, len(period))
        for row, (position, log_prior) in enumerate(zip(positions, self._prior.log_chance(positions), strict=True)):
            posterior = self._posterior
            posterior.branch(position, log_prior, self._shift_covariance)
            posterior.log_weight += np.log(self._update(posterior.mean, posterior.covariance, batch, row))
            if (position + 1) % _POOL_EVERY == 0:
                self._pool_and_correct(period[: position + 1])

        unchanged, changed = self._posterior.log_weight[0], np.logaddexp.reduce(self._posterior.log_weight[1:])
        log_odds = changed - unchanged - self._prior.log_chance_of_none(len(period))
        return [Reading("bayes", float(expit(log_odds)), self._limit)]

    def save(self) -> Arrays:
        return dict(vars(self._posterior))

    def _pool_and_correct(self, period: Sample) -> None:
        self._posterior = posterior = self._posterior.pooled(len(period))
        age, age_when_corrected = len(period) - posterior.first, posterior.corrected - posterior.first
        for row in np.flatnonzero(age >= np.maximum(_CORRECT_AFTER_GROWTH * age_when_corrected, _YOUNGEST_CORRECTED)):
            correct(posterior, int(row), self._model, self._prior, period)
