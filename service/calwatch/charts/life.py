"""What a running monitor may ask of a chart's life, whether it has a period chart or the calendar chart."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple, Self

from calwatch.charts.calendar.readings import ChartReading
from calwatch.charts.chart import ChartAlarm, Point
from calwatch.charts.sample import Sample
from calwatch.charts.sums import RowSums
from calwatch.config.chart import ChartSettings
from calwatch.storage import Arrays, Header

FEWEST_OF_EACH_OUTCOME = 10
"""A baseline runs on until it has this many episodes with the outcome, and as many without."""


class ChartedSoFar(NamedTuple):
    """What the calendar chart holds at the end of a batch, which is at the time `through`."""

    rows: Sample
    settings: ChartSettings
    wander: float
    through: int
    previous: int
    """The end of the batch before."""


class NewNormal(NamedTuple):
    """A move of the calibration that needs no alarm, and from which the calendar chart is to go on."""

    start: int
    level: float
    doubt: float
    """With `level`, what is known of the move in the average patient's log odds without any outcome: its
    mean and its standard deviation."""
    subgroups: list[int]
    """The columns of the subgroups that may have moved unlike the other patients."""
    ends_the_change: bool
    """Whether it has put an end to the change of any alarm that stands."""


Screen = Callable[[ChartReading, ChartedSoFar], ChartReading | None]
"""Is shown each batch's reading. Returns that of the change for which to raise an alarm now, if any."""


class ChartLife(ABC):
    """Where a chart stands, from its first row to a restart. Times are in microseconds since 1970.

    `LifeCycle` is that of a period chart, and `CalendarLifeCycle` that of the calendar chart.
    """

    shrinks_alarms: ClassVar[bool] = True
    """Whether the size in its alarms' records is shrunk, to allow for the luck that raised them."""

    settings: ChartSettings
    """What is fitted and what is looked for. Only a period chart's sizes and `alpha` may be read."""
    period: int
    alarm: ChartAlarm | None
    """The alarm that stands. A new one replaces it."""
    episodes: Sample | None
    """The rows that it holds, in time order. They may begin after the baseline, or even after the change."""
    baseline: int | None
    """Once the baseline is complete, how many of the first `episodes` belong to it."""
    obstacle: str | None
    """What keeps a baseline that has its planned size from being complete."""

    @property
    def state(self) -> Literal["baseline", "monitoring", "alarmed"]:
        if self.alarm:
            return "alarmed"
        return "baseline" if self.baseline is None else "monitoring"

    @property
    def has_labels(self) -> bool:
        return self.settings.prediction == "label"

    @property
    def wander(self) -> float | None:
        """The standard deviation of the wander that the chart has come to allow for, if it learns one."""
        return None

    @property
    @abstractmethod
    def is_over(self) -> bool:
        """Whether it charts no more, so that episodes are only counted."""

    @property
    @abstractmethod
    def start(self) -> int | None:
        """The time of the baseline's first row, or None if it has none yet."""

    @property
    @abstractmethod
    def first_charted(self) -> int | None:
        """The time of the first row after the baseline, or None if it has none yet."""

    @property
    @abstractmethod
    def change(self) -> int | None:
        """While an alarm stands, how many of the `episodes` probably came before its change."""

    @property
    @abstractmethod
    def change_time(self) -> int | None:
        """While an alarm stands, the time of the first row that probably came after its change."""

    @property
    @abstractmethod
    def change_ended(self) -> int | None:
        """Once the standing alarm's change has passed, the time of the last row that it probably affected."""

    @abstractmethod
    def update(self, sample: Sample) -> list[Point]:
        """Take the rows of one step, and return the points that they give."""

    def update_through(self, screen: Screen, sample: Sample) -> list[Point]:
        """Do as `update` does, but ask a screen which changes raise an alarm. A period chart does not."""
        return self.update(sample)

    def go_on_from(self, normal: NewNormal) -> None:
        """Take a move for the new baseline, right after a step that asked its screen."""
        raise NotImplementedError("a period chart asks no screen")

    @property
    def takes_more_subgroups(self) -> bool:
        """Whether the next step may have further columns of subgroups."""
        return False

    @abstractmethod
    def dismiss(self) -> None:
        """Clear the standing alarm, and go on with the same baseline. It may begin a new period."""

    def take_back(self, before: Self) -> None:
        """Go on as if the last step's alarm had been dismissed at once. `before` is an earlier snapshot.

        An alarm that it replaced stands again. A period chart's alarm never replaces another.
        """
        self.dismiss()

    @abstractmethod
    def turn_period(self, time: int) -> RowSums | None:
        """Begin the next period if a step whose last row has this time belongs to a later one.

        Returns the sums of the period that this has ended, if any.
        """

    @abstractmethod
    def baseline_sums(self) -> RowSums:
        """Sum up the baseline, or as much of it as there is."""

    @abstractmethod
    def period_sums(self, subgroup: int | None = None) -> RowSums:
        """Sum up the current period without its baseline, for all patients or for a subgroup's column."""

    @abstractmethod
    def forgotten_change(self) -> tuple[RowSums, float | None] | None:
        """If `episodes` reach too little before the alarm's change to describe it, do so from daily sums.

        Returns the sums of the alarm's patients since `change_time`, and the outcomes that their level before
        it would have given, if there was any. It returns None if the rows suffice.
        """

    @abstractmethod
    def digest(self) -> str:
        """Return a hash of what has been charted, which tells two sites' alarms apart.

        Risks stay out of it, because the last digits of a float vary with the machine.
        """

    @abstractmethod
    def snapshot(self) -> Self:
        """Return a copy that can be read and saved. It has no chart, so it cannot go on."""

    @abstractmethod
    def save(self) -> tuple[Header, Arrays]:
        """Return the whole state, as the header and the arrays of an archive."""


def lack_of_outcomes(baseline: Sample) -> tuple[int, str | None]:
    """Say how many more rows a baseline needs at least to have enough of each outcome, and which it lacks."""
    size = len(baseline)
    positives = int(baseline.outcome.sum())
    lacking = sum(max(0, FEWEST_OF_EACH_OUTCOME - count) for count in (positives, size - positives))
    if not lacking:
        return 0, None
    rarer = "positive" if 2 * positives <= size else "negative"
    return lacking, f"the baseline has fewer than {FEWEST_OF_EACH_OUTCOME} {rarer} outcomes"
