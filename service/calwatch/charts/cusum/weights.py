"""The weights c that turn an episode's residual y - p into scores c (y - p).

Weights have a row for each term and a column for each episode. `v` is always the variance of each outcome.
"""

import numpy as np

from calwatch.charts.calibration.design import risk_terms, terms
from calwatch.charts.sample import Floats, Sample
from calwatch.config.chart import ChartSettings
from calwatch.storage import Arrays

# Under `combined`, no episode weighs as if its variance were below this share of the average one's, or as
# if a term were further from its mean than this many standard deviations.
_LEAST_VARIANCE = 0.5
_FURTHEST = 3.0


def paper_weights(settings: ChartSettings, batch: Sample, v: Floats) -> Floats:
    """Return the weights of Feng et al. (2024): the derivative of the log odds with respect to the shift."""
    if settings.scale == "logit":
        return terms(settings, batch)
    return risk_terms(settings, batch) / v


class CaseMix:
    """The typical episode so far, against which the weights of `combined` are standardised and bounded.

    It never looks at a batch's own outcomes, so it can follow the patients without disturbing the limits.
    """

    def __init__(self, settings: ChartSettings, saved: Arrays | None) -> None:
        self._settings = settings
        saved = saved or dict.fromkeys(("size", "variance", "unit", "centre", "spread"), np.array(0))
        self.size = int(saved["size"])
        self._variance = float(saved["variance"])
        self._unit = float(saved["unit"])
        self._centre = saved["centre"]
        self._spread = saved["spread"]

    def measure(self, episodes: Sample, v: Floats) -> None:
        """Take the mean and spread of each term over the episodes so far, weighted by their information."""
        self.size = len(episodes)
        self._variance = float(v.mean())
        rows = self._terms(episodes)[:-1]
        gain = self._gain(v)
        information = v * gain * gain
        self._unit = float(np.sqrt(information.sum() / v.sum()))
        information /= information.sum()
        self._centre = (rows * information).sum(axis=1, keepdims=True)
        self._spread = np.sqrt(((rows - self._centre) ** 2 * information).sum(axis=1, keepdims=True))
        self._spread[self._spread <= 1e-9 * np.abs(self._centre) + 1e-100] = np.inf

    def steadied(self, v: Floats, uncertainty: Floats) -> Floats:
        """Draw each variance towards the typical one, as far as the fit of its log odds is uncertain.

        Otherwise the episodes whose risk was fitted too near 0 or 1 would, for that reason, weigh most.
        """
        return v + np.minimum(uncertainty, 1) * (self._variance - v)

    def score_weights(self, batch: Sample, v: Floats) -> Floats:
        """Return the score chart's weights. They are those of `paper_weights`, bounded on the risk scale."""
        rows = self._terms(batch)
        if self._settings.scale == "logit":
            return rows
        if batch.covariate_count:
            reach = _FURTHEST * np.where(np.isfinite(self._spread[1:]), self._spread[1:], 0)
            rows[1:-1] = rows[1:-1].clip(self._centre[1:] - reach, self._centre[1:] + reach)
        rows *= self._gain(v)
        return rows

    def features(self, batch: Sample, v: Floats) -> Floats:
        """Return the log odds that one unit of shift adds, along each direction that a shift may take.

        The rows are the prediction, the covariates, 1, the subgroups, and any terms for how new the score is.
        In the rows up to the 1, a unit moves the log odds of the episodes so far by about 1, as a root mean
        square weighted by their information.
        """
        rows = self._terms(batch)
        rows[:-1] = (rows[:-1] - self._centre) / self._spread
        if batch.subgroup_count:
            rows = np.concatenate([rows, batch.subgroups.T])
        if freshness := batch.freshness_terms():
            rows = np.vstack([rows, *freshness])
        rows *= self._gain(v) / self._unit
        return rows.clip(-_FURTHEST, _FURTHEST, out=rows)

    def _terms(self, sample: Sample) -> Floats:
        if self._settings.scale == "logit":
            return terms(self._settings, sample)
        return risk_terms(self._settings, sample)

    def _gain(self, v: Floats) -> Floats | float:
        """Return the log odds gained for each unit of shift on the chart's scale."""
        if self._settings.scale == "logit":
            return 1.0
        return 1 / np.maximum(v, _LEAST_VARIANCE * self._variance)

    def save(self) -> Arrays:
        numbers = {"size": self.size, "variance": self._variance, "unit": self._unit}
        arrays = {"centre": self._centre, "spread": self._spread}
        return {name: np.array(number) for name, number in numbers.items()} | arrays
