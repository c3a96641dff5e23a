"""The calendar chart's life: its baseline, its years and its alarms. Times are in microseconds since 1970."""

from copy import copy
from dataclasses import asdict
from typing import Self

from calwatch.charts.calendar.chart import CalendarChart
from calwatch.charts.calendar.readings import ChartReading, FoundChange
from calwatch.charts.calendar.steps import CalendarSteps
from calwatch.charts.chart import ChartAlarm, Point
from calwatch.charts.day_sums import DaySums
from calwatch.charts.life import ChartedSoFar, ChartLife, NewNormal, Screen, lack_of_outcomes
from calwatch.charts.sample import GrowingSample, Sample
from calwatch.charts.sums import RowSums
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.events.times import DAY, LONG_AGO
from calwatch.storage import Arrays, Header, nest, part

CHART_NAME = "shift"
PERIOD = 365 * DAY
"""The length of a period. It only divides the monitor's record, and means nothing to the statistics."""

# A baseline that cannot start a chart forgets its older half at this size, so memory stays bounded.
_LONG_BASELINE = 80_000
# The attributes that are saved as they are.
_PLAIN = (
    "n",
    "period",
    "obstacle",
    "baseline_ticks",
    "period_start",
    "reached",
    "_first_charted",
    "_change_time",
    "_change_ended",
    "_wander",
)


