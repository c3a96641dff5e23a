"""The terms of the calibration model: the paper's Z.

Every function here works episode by episode, so its result cannot depend on how episodes were grouped.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats, Sample
from calwatch.config.chart import ChartSettings
from calwatch.config.methods import METHODS

_LOWEST_RISK = 1e-4
_FEWEST_FOR_LABELS = 10
_KNOT_QUANTILES = (0.05, 0.35, 0.65, 0.95)
# A term is redundant if the earlier ones leave less than this share of its variance unexplained.
_REDUNDANT = 1e-6
# Under `combined`, a covariate counts as no further beyond the baseline's range than this many standard
# deviations. One mistyped value would otherwise rule the fit and the chart for the rest of the period.
_BEYOND = 5.0


def are_labels(settings: ChartSettings, risk: Floats, sent_as_label: NDArray[np.bool_] | None = None) -> bool:
    """Whether these predictions, a baseline's, are a classifier's labels.

    Events say which were sent as labels, and then a few risks that are all 0 or 1 do not outweigh their word.
    """
    if settings.prediction != "auto":
        return settings.prediction == "label"
    all_whole = len(risk) > 0 and not (risk % 1).any()
    if sent_as_label is None:
        return all_whole
    return (all_whole and len(risk) >= _FEWEST_FOR_LABELS) or 2 * int(sent_as_label.sum()) > len(risk)


def with_prediction_settled(settings: ChartSettings, risk: Floats) -> ChartSettings:
    return settings.model_copy(update={"prediction": "label" if are_labels(settings, risk) else "risk"})


def risk_terms(settings: ChartSettings, sample: Sample) -> Floats:
    """The rows (f, x, 1)."""
    rows = np.empty((sample.widths[0] + 2, len(sample)))
    labels = settings.prediction == "label"
    rows[0] = sample.risk if labels else sample.risk.clip(_LOWEST_RISK, 1 - _LOWEST_RISK)
    rows[1:-1] = sample.covariates.T
    rows[-1] = 1
    return rows


def terms(settings: ChartSettings, sample: Sample) -> Floats:
    """The rows (logit f, x, 1), where a classifier's label stands for logit f."""
    rows = risk_terms(settings, sample)
    if settings.prediction != "label":
        rows[0] = np.log(rows[0] / (1 - rows[0]))
    return rows


class Design:
    """The columns that the calibration before any change is fitted on, as the baseline fixes them.

    Beside `terms` they hold the spline's bends, and an offset for each subgroup so that a subgroup which
    was always different is not taken for one that changed. They are centred and scaled, and those that
    the baseline cannot tell from the others are left out. Neither changes the fitted risks.
    """

    def __init__(self, settings: ChartSettings, baseline: Sample) -> None:
        self._settings = settings
        self._knots: Floats = np.empty(0)
        self._range: tuple[Floats, Floats] | None = None
        self.known: Floats | None = None
        if known := settings.known:
            coefficients = known.covariates or [0.0] * baseline.widths[0]
            self.known = np.array([known.slope, *coefficients, known.intercept])
            return
        if settings.curve == "spline" and settings.prediction != "label":
            self._knots = np.unique(np.quantile(terms(settings, baseline)[0], _KNOT_QUANTILES))
        if METHODS[settings.method].bounded and baseline.widths[0]:
            values = np.ascontiguousarray(baseline.covariates.T)
            low, high = values.min(axis=1), values.max(axis=1)
            reach = np.where(low < high, _BEYOND * values.std(axis=1), np.inf)
            self._range = low - reach, high + reach
        rows = self._all_rows(baseline)
        centre, spread = rows.mean(axis=1, keepdims=True), rows.std(axis=1, keepdims=True)
        constant = spread <= 1e-12 * np.abs(centre) + 1e-100
        centre[constant], spread[constant] = 0, np.inf
        spread[baseline.widths[0] + 1] = 1  # the intercept
        self._kept = _independent((rows - centre) / spread)
        self._centre, self._spread = centre[self._kept], spread[self._kept]

    def columns(self, sample: Sample) -> Floats:
        """One row for each term and one column for each episode."""
        if self.known is not None:
            return terms(self._settings, sample)
        columns: Floats = (self._all_rows(sample)[self._kept] - self._centre) / self._spread
        return columns

    def bounded(self, sample: Sample) -> Sample:
        """The same episodes, with any wild covariate pulled in."""
        return replace(sample, covariates=sample.covariates.clip(*self._range)) if self._range else sample

    def _all_rows(self, sample: Sample) -> Floats:
        rows = terms(self._settings, self.bounded(sample))
        if len(self._knots) > 2:
            rows = np.vstack([rows, _bends(rows[0], self._knots)])
        return np.vstack([rows, sample.subgroups.T]) if sample.widths[1] else rows


def _bends(x: Floats, knots: Floats) -> Floats:
    """What a natural cubic spline adds to a line. It is straight beyond the outer knots."""
    past = np.maximum(x - knots[:, None], 0)
    cubes = past * past * past
    slopes = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1, None])
    bends: Floats = slopes[:-1] - slopes[-1]
    return bends


def _independent(rows: Floats) -> NDArray[np.intp]:
    """The indices of the standardised rows that are no combination of earlier ones."""
    unexplained = rows @ rows.T / rows.shape[1]
    kept = []
    for index in range(len(rows)):
        if (variance := unexplained[index, index]) > _REDUNDANT:
            kept.append(index)
            unexplained = unexplained - np.outer(unexplained[index], unexplained[index]) / variance
    return np.array(kept)
