"""One period of the methods `score` and `combined`."""

import numpy as np

from calwatch.charts.bootstrap import Bootstrap
from calwatch.charts.calibration import Calibration
from calwatch.charts.chart import Reading
from calwatch.charts.design import risk_terms, terms
from calwatch.charts.limits import Limits
from calwatch.charts.logistic import probability
from calwatch.charts.sample import Sample
from calwatch.charts.score import score_cusum
from calwatch.charts.storage import Arrays, nest, part
from calwatch.config.chart import ChartSettings


def check_columns(settings: ChartSettings, covariates: int) -> None:
    pass


class CusumChart:
    def __init__(self, settings: ChartSettings, baseline: Sample, period: int, saved: Arrays | None = None):
        def kept(name: str) -> Arrays | None:
            return None if saved is None else part(name, saved)

        self._settings, self._baseline = settings, len(baseline)
        self._calibration = Calibration(settings, baseline, kept("calibration"))
        fitted = 0 if settings.known else len(self._calibration.theta)
        self._bootstrap = Bootstrap(settings.sequences, fitted, (settings.seed, period), kept("bootstrap"))
        self._limits = Limits(settings, (1,), kept("limits"))
        d = baseline.widths[0] + 2
        self._o = score_cusum(settings, d, 1, np.float64, (saved or {}).get("o"))
        self._b = score_cusum(settings, d, settings.sequences, np.float32, (saved or {}).get("b"))
        if saved is None:
            z = self._calibration.columns(baseline, 0)
            self._bootstrap.draw_baseline(z, probability(self._calibration.theta @ z))

    def step(self, episodes: Sample, start: int) -> list[Reading]:
        s, batch = self._settings, episodes[start:]
        z = self._calibration.columns(episodes, start)
        p = probability(self._calibration.theta @ z)
        v, r = p - p * p, batch.outcome - p
        c = terms(s, batch) if s.scale == "logit" else risk_terms(s, batch) / v
        statistic = float(self._o.advance((c @ r)[:, None])[0])
        drawn = self._b.advance(self._bootstrap.draw(c, z, p))
        limit = self._limits.place(0, drawn, len(episodes) - self._baseline)
        self._calibration.refit(episodes, z @ r, (z * v) @ z.T)
        return [Reading("score", statistic, limit)]

    def save(self) -> Arrays:
        return (
            nest("calibration", self._calibration.save())
            | nest("bootstrap", self._bootstrap.save())
            | nest("limits", self._limits.save())
            | {"o": self._o.state, "b": self._b.state}
        )