class CalendarLifeCycle(ChartLife):
    """Gathers a baseline, and then charts a batch at a time for ever. An alarm does not stop it.

    It must be given the steps of `CalendarSteps`: first the planned baseline, and then whole batches. The
    chart keeps only its latest rows, so whatever must cover a whole period comes from sums for each day.
    """

    def __init__(self, settings: CalendarChartSettings) -> None:
        self.calendar = settings
        self.settings = settings.model_keys()
        self.n = 0
        """How many rows it has been given."""
        self.period = 1
        self.alarm = None
        self.episodes = None
        self.baseline = None
        self.obstacle = None
        self.baseline_ticks = 0
        """The age of the baseline, as `CalendarSteps.ages` counts it."""
        self.period_start: int | None = None
        """The time after which the current period's rows come. It is None until the baseline is complete."""
        self.reached = LONG_AGO
        """The time up to which its steps account."""
        self._steps = CalendarSteps(settings)
        self._gathered: GrowingSample | None = None
        self._chart: CalendarChart | None = None
        self._baseline_sums = RowSums()
        self._days = DaySums()
        self._first_charted: int | None = None
        self._change_time: int | None = None
        self._change_ended: int | None = None
        self._wander: float | None = None
        # The chart's change before the last step, which only `take_back` needs, right after that step.
        self._earlier_change: FoundChange | None = None

    @property
    def wander(self) -> float | None:
        return self._wander

    @property
    def is_over(self) -> bool:
        return False

    @property
    def start(self) -> int | None:
        return self._baseline_sums.first

    @property
    def first_charted(self) -> int | None:
        return self._first_charted

    @property
    def change(self) -> int | None:
        if self._change_time is None or self.episodes is None:
            return None
        return int(self.episodes.time.searchsorted(self._change_time))

    @property
    def change_time(self) -> int | None:
        return self._change_time

    @property
    def change_ended(self) -> int | None:
        return self._change_ended

    @property
    def takes_more_subgroups(self) -> bool:
        return self.period_start is not None

    def update(self, sample: Sample) -> list[Point]:
        return self.update_through(lambda reading, _: reading, sample)

    def update_through(self, screen: Screen, sample: Sample) -> list[Point]:
        self.n += len(sample)
        previous = self.reached
        self.reached = max(self.reached, self._steps.end(int(sample.time[-1])))
        if self.period_start is None:
            self._gather(sample)
            return []
        assert self._chart is not None, "a snapshot cannot go on"
        self._earlier_change = self._chart.change
        reading = self._chart.step(sample, self.reached)
        self._days = self._days.with_batch(sample, labels=self.has_labels, parted_at=self.period_start)
        if self._first_charted is None:
            self._first_charted = int(sample.time[0])
        self._follow(self._chart)
        paged = screen(
            reading, ChartedSoFar(self._chart.rows, self.settings, self._chart.wander, self.reached, previous)
        )
        if paged and paged.change:
            self._raise_alarm(paged, paged.change)
        elif reading.change:
            self._chart.accept(self._earlier_change)
        change = self._chart.change
        # An alarm that a screen raised late is not for the chart's change, which may be an earlier one.
        if change and self._change_time is not None and change.found >= self._change_time:
            self._change_ended = change.ended
        return [Point(self.n, CHART_NAME, reading.statistic, reading.limit, self.period)]

    def go_on_from(self, normal: NewNormal) -> None:
        assert self._chart is not None
        self._chart.go_on_from(normal)
        if self.alarm and self._change_ended is None and self._chart.change:
            self._change_ended = self._chart.change.ended

    def dismiss(self) -> None:
        """Clear the alarm, and go on with the same baseline."""
        if self._chart is not None:
            self._chart.dismiss()
        self.alarm = None
        self._change_time = None
        self._change_ended = None

    def take_back(self, before: Self) -> None:
        assert self._chart is not None
        self._chart.take_back(self._earlier_change)
        self.alarm = before.alarm
        self._change_time = before._change_time
        self._change_ended = before._change_ended

    def turn_period(self, time: int) -> RowSums | None:
        """A year that has no rows at all is passed over, since nothing can be said of it."""
        if self.period_start is None or time <= self.period_start + PERIOD:
            return None
        ended = self.period_sums()
        self.period_start += (time - 1 - self.period_start) // PERIOD * PERIOD
        if ended.first is None:
            return None
        self.period += 1
        return ended

    def baseline_sums(self) -> RowSums:
        return self._baseline_sums

    def period_sums(self, subgroup: int | None = None) -> RowSums:
        return RowSums() if self.period_start is None else self._days.total(subgroup, self.period_start + 1)

    def forgotten_change(self) -> tuple[RowSums, float | None] | None:
        assert self.alarm and self._change_time is not None
        if self._has_rows_before(self._change_time):
            return None
        subgroup = self.alarm.subgroup
        since = self._days.total(subgroup, self._change_time)
        before = self._days.total(subgroup, self._change_time - PERIOD, self._change_time)
        observed = before.observed
        predicted = before.predicted
        if subgroup is None and self._change_time - PERIOD < (self._baseline_sums.last or LONG_AGO):
            observed += self._baseline_sums.observed
            predicted += self._baseline_sums.predicted
        return since, since.predicted * observed / predicted if observed and predicted else None

    def digest(self) -> str:
        return self._days.digest()

    def snapshot(self) -> Self:
        snapshot = copy(self)
        snapshot._chart = None
        snapshot._gathered = None
        return snapshot

    def save(self) -> tuple[Header, Arrays]:
        header: Header = {name.lstrip("_"): getattr(self, name) for name in _PLAIN}
        # Every key, so that no later change of a default reaches a saved chart.
        header["settings"] = self.calendar.model_dump(mode="json")
        header["alarm"] = self.alarm and asdict(self.alarm)
        header["baseline"] = self.baseline
        header["baseline_sums"] = self._baseline_sums._asdict()
        header["chart"] = None
        arrays = nest("days", self._days.save())
        if self._chart is not None:
            header["chart"], chart_arrays = self._chart.save()
            arrays |= nest("chart", chart_arrays)
        elif self.episodes is not None:
            arrays |= nest("episodes", vars(self.episodes))
        return header, arrays

    @classmethod
    def load(cls, header: Header, arrays: Arrays, sample_class: type[Sample]) -> Self:
        """Carry on from what `save` returned. Its rows were of this class."""
        cycle = cls(CalendarChartSettings.model_validate(header["settings"]))
        for name in _PLAIN:
            setattr(cycle, name, header[name.lstrip("_")])
        cycle.alarm = header["alarm"] and ChartAlarm(**header["alarm"])
        cycle.baseline = header["baseline"]
        cycle._baseline_sums = RowSums(**header["baseline_sums"])
        cycle._days = DaySums.load(part("days", arrays))
        if header["chart"] is not None:
            cycle._chart = CalendarChart.load(cycle.calendar, header["chart"], part("chart", arrays))
            cycle.episodes = cycle._chart.rows
        elif stored := part("episodes", arrays):
            cycle.episodes = sample_class(**stored)
        return cycle

    def _gather(self, sample: Sample) -> None:
        """Add rows to the baseline, and start the chart on it if that can be done."""
        self._gathered = self._gathered or GrowingSample(self.episodes or sample[:0])
        self._gathered.extend(sample)
        rows = self.episodes = self._gathered.sample
        self._baseline_sums = RowSums.of(rows, labels=self.has_labels)
        self.baseline_ticks = int(self._steps.ages(rows.time)[-1])
        lacking, shortage = lack_of_outcomes(rows)
        if lacking:
            self.obstacle = shortage
        else:
            self._start(rows)
        if self._chart is None and len(rows) >= _LONG_BASELINE:
            self._gathered = None
            self.episodes = rows[int(rows.time.searchsorted(rows.time[len(rows) // 2])) :]

    def _start(self, baseline: Sample) -> None:
        self._chart = CalendarChart(self.calendar, baseline)
        self.obstacle = None
        # A baseline that counts episodes may end in the middle of a batch of time.
        self.period_start = self.reached if self._steps.baseline_count is None else int(baseline.time[-1])
        self._gathered = None
        self._follow(self._chart)

    def _follow(self, chart: CalendarChart) -> None:
        """Take up the chart's wander and rows, which a snapshot needs, and find the baseline's end."""
        self._wander = chart.wander
        self.episodes = chart.rows
        self.baseline = int(self.episodes.time.searchsorted(self._baseline_sums.last or 0, "right"))

    def _raise_alarm(self, reading: ChartReading, change: FoundChange) -> None:
        """Raise an alarm, in place of any that stands."""
        assert self.episodes is not None and self._first_charted is not None
        start = max(change.start, self._first_charted)
        if not self._has_rows_before(start):
            # Its figures must come from the sums of whole days, so its date is that of the first of them.
            start = self._days.total(None, start).first or start
        self._change_time = start
        self._change_ended = None
        rows_since = len(self.episodes) - int(self.episodes.time.searchsorted(start))
        self.alarm = ChartAlarm(
            n=self.n,
            period=self.period,
            chart=CHART_NAME,
            statistic=reading.statistic,
            limit=reading.limit,
            subgroup=change.subgroup,
            change_n=self.n - rows_since + 1,
        )

    def _has_rows_before(self, time: int) -> bool:
        """Say whether the rows that are kept from before a time are enough to fit a calibration."""
        assert self.episodes is not None
        return not lack_of_outcomes(self.episodes[: int(self.episodes.time.searchsorted(time))])[0]
