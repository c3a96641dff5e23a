"""The paper's "False alarm rate control": a locked model, no change, and trust that doubles midway.

The horizon is three baselines. Exchangeability is charted on the logit scale, and constant selection bias on
the risk scale, which divides by variances that a short baseline estimates poorly.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from calwatch.studies.figures import plot_alarm_times
from calwatch.studies.paper.charts import ALPHA, AlarmTimes, alarm_rows, alarm_time, by_cell, paper_settings
from calwatch.studies.paper.patients import Propensity, World, locked_model, through_phases
from calwatch.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BASELINES = (50, 100, 200)
_FOR_THE_CONFOUNDER = Propensity(0, confounder=1, intercept=-2)
# By assumption, and by whether there is a covariate. The last reason to treat is the one that doubles.
_WORLDS = {
    ("exchangeability", "no"): World((Propensity(0.3),)),
    ("exchangeability", "yes"): World((Propensity(0.3, 0.1),), covariate=1),
    ("constant selection bias", "no"): World((_FOR_THE_CONFOUNDER, Propensity(0.2)), confounder=1),
    ("constant selection bias", "yes"): World(
        (_FOR_THE_CONFOUNDER, Propensity(0.2, 0.3)), covariate=1, confounder=1
    ),
}


def _run(rng: np.random.Generator) -> AlarmTimes:
    times: AlarmTimes = {}
    for (assumption, covariate), early in _WORLDS.items():
        model = locked_model(early.before_deployment(rng, 2000))
        *steady, trust = early.reasons_to_treat
        late = replace(early, reasons_to_treat=(*steady, Propensity(*(2 * value for value in trust))))
        scale = "logit" if assumption == "exchangeability" else "risk"
        for baseline in _BASELINES:
            episodes = through_phases(rng, model, [(early, 2 * baseline), (late, 2 * baseline)])
            settings = paper_settings(rng, "score", scale=scale, baseline=baseline, horizon=3 * baseline)
            times[assumption, covariate, str(baseline)] = alarm_time(
                settings, episodes, with_covariate=covariate == "yes"
            )
    return times


def _draw(figure: "Figure", results: list[AlarmTimes]) -> None:
    figure.set_size_inches(8, 5.5)
    times = by_cell(results)
    for axes, (assumption, covariate) in zip(figure.subplots(2, 2, sharey=True).flat, _WORLDS, strict=True):
        lines = {
            f"baseline {size}": times[assumption, covariate, str(size)] / (3 * size) for size in _BASELINES
        }
        plot_alarm_times(axes, lines, 1, alpha=ALPHA)
        title = f"{assumption.capitalize()}, {'with' if covariate == 'yes' else 'without'} a covariate"
        axes.set(title=title, xlabel="Share of the period")


STUDY = Study(
    summary="False alarms of the paper's chart under each assumption, as trust shifts",
    runs=1000,
    run=_run,
    table=partial(alarm_rows, columns=("assumption", "covariate", "baseline")),
    draw=_draw,
)
