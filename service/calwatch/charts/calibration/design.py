"""The terms of the calibration model, which Feng et al. (2024) call Z.

In the formulas, f is the model's prediction and x the covariates. Terms are worked out episode by episode, so
they cannot depend on how the episodes were grouped into calls.
"""

from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.calibration.regression import Regression
from calwatch.charts.calibration.seasons import season_terms
from calwatch.charts.sample import Floats, Sample
from calwatch.config.chart import ChartSettings
from calwatch.config.methods import METHODS
from calwatch.events.risks import bounded
from calwatch.storage import Arrays

# Fewer predictions than this that are all 0 or 1 may be risks by chance.
_FEWEST_FOR_LABELS = 10
# The spline's knots are at these quantiles of the baseline's predictions.
_KNOT_QUANTILES = (0.05, 0.35, 0.65, 0.95)
# A term is redundant if the earlier ones leave less than this share of its variance unexplained.
_REDUNDANT = 1e-6
# Under `combined`, a covariate counts as no further beyond the baseline's range than this many standard
# deviations. One mistyped value would otherwise rule the fit and the chart for the rest of the period.
_BEYOND = 5.0
# `curve: auto` takes the spline for a baseline of this size, with this many of the rarer outcome. In a
# shorter one the two further terms soak up an early change, and delay its alarm by up to a fifth.
_SPLINE_BASELINE = 400
_SPLINE_OUTCOMES = 20


def are_labels(settings: ChartSettings, risk: Floats, sent_as_label: NDArray[np.bool_] | None = None) -> bool:
    """Decide whether a baseline's predictions are a classifier's labels, unless the settings say.

    Events say which were sent as labels, and then a few risks that are all 0 or 1 do not outweigh their word.
    """
    if settings.prediction != "auto":
        return settings.prediction == "label"
    all_whole = len(risk) > 0 and not (risk % 1).any()
    if sent_as_label is None:
        return all_whole
    return (all_whole and len(risk) >= _FEWEST_FOR_LABELS) or 2 * int(sent_as_label.sum()) > len(risk)


def with_prediction_settled(settings: ChartSettings, risk: Floats) -> ChartSettings:
    """Return the settings with `prediction: auto` replaced by what these predictions seem to be."""
    return settings.model_copy(update={"prediction": "label" if are_labels(settings, risk) else "risk"})


def takes_the_spline(settings: ChartSettings, baseline: Sample) -> bool:
    """Decide whether the calibration curve is fitted as a spline, rather than as a line."""
    if settings.known or settings.prediction == "label":
        return False
    positives = baseline.outcome.sum()
    rarer = min(positives, len(baseline) - positives)
    can_carry = len(baseline) >= _SPLINE_BASELINE and bool(rarer >= _SPLINE_OUTCOMES)
    return settings.curve == "spline" or (settings.curve == "auto" and can_carry)


def risk_terms(settings: ChartSettings, sample: Sample) -> Floats:
    """Return the rows (f, x, 1), with a column for each episode."""
    rows = np.empty((sample.covariate_count + 2, len(sample)))
    if settings.prediction == "label":
        rows[0] = sample.risk
    else:
        rows[0] = bounded(sample.risk)
    rows[1:-1] = sample.covariates.T
    rows[-1] = 1
    return rows


def terms(settings: ChartSettings, sample: Sample) -> Floats:
    """Return the rows (logit f, x, 1), with a column for each episode.

    A classifier's label takes the place of logit f. So, for time at risk, does the log hazard that gives f.
    """
    rows = risk_terms(settings, sample)
    if settings.prediction != "label":
        rows[0] = sample.family.link(rows[0])
    return rows


