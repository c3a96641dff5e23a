"""The paper's case study on a simulated registry, from events through the real join to the monitors.

The real registry is not public. This one has its 2,434 patients and about its dates, but every coefficient is
invented, and so is the change in May 2020. It is no evidence about any real patients. Two different
antiemetics make a patient treated. The model is a forest of 50 trees, and the retrained one regrows its 5
oldest after every 10 patients of a training share of 0.4. The baseline is 200, and alpha 0.2.
"""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from calwatch.config import Config
from calwatch.episodes import in_training_share
from calwatch.episodes.facts import Facts
from calwatch.episodes.fixed.join import join
from calwatch.episodes.rules import Rules
from calwatch.episodes.selection import Selection
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import Event, Feed, Prediction
from calwatch.events.status import ChartPoint
from calwatch.events.times import NEVER
from calwatch.monitoring import RunningMonitor
from calwatch.simulation.estimates import median, share
from calwatch.studies.paper.charts import METHOD_NAMES, Cell, by_cell, paper_settings
from calwatch.studies.paper.surgery import (
    ANTIEMETICS,
    CHANGE,
    DEPLOYED,
    NAUSEA,
    care_events,
    day_of,
    forest_risks,
    simulate_registry,
)
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KEY = "simulated"
"""The pseudonym key, which decides who is in the training share."""
TRAINING_SHARE = 0.4
# Periods that the registry's untreated patients fill, with a little to spare.
_HORIZONS = {"locked": 550, "retrained": 220}
_FIRST_DAY = {"locked": day_of(DEPLOYED), "retrained": day_of(DEPLOYED) + 30}


class _NauseaRun(NamedTuple):
    """One run's results, by model and method."""

    delays: dict[Cell, float]
    """Days from the change to the alarm."""
    charts: dict[Cell, list[ChartPoint]]
    """The points of the first period."""


def configuration(rng: np.random.Generator) -> Config:
    """Return a configuration with a monitor for each model and method."""
    monitors: list[dict[str, Any]] = [
        {
            "name": f"{model}-{method}",
            "model": model,
            "treatment": {"codes": ANTIEMETICS, "window": "4h", "min_count": 2, "distinct": True},
            "outcome": {"codes": [NAUSEA], "window": "24h"},
            "grace": "1d",
            "training_share": TRAINING_SHARE if model == "retrained" else 0,
            "chart": paper_settings(rng, method, alpha=0.2, baseline=200, horizon=horizon),
        }
        for model, horizon in _HORIZONS.items()
        for method in METHOD_NAMES
    ]
    return Config.model_validate({"pseudonym_key": KEY, "monitors": monitors})


def as_facts(config: Config, feeds: dict[Feed, Sequence[Event]]) -> Facts:
    """Turn the events of the feeds into the facts that the join takes."""
    selection = Selection(config)
    return Facts.concat(
        [selection.facts(feed, EventColumns.of(events, UTC))[0] for feed, events in feeds.items()]
    )


def _run(rng: np.random.Generator) -> _NauseaRun:
    config = configuration(rng)
    registry = simulate_registry(rng)
    set_aside = np.array([in_training_share(patient, TRAINING_SHARE, KEY) for patient in registry.ids])
    predictions = [
        Prediction(
            patient_id=registry.ids[patient], time=registry.time(patient), model=model, risk=risks[patient]
        )
        for model, risks in zip(_HORIZONS, forest_risks(rng, registry, set_aside), strict=True)
        for patient in registry.since_deployment
        if registry.day[patient] >= _FIRST_DAY[model]
    ]
    treatments, outcomes = care_events(rng, registry)
    facts = as_facts(config, {"predictions": predictions, "treatments": treatments, "outcomes": outcomes})

    run = _NauseaRun({}, {})
    for monitor in config.monitors:
        progress = RunningMonitor(monitor).update(join(facts, Rules.of(monitor), NEVER))
        cell = monitor.model, monitor.chart.method
        chart = [point for point in progress.points if point.period == 1]
        run.charts[cell] = chart
        above = (point.time for point in chart if point.limit is not None and point.statistic > point.limit)
        run.delays[cell] = next(((time - CHANGE) / timedelta(days=1) for time in above), math.inf)
    return run


def _table(results: list[_NauseaRun]) -> list[Row]:
    return [
        {
            "model": model,
            "method": method,
            "alarmed before the change": share(delays < 0),
            "alarmed": share(delays < math.inf),
            "median delay in days": median(delays[delays >= 0]),
        }
        for (model, method), delays in by_cell([run.delays for run in results]).items()
    ]


def _draw(figure: "Figure", results: list[_NauseaRun]) -> None:
    figure.set_size_inches(8, 5.5)
    figure.suptitle("Simulated registry: the control charts of the first run", fontsize=10)
    grid = figure.subplots(2, 2, sharex=True)
    ticks = [datetime(year, month, 1, tzinfo=UTC) for year in (2020, 2021) for month in (1, 7)]
    for axes, ((model, method), chart) in zip(grid.flat, results[0].charts.items(), strict=True):
        times = [point.time for point in chart]
        axes.plot(times, [point.statistic for point in chart], label="statistic")
        axes.plot(times, [point.limit for point in chart], label="limit")
        axes.axvline(CHANGE, color="grey", linestyle="--", linewidth=1, label="change")
        axes.set_xticks(ticks, [f"{tick:%b %Y}" for tick in ticks])
        axes.set(
            title=f"{model.capitalize()} forest: {METHOD_NAMES[method]}",
            ylim=(0, 1.02 if method == "bayes" else None),
        )
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


STUDY = Study(
    summary="A simulated registry of nausea and vomiting, with a locked and a retrained forest",
    runs=200,
    run=_run,
    table=_table,
    draw=_draw,
    needs=("sklearn",),
)
