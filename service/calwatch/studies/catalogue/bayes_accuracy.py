"""How far the online Bayesian monitor is from brute force, over runs of 300 episodes.

Brute force sums over every changepoint and integrates over up to two million points. The gaps include its own
error. With more than one covariate it is too slow, so accuracy there is unmeasured.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import expit

from calwatch.charts import Monitor
from calwatch.charts.sample import Floats
from calwatch.simulation.estimates import mean
from calwatch.simulation.ward import Ward, draw_outcomes
from calwatch.studies.brute_force import integrate_posterior
from calwatch.studies.paper.charts import BATCH, Cell, paper_settings
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HORIZON = 300
_CHANGE = 100
"""The episodes from the baseline's end to the shift."""
_PRIOR_SHIFT = {"logit": 0.5, "risk": 0.1}


class _Case(NamedTuple):
    """A kind of series on which the two are compared."""

    baseline: int = 200
    mean_log_odds: float = 0
    covariates: int = 0
    labels: bool = False


_CASES = {
    "baseline 200": _Case(),
    "baseline 60": _Case(baseline=60),
    "rare outcome": _Case(baseline=500, mean_log_odds=-3),
    "a covariate": _Case(covariates=1),
    "a classifier": _Case(labels=True),
}

_Posteriors = dict[Cell, Floats]
"""For each cell, the monitor's posterior after each batch, and below it that of brute force."""


def _run(rng: np.random.Generator) -> _Posteriors:
    posteriors: _Posteriors = {}
    for name, case in _CASES.items():
        count = case.baseline + _HORIZON
        log_odds = Ward(case.mean_log_odds, 1.2).predict(rng, count)
        covariates = rng.uniform(-1, 1, (count, case.covariates))
        risk = (log_odds > 0).astype(np.float64) if case.labels else expit(log_odds)
        # Shifts of all sizes, so that posteriors of all sizes are compared.
        shift = rng.normal(0, 0.4) * (log_odds - case.mean_log_odds) + rng.normal(0, 0.4)
        changed = np.arange(count) >= case.baseline + _CHANGE
        outcome = draw_outcomes(rng, log_odds + covariates.sum(axis=1) + changed * shift) == 1
        for scale, prior_shift in _PRIOR_SHIFT.items():
            monitor = Monitor(
                paper_settings(
                    rng, "bayes", prior_shift, scale=scale, baseline=case.baseline, horizon=_HORIZON
                )
            )
            online = [point.statistic for point in monitor.update(risk, outcome, covariates)]
            exact = integrate_posterior(
                risk,
                outcome,
                covariates,
                baseline=case.baseline,
                scale=scale,
                prior_shift=prior_shift,
                is_label=case.labels,
            )
            posteriors[scale, name] = np.array([online, exact[BATCH - 1 :: BATCH]])
    return posteriors


def _table(results: list[_Posteriors]) -> list[Row]:
    rows: list[Row] = []
    for scale in _PRIOR_SHIFT:
        for name in _CASES:
            gaps = [np.abs(np.subtract(*run[scale, name])).max() for run in results]
            rows.append(
                {
                    "scale": scale,
                    "case": name,
                    "a run's largest gap": mean(gaps, 4),
                    "worst run": f"{max(gaps):.4f}",
                }
            )
    return rows


def _draw(figure: "Figure", results: list[_Posteriors]) -> None:
    figure.set_size_inches(8, 3.2)
    for axes, scale in zip(figure.subplots(1, 2, sharey=True), _PRIOR_SHIFT, strict=True):
        for name in _CASES:
            online, exact = np.hstack([run[scale, name] for run in results])
            axes.plot(exact, online - exact, ".", markersize=2, label=name)
        for bound in (-0.02, 0.02):
            axes.axhline(bound, color="grey", linestyle=":", linewidth=1)
        axes.set(
            title=f"{scale.capitalize()} scale",
            xlabel="Posterior by brute force",
            ylabel="Online minus brute force",
        )
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(_CASES), markerscale=4
    )


STUDY = Study(
    summary="The Bayesian monitor's posterior against brute-force integration",
    runs=25,
    run=_run,
    table=_table,
    draw=_draw,
)
