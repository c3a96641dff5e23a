"""What a chart method must do, and what a monitor reports."""

from dataclasses import dataclass
from importlib import import_module
from typing import NamedTuple, Protocol

from calwatch.charts.sample import Sample
from calwatch.config.chart import ChartSettings
from calwatch.config.methods import METHODS
from calwatch.storage import Arrays


@dataclass(frozen=True, slots=True)
class Point:
    """One chart's statistic and limit once `n` episodes, the baseline included, have been monitored."""

    n: int
    chart: str
    statistic: float
    limit: float | None
    """None for a batch that has no alpha to spend."""
    period: int


@dataclass(frozen=True, slots=True)
class ChartAlarm:
    """The first point whose statistic was above its limit."""

    n: int
    period: int
    chart: str
    statistic: float
    limit: float
    subgroup: int | None
    """The column of `subgroups` to which the change seems confined, if any."""
    change_n: int
    """The first episode that probably came after the change."""


class ChartValue(NamedTuple):
    """A point before the monitor has given it its place."""

    chart: str
    statistic: float
    limit: float | None


class NotReady(Exception):
    """The baseline cannot start a chart yet. The message says why."""


class Chart(Protocol):
    """One period of one method."""

    def __init__(self, settings: ChartSettings, baseline: Sample, period: int, saved: Arrays | None = None):
        """Start from the baseline or raise `NotReady`; or carry on from what `save` gave."""

    @staticmethod
    def check_size(settings: ChartSettings, covariates: int) -> None:
        """Refuse at once a chart that would run out of memory late in its period."""

    def step(self, episodes: Sample, start: int, elapsed: int) -> list[ChartValue]:
        """Chart the batch `episodes[start:]`. Before it come the baseline and the period so far.

        `elapsed` is how much of `settings.horizon` has passed at its end.
        """

    def save(self) -> Arrays:
        """Return all the state that cannot be rebuilt from the settings and the episodes."""


def chart_class(settings: ChartSettings) -> type[Chart]:
    """Load the class of the settings' method. Doing so late spares it the other methods' libraries."""
    chart: type[Chart] = import_module(f"{__package__}.{METHODS[settings.method].package}.chart").CHART
    return chart


def direction_sign(settings: ChartSettings) -> int:
    """Return 1 if the chart looks only for more outcomes than predicted, -1 for fewer, and 0 for both."""
    return {"both": 0, "under_prediction": 1, "over_prediction": -1}[settings.direction]


def chart_names(settings: ChartSettings) -> tuple[str, ...]:
    """Return the names of the charts that get a point after each batch."""
    names = tuple(METHODS[settings.method].charts)
    # Only the chart of the alternatives knows the size of a shift and its direction.
    return names if settings.tolerance == 1 and settings.direction == "both" else names[:1]
