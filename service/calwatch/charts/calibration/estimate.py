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
# One step is not trusted if it moves the log odds by this much.
_LONGEST_TRUSTED_STEP = 0.1


class EstimatedCalibration:
    """The coefficients that Feng et al. (2024) call theta: known, or estimated without looking ahead.

    It starts from a fit to the baseline, and raises `NotReady` if there is none. Given `saved`, it carries on
    from what `save` returned.
    """

    def __init__(self, settings: ChartSettings, baseline: Sample, saved: Arrays | None = None) -> None:
        self.design = Design(settings, baseline)
        self._firth = settings.estimator == "firth"
        self._columns = self.design.columns(baseline)
        self._filled = len(baseline)  # how many episodes have their columns worked out
        self._fitted = len(baseline)  # how many there were at the last full fit
        if saved is not None:
            self._fit = Fit(saved["theta"], saved["information"])
            self._fitted = int(saved["fitted"])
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
        """Return the design of `episodes[start:]`. Each episode's column is worked out only once."""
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
        """Return the variance of the fitted log odds of each column of the design `z`."""
        if self.design.known is not None:
            return np.zeros(z.shape[1])
        covariance = solve(self._fit.information, np.eye(len(z)))
        variance: Floats = np.einsum("ij,ij->j", z, covariance @ z)
        return np.abs(variance)

    def refit(self, episodes: Sample, score: Floats, information: Floats) -> None:
        """Take in the newest batch of `episodes`, given its score and information at the current theta."""
        if self.design.known is not None:
            return
        before = self._fit
        information = before.information + information
        step = solve(information, score)
        self._fit = Fit(before.theta + step, information)
        size = len(episodes)
        family = episodes.family
        is_trusted = family.step_length(step, information, episodes.outcome) < _LONGEST_TRUSTED_STEP
        if size <= _ALWAYS_EXACT or size >= self._fitted * family.refit_growth or not is_trusted:
            start = self.theta if is_trusted else before.theta
            regression = self.design.regression(episodes, self.columns(episodes, 0))
            self._fit = regression.fit(firth=self._firth, start=start) or before
            self._fitted = size

    def save(self) -> Arrays:
        return {"theta": self.theta, "information": self._fit.information, "fitted": np.array(self._fitted)}