class Design:
    """The terms that the calibration before any change is fitted on, as a baseline fixes them.

    The main terms are those of `terms`, the spline's bends, and an offset for each subgroup, so that a
    subgroup which was always different is not taken for one that changed. They are centred and scaled, and
    those that the baseline cannot tell from the others are left out. Neither changes the fitted risks.

    After them come any background terms, which a sound model's calibration may follow: the history of an
    episode, and the season. Their coefficients have standard normal priors.

    Under a known calibration nothing is fitted, and the terms are just those of `terms`.
    """

    def __init__(self, settings: ChartSettings, baseline: Sample) -> None:
        self._settings = settings
        self._knots: Floats = np.empty(0)
        self._covariate_range: tuple[Floats, Floats] | None = None
        self.known: Floats | None = None
        """The coefficients, if the settings give them."""
        self.precision: Floats | None = None
        """The precision of each coefficient's prior, if any of them has one."""
        if known := settings.known:
            coefficients = known.covariates or [0.0] * baseline.covariate_count
            self.known = np.array([known.slope, *coefficients, known.intercept])
            return
        if takes_the_spline(settings, baseline):
            self._knots = np.unique(np.quantile(terms(settings, baseline)[0], _KNOT_QUANTILES))
        if METHODS[settings.method].bounded and baseline.covariate_count:
            self._covariate_range = _plausible_range(baseline.covariates)

        rows = self._unscaled_rows(baseline)
        intercept = baseline.covariate_count + 1
        centre, spread = _centre_and_spread(rows, intercept)
        self._kept = _independent((rows - centre) / spread)
        self._centre = centre[self._kept]
        self._spread = spread[self._kept]
        self._prediction_centre = float(centre[0, 0])
        self._prediction_spread = float(spread[0, 0])
        self.tick = baseline.clock_tick()
        """The step to which ages are rounded up, or 0."""
        self.main_terms = len(self._kept)
        """How many terms come before the background terms."""
        self.intercept = int(self._kept.searchsorted(intercept))
        """The intercept's place among them."""

        background_terms = len(self.columns(baseline[:0])) - self.main_terms
        if background_terms:
            main_precision = (self._kept != intercept) * baseline.family.term_precision
            self.precision = np.append(main_precision, np.ones(background_terms))

    def save(self) -> Arrays:
        """Return all that the baseline fixed, for a chart that does not keep its baseline's rows."""
        assert self.known is None, "a known calibration takes nothing from a baseline"
        return {
            "knots": self._knots,
            "covariate_range": np.array(self._covariate_range or ()),
            "precision": np.empty(0) if self.precision is None else self.precision,
            "kept": self._kept,
            "intercept": np.array(self.intercept),
            "centre": self._centre,
            "spread": self._spread,
            "numbers": np.array([self._prediction_centre, self._prediction_spread, self.tick]),
        }

    @classmethod
    def load(cls, settings: ChartSettings, saved: Arrays) -> Self:
        """Rebuild the design from what `save` returned."""
        design = cls.__new__(cls)
        design._settings = settings
        design._knots = saved["knots"]
        bounds = saved["covariate_range"]
        design._covariate_range = (bounds[0], bounds[1]) if len(bounds) else None
        design.known = None
        design.precision = saved["precision"] if len(saved["precision"]) else None
        design._kept = saved["kept"]
        design._centre = saved["centre"]
        design._spread = saved["spread"]
        design._prediction_centre, design._prediction_spread, design.tick = saved["numbers"].tolist()
        design.main_terms = len(design._kept)
        design.intercept = int(saved["intercept"])
        return design

    def columns(self, sample: Sample) -> Floats:
        """Return the design z of a sample: one row for each term and one column for each episode."""
        if self.known is not None:
            return terms(self._settings, sample)
        rows = self._unscaled_rows(sample)
        main: Floats = (rows[self._kept] - self._centre) / self._spread
        background = sample.history_terms(
            rows[0], self._prediction_centre, self._prediction_spread, self.tick
        )
        if self._settings.seasonal:
            background.append(season_terms(sample.time))
        return np.vstack([main, *background]) if background else main

    def regression(self, sample: Sample, z: Floats | None = None) -> Regression:
        """Set up the regression of a sample's outcomes on its design, which the caller may have as `z`."""
        if z is None:
            z = self.columns(sample)
        z, y, family = sample.family.informative(z, sample.outcome)
        return Regression(z, y, family, self.precision)

    def theta(self, sample: Sample) -> Floats:
        """Return the known coefficients, or else a fit to the sample that is always finite."""
        return self.regression(sample).firth_theta() if self.known is None else self.known

    def bounded(self, sample: Sample) -> Sample:
        """Return the sample with any wild covariate pulled in, if the method asks for that."""
        if not self._covariate_range:
            return sample
        return replace(sample, covariates=sample.covariates.clip(*self._covariate_range))

    def _unscaled_rows(self, sample: Sample) -> Floats:
        """Return all the main terms, before any is standardised or left out."""
        rows = terms(self._settings, self.bounded(sample))
        if len(self._knots) > 2:
            rows = np.vstack([rows, _bends(rows[0], self._knots)])
        if sample.subgroup_count:
            rows = np.vstack([rows, sample.subgroups.T])
        return rows


def _plausible_range(covariates: Floats) -> tuple[Floats, Floats]:
    """Return the lowest and highest value that each covariate may count as. A constant has no bounds."""
    values = np.ascontiguousarray(covariates.T)
    low = values.min(axis=1)
    high = values.max(axis=1)
    reach = np.where(low < high, _BEYOND * values.std(axis=1), np.inf)
    return low - reach, high + reach


def _centre_and_spread(rows: Floats, intercept: int) -> tuple[Floats, Floats]:
    """Return what standardises each row. That turns a constant row into zeros, unless it is the intercept."""
    centre = rows.mean(axis=1, keepdims=True)
    spread = rows.std(axis=1, keepdims=True)
    is_constant = spread <= 1e-12 * np.abs(centre) + 1e-100
    centre[is_constant] = 0
    spread[is_constant] = np.inf
    spread[intercept] = 1
    return centre, spread


def _bends(x: Floats, knots: Floats) -> Floats:
    """Return the terms that a natural cubic spline adds to a line. It is straight beyond the outer knots."""
    past = np.maximum(x - knots[:, None], 0)
    cubes = past * past * past
    slopes = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1, None])
    bends: Floats = slopes[:-1] - slopes[-1]
    return bends


def _independent(rows: Floats) -> NDArray[np.intp]:
    """Return the indices of the standardised rows that are no combination of earlier ones."""
    unexplained = rows @ rows.T / rows.shape[1]
    kept = []
    for index in range(len(rows)):
        variance = unexplained[index, index]
        if variance > _REDUNDANT:
            kept.append(index)
            unexplained = unexplained - np.outer(unexplained[index], unexplained[index]) / variance
    return np.array(kept)
