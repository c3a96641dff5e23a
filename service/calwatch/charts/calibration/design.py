"""The terms of the calibration model: the paper's Z.

Every function here works episode by episode, so its result cannot depend on how episodes were grouped.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.calibration.background import clock_tick, course_terms, season_terms
from calwatch.charts.calibration.regression import Regression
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
# `curve: auto` takes the spline for a baseline of this size, with this many of the rarer outcome. In a
# shorter one the two further terms soak up an early change, and delay its alarm by up to a fifth.
_SPLINE_BASELINE, _SPLINE_OUTCOMES = 400, 20
# A hazard's standardised terms have a prior this wide. It only keeps a rare category's fit finite.
_HAZARD_PRIOR = 2.0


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


def takes_the_spline(settings: ChartSettings, baseline: Sample) -> bool:
    if settings.known or settings.prediction == "label":
        return False
    rarer = min(baseline.outcome.sum(), len(baseline) - baseline.outcome.sum())
    can_carry = len(baseline) >= _SPLINE_BASELINE and bool(rarer >= _SPLINE_OUTCOMES)
    return settings.curve == "spline" or (settings.curve == "auto" and can_carry)


def risk_terms(settings: ChartSettings, sample: Sample) -> Floats:
    """The rows (f, x, 1)."""
    rows = np.empty((sample.widths[0] + 2, len(sample)))
    labels = settings.prediction == "label"
    rows[0] = sample.risk if labels else sample.risk.clip(_LOWEST_RISK, 1 - _LOWEST_RISK)
    rows[1:-1] = sample.covariates.T
    rows[-1] = 1
    return rows


def terms(settings: ChartSettings, sample: Sample) -> Floats:
    """The rows (logit f, x, 1), where a classifier's label stands for logit f.

    For time at risk, the log of the hazard that would give the risk f takes the place of logit f.
    """
    rows = risk_terms(settings, sample)
    if settings.prediction != "label":
        f = rows[0]
        rows[0] = np.log(-np.log1p(-f) if sample.course.shape[1] else f / (1 - f))
    return rows


class Design:
    """The columns that the calibration before any change is fitted on, as the baseline fixes them.

    Beside `terms` they hold the spline's bends, and an offset for each subgroup so that a subgroup which
    was always different is not taken for one that changed. They are centred and scaled, and those that
    the baseline cannot tell from the others are left out. Neither changes the fitted risks.
    Any `background` terms come last.
    """

    def __init__(self, settings: ChartSettings, baseline: Sample) -> None:
        self._settings = settings
        self._knots: Floats = np.empty(0)
        self._range: tuple[Floats, Floats] | None = None
        self.known: Floats | None = None
        self.precision: Floats | None = None
        """That of each coefficient's prior, if any has one."""
        if known := settings.known:
            coefficients = known.covariates or [0.0] * baseline.widths[0]
            self.known = np.array([known.slope, *coefficients, known.intercept])
            return
        if takes_the_spline(settings, baseline):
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
        self._score = float(centre[0, 0]), float(spread[0, 0])
        self._tick = clock_tick(baseline.course[baseline.outcome > 0]) if baseline.course.shape[1] else 0.0
        self.own_terms = len(self._kept)
        if background := len(self.columns(baseline[:0])) - self.own_terms:
            own = (self._kept != baseline.widths[0] + 1) * bool(baseline.course.shape[1]) / _HAZARD_PRIOR**2
            self.precision = np.append(own, np.ones(background))

    def columns(self, sample: Sample) -> Floats:
        """One row for each term and one column for each episode."""
        if self.known is not None:
            return terms(self._settings, sample)
        rows = self._all_rows(sample)
        columns: list[Floats] = [(rows[self._kept] - self._centre) / self._spread]
        if sample.course.shape[1]:
            columns.append(
                course_terms(sample.course, (rows[0] - self._score[0]) / self._score[1], self._tick)
            )
        if self._settings.seasonal:
            columns.append(season_terms(sample.time))
        return np.vstack(columns) if columns[1:] else columns[0]

    def regression(self, sample: Sample, z: Floats | None = None) -> Regression:
        """That of the sample's outcomes on its columns, which the caller may have at hand as `z`."""
        z, y, exposure = self.columns(sample) if z is None else z, sample.outcome, sample.exposure
        if exposure is not None:
            telling = (exposure > 0) | (y > 0)
            z, y, exposure = z[:, telling], y[telling], exposure[telling]
        return Regression(z, y, exposure, self.precision)

    def theta(self, sample: Sample) -> Floats:
        """The known coefficients, or a fit that is finite for any sample."""
        return self.regression(sample).firth_theta() if self.known is None else self.known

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
