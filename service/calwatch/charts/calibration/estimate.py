"""The calibration before any change, refitted after each batch on every episode so far."""

import numpy as np

from calwatch.charts.calibration.design import Design
from calwatch.charts.calibration.regression import Fit, solve
from calwatch.charts.chart import NotReady
from calwatch.charts.sample import Floats, Sample
from calwatch.config.chart import ChartSettings
from calwatch.storage import Arrays

# Past this many episodes a batch takes one Newton step, and a full fit waits until the data have grown.
_ALWAYS_EXACT = 5_000
_GROWTH = 1.05
# Time at risk has many more rows and terms for each outcome.
_HAZARD_GROWTH = 1.2


class EstimatedCalibration:
    """The paper's theta: known, or estimated without looking ahead."""

    def __init__(self, settings: ChartSettings, baseline: Sample, saved: Arrays | None = None) -> None:
        self.design = Design(settings, baseline)
        self._firth = settings.estimator == "firth"
        self._columns = self.design.columns(baseline)
        self._filled = self._fitted = len(baseline)
        if saved is not None:
            self._fit, self._fitted = Fit(saved["theta"], saved["information"]), int(saved["fitted"])
        elif self.design.known is not None:
            self._fit = Fit(self.design.known, np.empty((0, 0)))
        elif fit := self.design.regression(baseline, self._columns).fit(firth=self._firth):
            self._fit = fit
        else:
            raise NotReady(
                "the predictions or a covariate separate the baseline's outcomes, so maximum likelihood "
                "has no fit yet; estimator: firth always has one"
            )

    @property
    def theta(self) -> Floats:
        return self._fit.theta

    def columns(self, episodes: Sample, start: int) -> Floats:
        """The design of `episodes[start:]`. Each episode's is worked out once."""
        size = len(episodes)
        if size > self._columns.shape[1]:
            room = np.empty((len(self._columns), size * 3 // 2))
            room[:, : self._filled] = self._columns[:, : self._filled]
            self._columns = room
        if size > self._filled:
            self._columns[:, self._filled : size] = self.design.columns(episodes[self._filled :])
            self._filled = size
        # A copy, because the rounding of BLAS may depend on the spare room between rows.
        return self._columns[:, start:size].copy()

    def uncertainty(self, z: Floats) -> Floats:
        """The variance of each episode's fitted log odds."""
        if self.design.known is not None:
            return np.zeros(z.shape[1])
        variance: Floats = np.einsum("ij,ij->j", z, solve(self._fit.information, np.eye(len(z))) @ z)
        return np.abs(variance)

    def refit(self, episodes: Sample, score: Floats, information: Floats) -> None:
        """Take in the newest batch, whose score and information at the current theta are given."""
        if self.design.known is not None:
            return
        before = self._fit
        information = before.information + information
        step = solve(information, score)
        self._fit = Fit(before.theta + step, information)
        size, growth, moved = len(episodes), _GROWTH, np.abs(step).max()
        if episodes.course.shape[1]:
            # Terms that the data barely inform move freely, so what counts is how far the hazards move.
            growth, moved = _HAZARD_GROWTH, np.sqrt(step @ information @ step / episodes.outcome.sum())
        trusted = moved < 0.1
        if size <= _ALWAYS_EXACT or size >= self._fitted * growth or not trusted:
            start = self.theta if trusted else before.theta
            regression = self.design.regression(episodes, self.columns(episodes, 0))
            self._fit = regression.fit(firth=self._firth, start=start) or before
            self._fitted = size

    def save(self) -> Arrays:
        return {"theta": self.theta, "information": self._fit.information, "fitted": np.array(self._fitted)}
