"""One period of the methods `score` and `combined`."""

import math

import numpy as np

from calwatch.charts.calibration.estimate import EstimatedCalibration
from calwatch.charts.chart import ChartValue, chart_names
from calwatch.charts.cusum.bootstrap import Bootstrap
from calwatch.charts.cusum.clusters import Clustering
from calwatch.charts.cusum.limits import Limits
from calwatch.charts.cusum.recursion import CandidateSums, CusumBank, score_recursion, score_state_size
from calwatch.charts.cusum.shift import Alternatives
from calwatch.charts.cusum.weights import CaseMix, paper_weights
from calwatch.charts.errors import ChartInputError
from calwatch.charts.sample import Floats, Sample
from calwatch.config.chart import ChartSettings
from calwatch.config.methods import METHODS
from calwatch.storage import Arrays, nest, part

# Each covariate doubles the score chart's cost, so `combined` leaves more than these to the shift chart.
_MOST_SCORED_COVARIATES = 3
# The most numbers that the score chart's sequences may hold. Each takes four bytes.
_LARGEST_STATE = 100_000_000
# The case mix is measured anew whenever the episodes have grown by this factor.
_CASE_MIX_GROWTH = 1.5


def _scored_terms(settings: ChartSettings, covariates: int) -> list[int]:
    """Return which of the rows (prediction, covariates, 1) the score chart follows."""
    if METHODS[settings.method].alternatives and covariates > _MOST_SCORED_COVARIATES:
        return [0, covariates + 1]
    return list(range(covariates + 2))


