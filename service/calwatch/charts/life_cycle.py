"""A chart's life: its baseline, its periods and their batches, and the alarm."""

from copy import copy
from dataclasses import asdict
from typing import Literal, Self

import numpy as np

from calwatch.charts.calibration.design import with_prediction_settled
from calwatch.charts.calibration.onset import locate_change
from calwatch.charts.chart import Chart, ChartAlarm, NotReady, Point, chart_class
from calwatch.charts.errors import ChartInputError
from calwatch.charts.sample import History, Sample
from calwatch.config.chart import ChartSettings
from calwatch.config.methods import METHODS, methods_that
from calwatch.storage import Arrays, Header, nest, part

FEWEST_OF_EACH_OUTCOME = 10
# A baseline that cannot start a chart forgets its older half at twice this size, so memory stays bounded.
_LONG_BASELINE = 100_000


class LifeCycle:
    """The one place that knows where a chart stands. `Monitor` and the service's monitors both ask it."""

    def __init__(self, settings: ChartSettings) -> None:
        self.settings = settings
        self.n = self.period = 0
        self.alarm: ChartAlarm | None = None
        self.episodes: Sample | None = None
        """The current period's, with its baseline first."""
        self.before = 0
        """How many episodes came before those."""
        self.baseline: int | None = None
        """Its size, once it is complete."""
        self.obstacle: str | None = None
        """What keeps a baseline that has its planned size from being complete."""
        self._due = 0  # the size of `episodes` at which there is work to do
        self._history: History | None = None
        self._chart: Chart | None = None
        self._begin_period(None)

    @property
    def state(self) -> Literal["baseline", "monitoring", "alarmed"]:
        return "alarmed" if self.alarm else "baseline" if self.baseline is None else "monitoring"

    @property
    def waiting(self) -> str | None:
        """Why the chart has not started, or None once it has."""
        if self.baseline is not None:
            return None
        if self.obstacle or not self._due:
            return self.obstacle or "the baseline has no episodes"
        return f"the baseline has {self.n - self.before:,} of its {self._due:,} episodes"

    @property
    def is_over(self) -> bool:
        """The period with the alarm has ended, so episodes are only counted."""
        return self.alarm is not None and self._chart is None

    @property
    def change(self) -> int | None:
        """Once alarmed, the row of `episodes` at which the change probably began."""
        return None if self.alarm is None else self.alarm.change_n - self.before - 1

    @property
    def stride(self) -> int:
        """How many episodes make up the next step, of which only the last can give a point."""
        if self.baseline is not None:
            return self._due - len(self.episodes or ())
        # A baseline that runs on cannot reach its first point in less than a batch.
        return self.settings.batch if self.episodes else self.settings.baseline or self.settings.batch

    @property
    def elapsed(self) -> int:
        """How much of the horizon has passed."""
        return 0 if self.baseline is None or self.episodes is None else len(self.episodes) - self.baseline

    def update(self, sample: Sample) -> list[Point]:
        """Take any number of episodes, and return the points that they complete."""
        if not len(sample):
            return []
        if self.episodes is None:
            _check_columns(self.settings, *sample.widths)
            self._keep(sample[:0])
        elif sample.widths != self.episodes.widths:
            raise ChartInputError(
                "these episodes have {} covariates and {} subgroups, ".format(*sample.widths)
                + "but earlier ones had {} and {}".format(*self.episodes.widths)
            )
        points: list[Point] = []
        while len(sample) and not self.is_over:
            assert self._history is not None
            room = self._room(sample)
            taken, sample = sample[:room], sample[room:]
            self._history.extend(taken)
            self.episodes = self._history.sample
            self.n += len(taken)
            if len(taken) == room:
                points += self._advance(self.episodes, len(taken))
        self.n += len(sample)
        return points

    def restart(self) -> None:
        self.alarm = None
        self._begin_period(None)

    def snapshot(self) -> Self:
        """Where it stands now, to be read and saved. It has no chart, so it cannot go on."""
        still = copy(self)
        still._chart = still._history = None
        return still

    def save(self) -> tuple[Header, Arrays]:
        arrays: Arrays = {}
        if (episodes := self.episodes) is not None:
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
            "alarm": self.alarm and asdict(self.alarm),
        }
        return header, arrays

    @classmethod
    def load(cls, header: Header, arrays: Arrays) -> Self:
        cycle = cls(ChartSettings.model_validate(header["settings"]))
        cycle.n, cycle.period, cycle.before = header["n"], header["period"], header["before"]
        cycle.baseline, cycle._due, cycle.obstacle = header["baseline"], header["due"], header["obstacle"]
        cycle.alarm = header["alarm"] and ChartAlarm(**header["alarm"])
        if stored := part("episodes", arrays):
            stored["outcome"] = stored["outcome"].astype(np.float64)
            episodes = Sample(**stored)
            cycle._keep(episodes)
            if saved := part("chart", arrays):
                cycle._chart = cycle._open_chart(episodes, header["baseline"], saved)
        return cycle

    def _room(self, sample: Sample) -> int:
        """How many of these rows it takes before there is work to do."""
        return self._due - len(self.episodes or ())

    def _batch_start(self, episodes: Sample, taken: int) -> int:
        return len(episodes) - 1 - (self.elapsed - 1) % self.settings.batch

    def _keep(self, episodes: Sample | None) -> None:
        self._history = None if episodes is None else History(episodes)
        self.episodes = self._history.sample if self._history else None

    def _begin_period(self, baseline: Sample | None) -> None:
        self.period += 1
        self._keep(baseline)
        self.before = self.n - len(baseline or ())
        self._chart = self.obstacle = self.baseline = None
        self._due = self.settings.baseline
        if baseline is not None:
            self._try_to_start(baseline)
        elif self.settings.known and not self.settings.baseline:
            self.baseline, self._due = 0, self.settings.batch

    def _advance(self, episodes: Sample, taken: int) -> list[Point]:
        if self.baseline is None:
            self._try_to_start(episodes)
            return []
        settings, baseline, size = self.settings, self.baseline, len(episodes)
        # With no baseline, only the first batch can show whether the predictions are labels.
        self._chart = self._chart or self._open_chart(episodes, baseline)
        values = self._chart.step(episodes, self._batch_start(episodes, taken), self.elapsed)
        points = [Point(self.n, *value, self.period) for value in values]
        for point in points:
            if self.alarm is None and point.limit is not None and point.statistic > point.limit:
                first, subgroup = self._locate_change(episodes, baseline)
                self.alarm = ChartAlarm(**asdict(point), subgroup=subgroup, change_n=self.before + first + 1)
        if self.elapsed < settings.horizon:
            self._due = size + min(settings.batch, settings.horizon - self.elapsed)
        elif self.alarm is None:
            self._begin_period(episodes[baseline:])
        else:
            self._chart = None
        return points

    def _locate_change(self, episodes: Sample, baseline: int) -> tuple[int, int | None]:
        return locate_change(self._settled(episodes, baseline), episodes, baseline)

    def _try_to_start(self, baseline: Sample) -> None:
        size, positives = len(baseline), int(baseline.outcome.sum())
        lacking = sum(max(0, FEWEST_OF_EACH_OUTCOME - count) for count in (positives, size - positives))
        if lacking and not self.settings.known:
            rarer = "positive" if 2 * positives <= size else "negative"
            self.obstacle = f"the baseline has fewer than {FEWEST_OF_EACH_OUTCOME} {rarer} outcomes"
            self._due = size + lacking
        else:
            try:
                self._chart = self._open_chart(baseline, size)
            except NotReady as reason:
                # A failed fit is dear, so a long baseline does not try again after every episode.
                self.obstacle, self._due = str(reason), size + 1 + size // 50
            else:
                self.baseline, self._due = size, size + self.settings.batch
                return
        if size >= 2 * max(_LONG_BASELINE, self.settings.baseline, self.settings.horizon):
            self._keep(baseline[size // 2 :])
            self.before += size // 2
            self._due -= size // 2

    def _settled(self, episodes: Sample, baseline: int) -> ChartSettings:
        return with_prediction_settled(self.settings, episodes.risk[: baseline or self.settings.batch])

    def _open_chart(self, episodes: Sample, baseline: int, saved: Arrays | None = None) -> Chart:
        method = chart_class(self.settings)
        return method(self._settled(episodes, baseline), episodes[:baseline], self.period, saved)


def _check_columns(settings: ChartSettings, covariates: int, subgroups: int) -> None:
    if subgroups and not METHODS[settings.method].alternatives:
        raise ChartInputError(f"subgroups need method: {methods_that(lambda m: m.alternatives)}")
    if settings.known and len(settings.known.covariates) not in (0, covariates):
        raise ChartInputError(
            f"known.covariates has {len(settings.known.covariates)} coefficients, "
            f"but the episodes have {covariates} covariates"
        )
    chart_class(settings).check_size(settings, covariates)
