"""A period chart's life: its baseline, its periods and their batches, and the alarm."""

import hashlib
from copy import copy
from dataclasses import asdict
from typing import Self

import numpy as np

from calwatch.charts.calibration.design import with_prediction_settled
from calwatch.charts.calibration.onset import locate_change
from calwatch.charts.chart import Chart, ChartAlarm, NotReady, Point, chart_class
from calwatch.charts.columns import check_columns, check_same_columns
from calwatch.charts.life import ChartLife, lack_of_outcomes
from calwatch.charts.sample import GrowingSample, Sample
from calwatch.charts.sums import RowSums
from calwatch.config.chart import ChartSettings
from calwatch.events.times import SECOND
from calwatch.storage import Arrays, Header, nest, part

# A baseline that cannot start a chart forgets its older half at twice this size, so memory stays bounded.
_LONG_BASELINE = 100_000


class LifeCycle(ChartLife):
    """The one place that knows where a period chart stands. `Monitor` and the service's monitors ask it.

    It gathers a baseline, and then charts a period of `horizon` episodes, a batch at a time. A period that
    ends without an alarm becomes the baseline of the next. After an alarm the chart runs to the end of its
    period, and from then on episodes are only counted, until a restart or a dismissal.
    """

    shrinks_alarms = False  # Its records stay as release 0.2.0 sent them.
    _sample_class: type[Sample] = Sample

    def __init__(self, settings: ChartSettings) -> None:
        self.settings = settings
        self.n = 0
        """How many episodes it has been given, over all periods and baselines."""
        self.period = 0
        self.alarm: ChartAlarm | None = None
        self.episodes: Sample | None = None
        """The episodes of the current period, with those of its baseline first."""
        self.before = 0
        """How many episodes came before the current baseline."""
        self.baseline: int | None = None
        """The size of the baseline, once it is complete."""
        self.obstacle: str | None = None
        """What keeps a baseline that has its planned size from being complete."""
        self.is_resumed = False
        """Whether the period began at a dismissal, so that its rows do not follow on from its baseline."""
        self._due = 0  # the size of `episodes` at which there is work to do
        self._growing: GrowingSample | None = None
        self._chart: Chart | None = None
        self._begin_period(None)

    @property
    def waiting(self) -> str | None:
        """Why the chart has not started, or None once it has."""
        if self.baseline is not None:
            return None
        if self.obstacle:
            return self.obstacle
        if not self._due:
            return "the baseline has no episodes"
        return f"the baseline has {self.n - self.before:,} of its {self._due:,} episodes"

    @property
    def is_over(self) -> bool:
        """Whether the period with the alarm has ended, so that episodes are only counted."""
        return self.alarm is not None and self._chart is None

    @property
    def change(self) -> int | None:
        """Once alarmed, the row of `episodes` at which the change probably began."""
        return None if self.alarm is None else self.alarm.change_n - self.before - 1

    @property
    def change_time(self) -> int | None:
        return self._time_of(self.change)

    @property
    def change_ended(self) -> None:
        """A period chart does not look for the end of a change."""
        return None

    @property
    def start(self) -> int | None:
        return self._time_of(0)

    @property
    def first_charted(self) -> int | None:
        if self.is_resumed and self.episodes and self.baseline:
            # The rows of the dismissed period are gone, but they too came after the baseline.
            return int(self.episodes.time[self.baseline - 1]) + SECOND
        return self._time_of(self.baseline)

    @property
    def stride(self) -> int:
        """How many episodes make up the next step, of which only the last can give a point."""
        if self.baseline is not None:
            return self._due - len(self.episodes or ())
        if self.episodes:
            # A baseline that runs on cannot reach its first point in less than a batch.
            return self.settings.batch
        return self.settings.baseline or self.settings.batch

    @property
    def elapsed(self) -> int:
        """How much of the horizon has passed."""
        if self.baseline is None or self.episodes is None:
            return 0
        return len(self.episodes) - self.baseline

    def update(self, sample: Sample) -> list[Point]:
        """Take any number of episodes, and return the points that they complete."""
        if not len(sample):
            return []
        if self.episodes is None:
            check_columns(self.settings, sample.covariate_count, sample.subgroup_count)
            self._keep(sample[:0])
        else:
            check_same_columns(sample, self.episodes)
        points: list[Point] = []
        while len(sample) and not self.is_over:
            assert self._growing is not None
            room = self._room(sample)
            taken = sample[:room]
            sample = sample[room:]
            self._growing.extend(taken)
            self.episodes = self._growing.sample
            self.n += len(taken)
            if len(taken) == room:
                points += self._advance(self.episodes, len(taken))
        self.n += len(sample)
        return points

    def restart(self) -> None:
        """Clear the alarm, and begin a new period with an empty baseline."""
        self.alarm = None
        self._begin_period(None)

    def dismiss(self) -> None:
        """Clear the alarm, and begin a new period at once with the baseline that the alarm's period had.

        The episodes since that baseline are dropped, so they neither alarm again nor teach the fit.
        """
        assert self.alarm and self.episodes
        self.alarm = None
        self._begin_period(self.episodes[: self.baseline] or None)
        self.is_resumed = bool(self.baseline)

    def turn_period(self, time: int) -> None:
        """A period chart's periods end with their last batches, in `update`."""

    def baseline_sums(self) -> RowSums:
        return RowSums.of(self.episodes and self.episodes[: self.baseline], labels=self.has_labels)

    def period_sums(self, subgroup: int | None = None) -> RowSums:
        if self.baseline is None or self.episodes is None:
            return RowSums()
        return RowSums.of(self.episodes[self.baseline :].within(subgroup), labels=self.has_labels)

    def forgotten_change(self) -> None:
        """A period chart holds all the rows of its period."""

    def digest(self) -> str:
        assert self.episodes is not None
        episodes = self.episodes.episode_rows()
        data = episodes.time.astype("<i8").tobytes() + episodes.outcome.astype(bool).tobytes()
        return hashlib.sha256(data).hexdigest()

    def snapshot(self) -> Self:
        snapshot = copy(self)
        snapshot._chart = None
        snapshot._growing = None
        return snapshot

    def save(self) -> tuple[Header, Arrays]:
        arrays: Arrays = {}
        episodes = self.episodes
        if episodes is not None:
            arrays = nest("episodes", vars(episodes) | {"outcome": episodes.outcome.astype(np.bool_)})
        if self._chart is not None:
            arrays |= nest("chart", self._chart.save())
        header = {
            # Every key, so that no later change of a default reaches a saved chart.
            "settings": self.settings.model_dump(mode="json"),
            "n": self.n,
            "period": self.period,
            "before": self.before,
            "baseline": self.baseline,
            "due": self._due,
            "obstacle": self.obstacle,
            "is_resumed": self.is_resumed,
            "alarm": self.alarm and asdict(self.alarm),
        }
        return header, arrays

    @classmethod
    def load(cls, header: Header, arrays: Arrays) -> Self:
        """Carry on from what `save` returned."""
        cycle = cls(ChartSettings.model_validate(header["settings"]))
        cycle.n = header["n"]
        cycle.period = header["period"]
        cycle.before = header["before"]
        cycle.baseline = header["baseline"]
        cycle._due = header["due"]
        cycle.obstacle = header["obstacle"]
        cycle.is_resumed = header.get("is_resumed", False)  # Formats up to 7 knew no dismissal.
        cycle.alarm = header["alarm"] and ChartAlarm(**header["alarm"])
        if stored := part("episodes", arrays):
            stored["outcome"] = stored["outcome"].astype(np.float64)
            episodes = cls._sample_class(**stored)
            cycle._keep(episodes)
            if saved := part("chart", arrays):
                cycle._chart = cycle._open_chart(episodes, header["baseline"], saved)
        return cycle

    def _time_of(self, row: int | None) -> int | None:
        """Return the time of a row of `episodes`, or None if there is no such row."""
        if row is None or self.episodes is None or row >= len(self.episodes):
            return None
        return int(self.episodes.time[row])

    def _room(self, sample: Sample) -> int:
        """Return how many more rows it takes before there is work to do. `sample` holds the next ones."""
        return self._due - len(self.episodes or ())

    def _batch_start(self, episodes: Sample, taken: int) -> int:
        """Return the row at which the batch began that the last `taken` rows have completed."""
        return len(episodes) - 1 - (self.elapsed - 1) % self.settings.batch

    def _keep(self, episodes: Sample | None) -> None:
        """Replace the episodes that it holds."""
        self._growing = None if episodes is None else GrowingSample(episodes)
        self.episodes = self._growing.sample if self._growing else None

    def _begin_period(self, baseline: Sample | None) -> None:
        """Begin the next period from this baseline, or for None from one that has yet to be gathered."""
        self.period += 1
        self._keep(baseline)
        self.before = self.n - len(baseline or ())
        self._chart = None
        self.obstacle = None
        self.is_resumed = False
        self.baseline = None
        self._due = self.settings.baseline
        if baseline is not None:
            self._try_to_start(baseline)
        elif self.settings.known and not self.settings.baseline:
            self.baseline = 0
            self._due = self.settings.batch

    def _advance(self, episodes: Sample, taken: int) -> list[Point]:
        """Try to start the chart, or else chart a batch and end the period if it is over."""
        if self.baseline is None:
            self._try_to_start(episodes)
            return []
        settings = self.settings
        baseline = self.baseline
        # With no baseline, only the first batch can show whether the predictions are labels.
        self._chart = self._chart or self._open_chart(episodes, baseline)
        values = self._chart.step(episodes, self._batch_start(episodes, taken), self.elapsed)
        points = [Point(self.n, *value, self.period) for value in values]
        for point in points:
            if self.alarm is None and point.limit is not None and point.statistic > point.limit:
                first, subgroup = self._locate_change(episodes, baseline)
                self.alarm = ChartAlarm(**asdict(point), subgroup=subgroup, change_n=self.before + first + 1)
        if self.elapsed < settings.horizon:
            self._due = len(episodes) + min(settings.batch, settings.horizon - self.elapsed)
        elif self.alarm is None:
            self._begin_period(episodes[baseline:])
        else:
            self._chart = None
        return points

    def _locate_change(self, episodes: Sample, baseline: int) -> tuple[int, int | None]:
        return locate_change(self._settled(episodes, baseline), episodes, baseline)

    def _try_to_start(self, baseline: Sample) -> None:
        """Start the chart on this baseline, or else note the obstacle and the size at which to try again."""
        size = len(baseline)
        lacking, shortage = lack_of_outcomes(baseline)
        if lacking and not self.settings.known:
            self.obstacle = shortage
            self._due = size + lacking
        else:
            try:
                self._chart = self._open_chart(baseline, size)
            except NotReady as reason:
                self.obstacle = str(reason)
                # A failed fit is dear, so a long baseline does not try again after every episode.
                self._due = size + 1 + size // 50
            else:
                self.baseline = size
                self._due = size + self.settings.batch
                return
        if size >= 2 * max(_LONG_BASELINE, self.settings.baseline, self.settings.horizon):
            self._keep(baseline[size // 2 :])
            self.before += size // 2
            self._due -= size // 2

    def _settled(self, episodes: Sample, baseline: int) -> ChartSettings:
        """Return the settings, with the baseline or the first batch deciding between risks and labels."""
        return with_prediction_settled(self.settings, episodes.risk[: baseline or self.settings.batch])

    def _open_chart(self, episodes: Sample, baseline: int, saved: Arrays | None = None) -> Chart:
        method = chart_class(self.settings)
        return method(self._settled(episodes, baseline), episodes[:baseline], self.period, saved)
