"""What a running monitor asks of its kind of follow-up.

Fixed follow-up (`fixed.py`) charts whole episodes, and its sizes count them. Continuous follow-up
(`continuous.py`) charts moments of time at risk, and its sizes are durations. What differs from row to row is
a matter for the tables themselves: `Observations` and `ObservedMoments`, `Sample` and `MomentSample`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.life_cycle import LifeCycle
from calwatch.charts.sample import Floats, Sample
from calwatch.config import ChartSettings, MonitorConfig
from calwatch.episodes.episode import Episodes
from calwatch.episodes.explanation import ExplainedEvent
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.status import CurveBin, Stage
from calwatch.monitoring.charting.shares import ClosedEpisodes, ShareReader
from calwatch.monitoring.memory.recent import Recent, RecentRows
from calwatch.monitoring.memory.uncharted import Fated
from calwatch.monitoring.observations import Observations, covariate_keys
from calwatch.results import Results
from calwatch.review.cohort import Cohort


class TreatmentSeen(NamedTuple):
    """What each of some results says about who is treated."""

    is_known: NDArray[np.bool_]
    """Whether it can be told yet if the episode counts as treated."""
    is_treated: NDArray[np.bool_]
    time: NDArray[np.int64]
    """The time under which it is counted."""
    score: Floats
    """The score that puts it in a risk band."""


class Charting(ABC):
    """How one monitor takes its rows to a chart, remembers them and reports on them. It keeps no state."""

    observations: ClassVar[type[Observations]]
    """The table of the rows that go to the chart."""
    fated: ClassVar[type[Fated]]
    """The table of the closed episodes that do not."""
    life_cycle: ClassVar[type[LifeCycle]]
    settling_days: ClassVar[int]
    """For this many days at the start, the share of patients who are treated seems higher than it is."""
    has_levels_for_labels: ClassVar[bool]
    """Whether a classifier's outcomes can be set against its labels."""
    fewest_cases_for_a_level: ClassVar[int]
    """An alarm's size goes by the level since its change only if that rests on this many cases."""
    counts_cases_among_episodes: ClassVar[bool]
    """Whether cases are reported out of so many episodes, which gives away how many had no outcome."""
    uses_later_scores: ClassVar[bool]
    """Whether the chart follows an episode's later scores, of which a level or a correction knows nothing."""

    def __init__(self, config: MonitorConfig) -> None:
        self.config = config
        self.chart = config.counted_chart
        """The chart's settings, with sizes that count episodes or batches."""
        self.keys = covariate_keys(config)
        """The covariates that the monitor reads, in the order of their columns."""

    # What it is given

    @abstractmethod
    def close(self, shares: ShareReader, rules: Rules, through: int) -> ClosedEpisodes:
        """Join facts that come a share of the patients at a time, and close all up to the time `through`."""

    @abstractmethod
    def updates(self, episodes: Episodes) -> Iterator[Episodes]:
        """Cut what a monitor is given into the largest parts that it can take in one go."""

    @abstractmethod
    def in_parts(self, episodes: Episodes, size: int) -> Iterator[Episodes]:
        """Cut rows into small parts that a monitor can be given: `size` episodes, or one batch of time."""

    # Steps. They fall at fixed places, so that nothing depends on how rows were split into calls.

    @property
    @abstractmethod
    def first_step(self) -> int:
        """How many episodes, or batches, settle the encoding: the baseline, or else the first batch."""

    @abstractmethod
    def rows_to_unpack(self, offered: int, pending: Sequence[Observations], *, is_settled: bool) -> int:
        """Say how many of the `offered` rows to unpack next, with those that are `pending` not yet charted.

        Until the encoding is settled they must not pass the first step, since it changes which are usable.
        """

    @abstractmethod
    def next_step(self, pending: Sequence[Observations], cycle: LifeCycle | None) -> int:
        """Say how many of the pending rows make up the next step, or 0 if they fall short of it.

        With no life cycle yet, that is the first step.
        """

    @abstractmethod
    def new_cycle(self, settings: ChartSettings) -> LifeCycle:
        """Begin a chart's life."""

    @abstractmethod
    def point_time(self, time: int | np.int64) -> int:
        """Return the time of a chart point whose last row has this time."""

    # What is remembered

    @abstractmethod
    def recent(self, kept: RecentRows) -> Recent:
        """Make the memory of monitored rows, starting with those that are `kept`."""

    @abstractmethod
    def recalled(self, row: Observations, fate: Fate, score: str) -> tuple[int, ExplainedEvent]:
        """Return when a remembered episode ended, and the one event of it that its row stands for.

        `score` is the row's score in words.
        """

    # Results

    @abstractmethod
    def cohort_at_alarm(
        self, since_change: Sample, subgroup: int | None, from_results: Callable[[], Cohort]
    ) -> Cohort:
        """Choose the cohort that gives an alarm its size. It must not depend on rows after the alarm.

        `since_change` has the chart's rows from the change on, and `subgroup` is the alarm's column among
        theirs. `from_results` makes the cohort of the same patients from the results.
        """

    @abstractmethod
    def treatment_seen(self, rows: Results) -> TreatmentSeen:
        """Say when and how each result counts towards the share of patients who are treated."""

    @abstractmethod
    def days_in_results(self, exposure: Floats, is_wanted: NDArray[np.bool_]) -> float | None:
        """Return the time at risk in some rows of the results' `exposure`, or None if it is not counted."""

    # Figures

    @abstractmethod
    def days_at_risk(self, rows: Sample) -> float | None:
        """Return the time at risk that some rows stand for, or None if it is not counted."""

    @abstractmethod
    def total_days_at_risk(self, seconds: int) -> float | None:
        """Return a monitor's whole time at risk in days, or None if it is not counted."""

    @abstractmethod
    def curve(self, rows: Sample, bins: NDArray[np.intp], min_cell: int) -> list[CurveBin]:
        """Return the mean risk and the observed rate in each bin that is large enough, given each row's."""

    @abstractmethod
    def stages(
        self, cycle: LifeCycle | None, pending: Sequence[Observations], planned_baseline: int
    ) -> tuple[Stage, Stage]:
        """Say how far the baseline has come, and how far the period after it."""


def episodes_by_stage(cycle: LifeCycle | None, pending: Sequence[Observations]) -> tuple[int, int]:
    """Count the episodes of the baseline and those of the period after it, the pending ones included."""
    total = sum(rows.episode_count for rows in pending)
    if cycle is None:
        return total, 0
    if cycle.episodes:
        total += cycle.episodes.episode_count
    if cycle.baseline is None:
        return total, 0
    baseline = cycle.episodes[: cycle.baseline].episode_count if cycle.episodes else 0
    return baseline, total - baseline
