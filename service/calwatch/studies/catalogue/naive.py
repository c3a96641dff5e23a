"""The paper's naive CUSUM of the misclassification rate, when trust changes and the classifier does not.

It is two-sided, with limits from the same bootstrap. The paper gives no sizes: here the horizon is three
baselines, and a batch is a twentieth of one.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.studies.figures import plot_alarm_times
from calwatch.studies.paper.charts import ALPHA, AlarmTimes, alarm_rows, alarm_time, by_cell, paper_settings
from calwatch.studies.paper.patients import Propensity, Untreated, World, locked_model, through_phases
from calwatch.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BEFORE = World((Propensity(1, intercept=-0.5),), labels=True)
_AFTER = {"steady": _BEFORE, "rises": replace(_BEFORE, reasons_to_treat=(Propensity(5, intercept=-2.5),))}
_THRESHOLD = 0.7
"""The risk above which the classifier gives the label 1."""
# Trust rises one baseline's length into a period of three.
_BASELINES = (200, 1000)
_CHARTS = ("naive", "score")


def _as_misclassifications(episodes: Untreated) -> Untreated:
    """Make each episode's outcome say whether it was misclassified, and give them all one prediction.

    Under a constant prediction, the score chart is the CUSUM of a plain rate, with the usual bootstrap
    limits.
    """
    return replace(episodes, risk=np.full(len(episodes), 0.5), outcome=episodes.outcome != episodes.risk)


def _run(rng: np.random.Generator) -> AlarmTimes:
    times: AlarmTimes = {}
    model = locked_model(_BEFORE.before_deployment(rng, 2000))

    def classifier(predictors: Floats) -> Floats:
        return (model(predictors) > _THRESHOLD).astype(np.float64)

    for baseline in _BASELINES:
        settings = paper_settings(rng, "score", baseline=baseline, horizon=3 * baseline, batch=baseline // 20)
        for trust, after in _AFTER.items():
            episodes = through_phases(rng, classifier, [(_BEFORE, 2 * baseline), (after, 2 * baseline)])
            for chart, charted in zip(_CHARTS, (_as_misclassifications(episodes), episodes), strict=True):
                times[str(baseline), trust, chart] = alarm_time(settings, charted)
    return times


def _draw(figure: "Figure", results: list[AlarmTimes]) -> None:
    figure.set_size_inches(8, 3)
    times = by_cell(results)
    for axes, baseline in zip(figure.subplots(1, 2, sharey=True), _BASELINES, strict=True):
        lines = {chart: times[str(baseline), "rises", chart] for chart in _CHARTS}
        plot_alarm_times(axes, lines, 3 * baseline, alpha=ALPHA)
        axes.axvline(baseline, color="grey", linestyle="--", linewidth=1)
        axes.legend(title="CUSUM", loc="upper left")
        axes.set_title(f"Baseline {baseline:,}; trust rises at {baseline:,}")


STUDY = Study(
    summary="False alarms of a CUSUM of misclassifications against the score chart, as trust rises",
    runs=1000,
    run=_run,
    table=partial(alarm_rows, columns=("baseline", "trust", "chart")),
    draw=_draw,
)
