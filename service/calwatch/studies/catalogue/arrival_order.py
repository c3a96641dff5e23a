"""Why episodes wait for their whole window: deaths are reported early, and survival late.

Three untreated patients come a day, the baseline is 200 and the horizon 600, and the model never changes. In
order of arrival, the baseline fills with deaths whose surviving contemporaries are still to come, and the
return to normal looks like a change.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from calwatch.studies.figures import plot_alarm_times
from calwatch.studies.paper.charts import ALPHA, AlarmTimes, alarm_rows, alarm_time, by_cell, paper_settings
from calwatch.studies.paper.patients import Propensity, World, locked_model
from calwatch.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WORLD = World((Propensity(1),))
_BASELINE = 200
_HORIZON = 600
_UNTREATED_A_DAY = 3
_WINDOW_DAYS = (2, 14, 60)


def _run(rng: np.random.Generator) -> AlarmTimes:
    charted = _BASELINE + _HORIZON
    # Admissions go on past the period, so that its end is not a run of survivors.
    count = charted + 2 * _UNTREATED_A_DAY * max(_WINDOW_DAYS)
    episodes = _WORLD.untreated(rng, locked_model(_WORLD.before_deployment(rng, 2000)), count)
    predicted_on_day = rng.exponential(1 / _UNTREATED_A_DAY, count).cumsum()
    # A death comes a quarter of the way through the window, on average.
    share_of_window = np.where(episodes.outcome, rng.beta(1, 3, count), 1)

    settings = paper_settings(rng, "score", baseline=_BASELINE, horizon=_HORIZON)
    times: AlarmTimes = {("prediction", "any"): alarm_time(settings, episodes[:charted])}
    for days in _WINDOW_DAYS:
        arrived = np.argsort(predicted_on_day + days * share_of_window)
        times["arrival", f"{days} days"] = alarm_time(settings, episodes[arrived[:charted]])
    return times


def _draw(figure: "Figure", results: list[AlarmTimes]) -> None:
    figure.set_size_inches(7, 3.2)
    axes = figure.subplots()
    lines = {f"{order} order, window: {window}": times for (order, window), times in by_cell(results).items()}
    plot_alarm_times(axes, lines, _HORIZON, alpha=ALPHA)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)
    axes.set_title("False alarms on a model that never changes")


STUDY = Study(
    summary="False alarms when outcomes are charted as they arrive, against prediction order",
    runs=1000,
    run=_run,
    table=partial(alarm_rows, columns=("order", "window")),
    draw=_draw,
)
