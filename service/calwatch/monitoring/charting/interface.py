"""What a running monitor asks of its kind of follow-up.

Fixed follow-up (`fixed.py`) charts whole episodes, and continuous follow-up (`continuous.py`) charts moments
of time at risk. What differs from row to row is a matter for the tables themselves: `Observations` and
`ObservedMoments`, `Sample` and `MomentSample`. What also depends on the kind of chart is in `pacing/`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats, Sample
from calwatch.config import MonitorConfig
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.episodes.episode import Episodes
from calwatch.episodes.explanation import ExplainedEvent
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.status import CurveBin
from calwatch.monitoring.charting.pacing.calendar import CalendarPacing
from calwatch.monitoring.charting.pacing.interface import Pacing
from calwatch.monitoring.charting.shares import ClosedEpisodes, ClosingSpan, ShareReader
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
    sample: ClassVar[type[Sample]]
    """The table of the rows as a chart takes them."""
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
        self.keys = covariate_keys(config)
        """The covariates that the monitor reads, in the order of their columns."""

    @cached_property
    def pacing(self) -> Pacing:
        """How its rows are cut into steps. This is the one place in `monitoring` that asks for the chart."""
        chart = self.config.chart
        if isinstance(chart, CalendarChartSettings):
            return CalendarPacing(self.config, chart, self.sample, self.fewest_to_settle)
        return self.period_pacing()

    # What it is given

    @abstractmethod
    def close(self, shares: ShareReader, rules: Rules, span: ClosingSpan) -> ClosedEpisodes:
        """Join facts that come a share of the patients at a time, and close the episodes of a span."""

    @abstractmethod
    def updates(self, episodes: Episodes) -> Iterator[Episodes]:
        """Cut what a monitor is given into the largest parts that it can take in one go."""

    @abstractmethod
    def in_parts(self, episodes: Episodes, size: int) -> Iterator[Episodes]:
        """Cut rows into small parts that a monitor can be given: `size` episodes, or one batch of time."""

    # Steps

    @property
    @abstractmethod
    def fewest_to_settle(self) -> int:
        """The encoding is settled on at least this many episodes. It is 0 if rows are not episodes."""

    @abstractmethod
    def period_pacing(self) -> Pacing:
        """Return the `pacing` of a period chart."""

    @abstractmethod
    def complete_through(self, time: int) -> int:
        """Return the time up to which all rows have come, once one has come that has this time."""

    @abstractmethod
    def point_time(self, time: int | np.int64) -> int:
        """Return the time of a chart point whose last row has this time."""

    # What is remembered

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
    def days_at_risk(self, windows: float) -> float | None:
        """Return in days a time at risk of so many outcome windows, or None if it is not counted."""

    @abstractmethod
    def total_days_at_risk(self, seconds: int) -> float | None:
        """Return a monitor's whole time at risk in days, or None if it is not counted."""

    @abstractmethod
    def curve(self, rows: Sample, bins: NDArray[np.intp], min_cell: int) -> list[CurveBin]:
        """Return the mean risk and the observed rate in each bin that is large enough, given each row's."""
