"""`method: bayes`: the posterior probability that the calibration has changed, against 1 - alpha."""

import numpy as np

from calwatch.charts.bayes.correction import correct
from calwatch.charts.bayes.model import ChangeModel, ChangepointPrior
from calwatch.charts.bayes.posterior import Posterior
from calwatch.charts.bayes.update import update_on_logit_scale, update_on_risk_scale
from calwatch.charts.chart import ChartValue
from calwatch.charts.sample import Floats, Sample
from calwatch.config.chart import ChartSettings
from calwatch.storage import Arrays

# Hypotheses are pooled and corrected after this many episodes, and at the end of each batch.
_POOL_EVERY = 16
# A row is stale by the share of its positives, or of its negatives, that came after its last correction: a
# burst of rare outcomes moves a belief most. It is corrected when that share, times its pull on the
# statistic, passes the first bound; and at the second whatever its pull, unless it is young.
_MOST_PULL = 0.007
_MOST_STALE = 0.5
_YOUNG = 64


class BayesChart:
    """One period of the changepoint monitor in the appendix of Feng et al. (2024), computed online.

    Every episode opens a hypothesis that the change came with it, and updates all the others. Now and then
    hypotheses of like age are pooled, and those that have aged are corrected against the exact likelihood.
    Nothing is drawn at random, so `seed` and `sequences` play no part.
    """

    def __init__(self, settings: ChartSettings, baseline: Sample, period: int, saved: Arrays | None = None):
        self._limit = 1 - settings.alpha
        model = ChangeModel(settings, baseline)
        self._model = model
        self._prior = ChangepointPrior(len(baseline), settings.horizon)
        self._update = update_on_risk_scale if model.on_risk_scale else update_on_logit_scale
        self._shift_covariance = np.diag(np.arange(model.size) >= model.fitted).astype(np.float64)
        if saved is None:
            self._posterior = Posterior.prior(model.fitted, model.size)
        else:
            self._posterior = Posterior(**{name: values.copy() for name, values in saved.items()})

    @staticmethod
    def check_size(settings: ChartSettings, covariates: int) -> None:
        """Any size will do: the posterior grows only with the logarithm of the horizon."""

    def step(self, episodes: Sample, start: int, elapsed: int) -> list[ChartValue]:
        """Take `episodes[start:]` one by one. The statistic is the probability of a change so far."""
        period = episodes[self._prior.baseline :]
        batch = self._model.loadings(episodes[start:])
        positions = range(start - self._prior.baseline, len(period))
        log_prior = self._prior.log_chance(np.array(positions))
        for row, position in enumerate(positions):
            posterior = self._posterior
            posterior.branch(position, log_prior[row], self._shift_covariance)
            chances = self._update(posterior.mean, posterior.covariance, batch, row)
            posterior.weigh(batch.event[row], chances)
            if (len(period) - 1 - position) % _POOL_EVERY == 0:  # so the batch ends with it
                self._pool_and_correct(period[: position + 1])
        return [ChartValue("bayes", float(1 - self._chances(len(period))[0]), self._limit)]

    def save(self) -> Arrays:
        return dict(vars(self._posterior))

    def _chances(self, now: int) -> Floats:
        """Return the posterior probability of each hypothesis, after `now` episodes of the period."""
        log_weight = self._posterior.log_weight.copy()
        log_weight[0] += self._prior.log_chance_of_none(now)
        chances: Floats = np.exp(log_weight - np.logaddexp.reduce(log_weight))
        return chances

    def _pool_and_correct(self, period: Sample) -> None:
        """Merge hypotheses of like age, and set the stale ones against the exact likelihood."""
        now = len(period)
        posterior = self._posterior.pooled(now)
        self._posterior = posterior
        chances = self._chances(now)
        # The statistic's derivative in each log weight, but for its sign.
        pull = chances * chances[0]
        pull[0] = chances[0] - pull[0]
        age = now - posterior.first
        stale = (posterior.uncorrected / np.maximum(posterior.seen, 1)).max(axis=1)
        due = np.flatnonzero((stale * pull > _MOST_PULL) | ((stale > _MOST_STALE) & (age >= _YOUNG)))
        if len(due):
            episodes = self._model.loadings(period[posterior.first[due[0]] :])
            for row in due.tolist():
                correct(posterior, row, self._model, self._prior, episodes[-age[row] :])


CHART = BayesChart
