"""A monitor from one restart to the next."""

from dataclasses import asdict, dataclass, field
from datetime import tzinfo
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from calwatch.charts import Monitor
from calwatch.charts.calibration.describe import line_misfits
from calwatch.charts.storage import Arrays, nest, part
from calwatch.config import MonitorConfig
from calwatch.errors import InputError
from calwatch.events.alarms import Alarm, ServiceAlarm
from calwatch.events.status import ChartPoint, PeriodSummary
from calwatch.events.times import LONG_AGO, from_micros
from calwatch.monitoring.alarms import calibration_alarm, failure_alarm
from calwatch.monitoring.charted import Charted, period_summary
from calwatch.monitoring.encoding import Encoding, numeric_columns, sample_size
from calwatch.monitoring.observations import Observations, covariate_keys
from calwatch.monitoring.subgroups import members

_MOST_PERIODS = 100


@dataclass
class Progress:
    """What is new in one call."""

    points: list[ChartPoint] = field(default_factory=list)
    alarms: list[Alarm | ServiceAlarm] = field(default_factory=list)


class Standing(BaseModel):
    """Where a run stands. It is stored as JSON, so a field may be added but never renamed."""

    period: int = 1
    since: int = LONG_AGO
    """Episodes before this time are only counted."""
    periods: list[PeriodSummary] = []
    baseline: int | None = None
    """How many of the charted rows are the baseline, once it is complete."""
    waiting: str | None = None
    latest: list[ChartPoint] = []
    change: int | None = None
    """Once alarmed, the row at which the change probably began."""
    subgroup: int | None = None
    error: str | None = None
    misfit: bool = False
    mixed_at: int | None = None
    """The time of the latest label among risks, or risk among labels."""


