"""The paper's two monitors as the studies run them, and their alarm times summed up."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from calwatch.charts import Monitor
from calwatch.charts.sample import Floats
from calwatch.config.chart import ChartSettings
from calwatch.simulation.estimates import Estimate, median, share
from calwatch.studies.figures import plot_alarm_times
from calwatch.studies.paper.patients import Untreated
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The paper's own choices.
ALPHA = 0.1
BATCH = 10
METHOD_NAMES = {"score": "Score CUSUM", "bayes": "Bayesian"}

Cell = tuple[str, ...]
"""What tells one row of a study's table from the others, such as a scenario and a method."""
AlarmTimes = dict[Cell, float]
"""One run. For each cell, the episodes from the end of the baseline to the alarm, or infinity."""


def methods(bayes: bool) -> tuple[str, ...]:
    """Return the methods that a run charts. The Bayesian one is too slow to be in every run."""
    return ("score", "bayes") if bayes else ("score",)


def paper_settings(
    rng: np.random.Generator, method: str, prior_shift: float | None = None, **keys: Any
) -> ChartSettings:
    """Return the settings that the paper chose for a method, with any other `keys` of `chart`.

    Each run draws its own seed for the bootstrap, so that no one seed's luck is in a figure.
    """
    of_method = {"prior_shift": prior_shift} if method == "bayes" else {"seed": int(rng.integers(2**32))}
    return ChartSettings.model_validate(
        {"method": method, "estimator": "mle", "batch": BATCH, "alpha": ALPHA, **of_method, **keys}
    )


def prior_shift_for(slope: float, intercept: float = 0) -> float:
    """Return the `prior_shift` that suits a true shift in the calibration's slope and intercept.

    As in the paper, it is the prior under which a shift's mean length is that of the true one.
    """
    return math.hypot(slope, intercept) / math.sqrt(math.pi / 2)


def alarm_time(settings: ChartSettings, episodes: Untreated, *, with_covariate: bool = False) -> float:
    """Chart the episodes, and return how many came after the baseline up to the alarm, or infinity."""
    monitor = Monitor(settings)
    at_once = 5 * settings.batch
    for start in range(0, len(episodes), at_once):
        piece = episodes[start : start + at_once]
        monitor.update(piece.risk, piece.outcome, piece.covariate if with_covariate else None)
        if monitor.alarm:
            return monitor.alarm.n - settings.baseline
    return math.inf


def by_cell(results: Sequence[dict[Cell, float]]) -> dict[Cell, Floats]:
    """Gather the results of many runs into an array for each cell, from the runs that have that cell."""
    return {cell: np.array([run[cell] for run in results if cell in run]) for cell in results[0]}


def alarm_rows(results: Sequence[AlarmTimes], columns: Sequence[str], change: int | None = None) -> list[Row]:
    """Sum up the alarm times in a table with a row for each cell. `columns` name the parts of a cell.

    If there is a `change`, each row has the median delay after it, of the runs that had not alarmed before
    it.
    """
    rows: list[Row] = []
    for cell, times in by_cell(results).items():
        row: dict[str, str | int | Estimate] = dict(zip(columns, cell, strict=True))
        row["runs"] = len(times)
        row["alarmed"] = share(times < math.inf)
        if change is not None:
            row["median delay"] = median(times[times > change] - change)
        rows.append(row)
    return rows


def draw_panels(
    figure: "Figure", results: Sequence[AlarmTimes], horizon: int, change: int, legend: str | None = None
) -> None:
    """Plot alarm times whose cells are each a scenario, a method and a variant.

    There is a panel for each scenario and method, with a line for each variant. `legend` is the legend's
    title.
    """
    panels: dict[tuple[str, str], dict[str, Floats]] = {}
    for (scenario, method, variant), times in by_cell(results).items():
        panels.setdefault((scenario, method), {})[variant] = times
    rows = 1 if len(panels) % 2 else len(panels) // 2
    figure.set_size_inches((10, 3.2) if rows == 1 else (8, 5.5))
    grid = figure.subplots(rows, len(panels) // rows, squeeze=False)
    for axes, ((scenario, method), lines) in zip(grid.flat, panels.items(), strict=True):
        plot_alarm_times(axes, lines, horizon, change=change)
        axes.set_title(f"{scenario.capitalize()}: {METHOD_NAMES[method]}")
        axes.legend().remove()
    figure.legend(
        *axes.get_legend_handles_labels(), title=legend, loc="outside lower center", ncols=len(lines)
    )