class CusumChart:
    """One period of a CUSUM chart whose limits come from a bootstrap. It follows `Chart`.

    The method `score` draws the paper's chart alone, and `combined` adds the `shift` chart. Each chart's
    recursion runs twice: on the real outcomes for its statistic, and on redrawn ones for its limit.
    """

    def __init__(self, settings: ChartSettings, baseline: Sample, period: int, saved: Arrays | None = None):
        stored = saved or {}
        self._settings = settings
        self._baseline = len(baseline)
        self._calibration = EstimatedCalibration(settings, baseline, part("calibration", stored) or None)
        fitted_terms = 0 if settings.known else len(self._calibration.theta)
        seed = (settings.seed, period)
        self._bootstrap = Bootstrap(
            settings.sequences, fitted_terms, seed, part("bootstrap", stored) or None, settings.wander
        )
        self._names = chart_names(settings)
        self._limits = Limits(settings, len(self._names), part("limits", stored) or None)
        self._mix = CaseMix(settings, part("mix", stored) or None)
        self._clustering = Clustering(part("clustering", stored))
        freshness = len(baseline[:0].freshness_terms())
        bank = Alternatives(settings, baseline.covariate_count, baseline.subgroup_count, freshness)
        self._alternatives = bank
        self._terms = _scored_terms(settings, baseline.covariate_count)
        # Each chart's recursion for the real outcomes and for the redrawn ones. Empty if the chart is off.
        self._shift: dict[str, CusumBank] = {}
        self._score: dict[str, CusumBank | CandidateSums] = {}
        sides = {"real": (1, np.float64), "redrawn": (settings.sequences, np.float32)}
        for side, (sequences, precision) in sides.items():
            if "shift" in self._names:
                state = stored.get(f"shift.{side}")
                self._shift[side] = CusumBank(bank.directions, bank.floors, sequences, precision, state)
            if "score" in self._names:
                state = stored.get(f"score.{side}")
                self._score[side] = score_recursion(settings, len(self._terms), sequences, precision, state)

    @staticmethod
    def check_size(settings: ChartSettings, covariates: int) -> None:
        numbers = score_state_size(settings, len(_scored_terms(settings, covariates))) * settings.sequences
        if numbers > _LARGEST_STATE and "score" in chart_names(settings):
            raise ChartInputError(
                f"with norm {settings.norm} and {covariates} covariates, the score chart would need "
                f"{numbers * 4e-6:,.0f} MB, over the limit of {_LARGEST_STATE * 4e-6:.0f}: "
                "use a larger batch, fewer sequences, or method combined with norm l1"
            )

    def step(self, episodes: Sample, start: int, elapsed: int) -> list[ChartValue]:
        """Chart `episodes[start:]`: a turn of algorithm 1 in Feng et al. (2024; arXiv 2211.09781)."""
        if start == self._baseline and not self._settings.known:
            self._redraw_baseline(episodes[:start])
        if METHODS[self._settings.method].adapts and self._clustering.is_due(start):
            self._clustering.measure(episodes[:start], self._expected(episodes[:start]))

        # 1. Predict the batch's outcomes, with the theta of the episodes before it.
        batch = self._calibration.design.bounded(episodes[start:])
        family = batch.family
        z = self._calibration.columns(episodes, start)
        log_odds = self._calibration.theta @ z
        p = family.mean(log_odds)
        v = family.variance(p)
        residual = batch.outcome - p

        # 2. Choose the weights of the residuals, and the risks at which to redraw the outcomes.
        if self._shift:
            uncertainty = self._calibration.uncertainty(z)
            shift_weights, score_weights = self._bounded_weights(episodes, batch, v, uncertainty)
            hedged = family.hedged(log_odds, uncertainty)
            drawn_at = family.mean(self._alternatives.worst_tolerated(hedged, family))
        else:
            shift_weights = np.empty((0, len(batch)))
            score_weights = paper_weights(self._settings, batch, v)
            drawn_at = p

        # 3. Sum the scores of the real outcomes, and those of each redrawn sequence.
        weights = np.concatenate([shift_weights, score_weights])
        real = (weights @ residual)[:, None]
        redrawn = self._bootstrap.draw(weights, z, drawn_at, batch)
        redrawn *= math.sqrt(self._clustering.effect)

        # 4. Advance each chart's recursions. The rows before `split` are the shift chart's.
        split = len(shift_weights)
        statistics = []
        if self._shift:
            real_drift, redrawn_drift = self._alternatives.drifts(
                shift_weights, log_odds, p, drawn_at, family
            )
            observed = self._shift["real"].advance(real[:split], real_drift)
            statistics.append((observed, self._shift["redrawn"].advance(redrawn[:split], redrawn_drift)))
        if self._score:
            observed = self._score["real"].advance(real[split:])
            statistics.append((observed, self._score["redrawn"].advance(redrawn[split:])))

        # 5. Refit theta for the next batch, and place each limit among the redrawn statistics.
        self._calibration.refit(episodes, z @ residual, (z * v) @ z.T)
        return [
            ChartValue(self._names[chart], float(observed[0]), self._limits.place(chart, drawn, elapsed))
            for chart, (observed, drawn) in enumerate(statistics)
        ]

    def _redraw_baseline(self, baseline: Sample) -> None:
        z = self._calibration.columns(baseline, 0)
        p = baseline.family.mean(self._calibration.theta @ z)
        self._bootstrap.draw_baseline(z, p, baseline, self._calibration.design.precision)

    def _expected(self, episodes: Sample) -> Floats:
        """Return the outcomes that the current theta expects of the episodes from the baseline's first on."""
        return episodes.family.mean(self._calibration.theta @ self._calibration.columns(episodes, 0))

    def _bounded_weights(
        self, episodes: Sample, batch: Sample, v: Floats, uncertainty: Floats
    ) -> tuple[Floats, Floats]:
        """Return the batch's weights for the shift chart, and for the score chart, which may have none."""
        if len(episodes) >= _CASE_MIX_GROWTH * self._mix.size:
            variances = episodes.family.variance(self._expected(episodes))
            self._mix.measure(self._calibration.design.bounded(episodes), variances)
        v = self._mix.steadied(v, uncertainty)
        shift = self._alternatives.weights(self._mix.features(batch, v))
        if not self._score:
            return shift, shift[:0]
        return shift, self._mix.score_weights(batch, v)[self._terms]

    def save(self) -> Arrays:
        return (
            nest("calibration", self._calibration.save())
            | nest("bootstrap", self._bootstrap.save())
            | nest("limits", self._limits.save())
            | nest("clustering", self._clustering.save())
            | nest("mix", self._mix.save())
            | {f"shift.{side}": recursion.state for side, recursion in self._shift.items()}
            | {f"score.{side}": recursion.state for side, recursion in self._score.items()}
        )


CHART = CusumChart