class Run:
    """Holds observations back until they complete a step: the encoding's sample, the baseline, or a batch.

    Steps fall at fixed places, so even a failure does not depend on how the calls were split.
    """

    def __init__(self, config: MonitorConfig, standing: Standing, zone: tzinfo, min_cell: int) -> None:
        self.config, self.standing, self.zone, self.min_cell = config, standing, zone, min_cell
        self.encoding: Encoding | None = None
        self.steps = 0
        """Changes whenever the charted rows do."""
        self.held = 0
        self._held = [Observations.none(len(covariate_keys(config)))]
        self._monitor: Monitor | None = None
        self._charted: list[Charted] = []
        self._size = 0
        self._numeric = numeric_columns(config)

    @property
    def rows(self) -> Charted | None:
        """The current period and its baseline, as far as they are charted."""
        if len(self._charted) > 1:
            self._charted = [Charted.concat(self._charted)]
        return self._charted[0] if self._size else None

    @property
    def stopped(self) -> bool:
        """Failed, or past the end of a period with an alarm: episodes are only counted."""
        return self.standing.error is not None or (self.encoding is not None and self._monitor is None)

    @property
    def until_settled(self) -> int | None:
        """How many more observations settle the encoding, and with it the answer of `usable`."""
        return None if self.encoding or self.stopped else self._due - self.held

    def usable(self, observations: Observations) -> NDArray[np.bool_]:
        """Which have a number in every numeric covariate, and the baseline's kind of prediction."""
        usable = np.ones(len(observations), np.bool_)
        for column in self._numeric:
            usable &= ~np.isnan(observations.numbers[:, column])
        if self.encoding and (other := self.encoding.other_kind(observations)).any():
            self.standing.mixed_at = int(observations.time[other][-1])
            usable &= ~other
        return usable

    def update(self, observations: Observations, progress: Progress) -> None:
        if self.stopped or not len(observations):
            return
        if observations.time.min() < self.standing.since:
            observations = observations[observations.time >= self.standing.since]
        if len(observations):
            self._held.append(observations)
            self.held += len(observations)
        if self.held < self._due:
            return
        held = Observations.concat(self._held)
        while not self.stopped and len(held) >= (due := self._due):
            step = held[:due]
            try:
                if self._monitor is None:
                    self._settle(step)
                    held = held[self.usable(held)]
                else:
                    self._chart(self._monitor, step, progress)
                    held = held[due:]
            except Exception as error:  # One monitor's failure, of whatever kind, must not stop the others.
                self.fail(_cause(error), int(step.n[-1]), int(step.time[-1]), progress)
        self._held = [Observations.concat([held[:0] if self.stopped else held])]
        self.held = len(self._held[0])

    def fail(self, reason: str, n: int, time: int, progress: Progress) -> None:
        self.standing.error, self._monitor = reason, None
        self._held, self.held = [self._held[0][:0]], 0
        self.steps += 1
        progress.alarms.append(failure_alarm(self.config, self.standing.period, n, time, reason))

    def successor(self, since: int) -> Standing:
        """Where a restart leaves the monitor."""
        now = self.standing
        periods = self._with_this_period(
            "alarmed" if now.change is not None else "restarted" if now.error is None else "failed"
        )
        return Standing(period=now.period + 1, since=since, periods=periods)

    @property
    def _due(self) -> int:
        """The size of the next step."""
        chart, baseline = self.config.chart, self.standing.baseline
        if self._monitor is None:
            return sample_size(self.config)
        if baseline is None:
            # A baseline that runs on cannot reach its first point in less than a batch.
            return chart.batch if self._size else chart.baseline or chart.batch
        done = self._size - baseline
        return min(chart.batch - done % chart.batch, chart.horizon - done)

    def _settle(self, sample: Observations) -> None:
        encoding = Encoding.settle(self.config, sample)
        self._monitor = Monitor(encoding.settings(self.config.chart))
        self._use(encoding)
        self.standing.baseline = None if self._monitor.state == "baseline" else 0

    def _use(self, encoding: Encoding) -> None:
        self.encoding, self._numeric = encoding, [term.index for term in encoding.terms if term.numeric]

    def _chart(self, monitor: Monitor, step: Observations, progress: Progress) -> None:
        assert self.encoding is not None
        now, period = self.standing, monitor.period
        columns, strays = self.encoding.columns(step)
        new = Charted(step.n, step.time, step.risk, step.outcome, columns, members(self.config, step), strays)
        n, time = int(new.n[-1]), from_micros(new.time[-1])
        points = [
            ChartPoint(n=n, time=time, chart=p.chart, statistic=p.statistic, limit=p.limit, period=now.period)
            for p in monitor.update(new.risk, new.outcome, new.columns, subgroups=new.members)
        ]
        self._charted.append(new)
        self._size += len(new)
        self.steps += 1
        progress.points += points
        now.latest = points
        if monitor.alarm and now.change is None:
            progress.alarms.append(self._explain(monitor))
        if monitor.period > period:
            now.periods = self._with_this_period("quiet")
            now.period, now.baseline, now.latest = now.period + 1, None, []
        if now.baseline is None:
            self._follow_baseline(monitor)
        elif self._size == now.baseline + self.config.chart.horizon:
            self._monitor = None

    def _explain(self, monitor: Monitor) -> Alarm:
        fired, rows, now = monitor.alarm, self.rows, self.standing
        assert fired and rows
        change = fired.change_n - monitor.baseline.start
        alarm = calibration_alarm(
            self.config,
            monitor.settings,
            fired,
            rows,
            period=now.period,
            change=change,
            zone=self.zone,
            min_cell=self.min_cell,
        )
        now.change, now.subgroup = change, fired.subgroup
        return alarm

    def _follow_baseline(self, monitor: Monitor) -> None:
        """Forget what the chart has forgotten, and note whether its baseline is complete."""
        now, size = self.standing, monitor.n + 1 - monitor.baseline.start
        if size < self._size and (rows := self.rows):
            self._charted, self._size = [rows[len(rows) - size :]], size
        now.waiting, now.misfit = monitor.waiting, False
        if monitor.state != "baseline" and (rows := self.rows):
            now.baseline = len(monitor.baseline)
            rows = rows[: now.baseline]
            now.misfit = not monitor.settings.known and line_misfits(
                monitor.settings, rows.risk, rows.outcome, rows.columns, rows.members
            )

    def _with_this_period(
        self, ended: Literal["quiet", "alarmed", "restarted", "failed"]
    ) -> list[PeriodSummary]:
        now, rows = self.standing, self.rows
        own = rows[now.baseline :] if rows and now.baseline is not None else None
        return [*now.periods, period_summary(own, now.period, ended, self.min_cell)][-_MOST_PERIODS:]

    def save(self) -> tuple[dict[str, Any], Arrays]:
        header = {
            "config": self.config.model_dump(mode="json"),
            "standing": self.standing.model_dump(mode="json"),
            "coding": self.encoding and asdict(self.encoding),
        }
        arrays = nest("held", Observations.concat(self._held).save())
        if rows := self.rows:
            arrays |= nest("charted", vars(rows))
        if self._monitor:
            arrays["monitor"] = np.frombuffer(self._monitor.to_bytes(), np.uint8)
        return header, arrays

    @classmethod
    def load(cls, header: dict[str, Any], arrays: Arrays, zone: tzinfo, min_cell: int) -> Self:
        config, standing = MonitorConfig.model_validate(header["config"]), Standing(**header["standing"])
        run = cls(config, standing, zone, min_cell)
        if header["coding"]:
            run._use(Encoding.load(header["coding"]))
        run._held = [Observations.load(part("held", arrays))]
        run.held = len(run._held[0])
        if charted := part("charted", arrays):
            run._charted = [Charted(**charted)]
            run._size = len(run._charted[0])
        if "monitor" in arrays:
            run._monitor = Monitor.from_bytes(arrays["monitor"].tobytes())
        return run


def _cause(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"its chart failed ({type(error).__name__}: {' '.join(str(error).split()):.200})"
