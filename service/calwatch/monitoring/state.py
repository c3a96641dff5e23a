"""All that a running monitor remembers. `checkpoint/` stores it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.calibration.design import are_labels
from calwatch.charts.life import ChartLife
from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.alarms import Alarm
from calwatch.events.status import ChartPoint, PeriodSummary
from calwatch.events.times import LONG_AGO, NEVER, SECOND, whole_seconds
from calwatch.findings.fixes import Fix
from calwatch.findings.holes import Hole
from calwatch.findings.sizes import AlarmEnd, AlarmLevels
from calwatch.monitoring.biases.screen import HeldChange
from calwatch.monitoring.charting import Charting, charting_of
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.figures import ChartSums
from calwatch.monitoring.memory.daily import DailyFates
from calwatch.monitoring.memory.recent import Recent, RecentRows
from calwatch.monitoring.memory.uncharted import Fated, Uncharted
from calwatch.monitoring.observations import Observations
from calwatch.monitoring.requirements import Requirements

RISK_UNIT = 2**32
"""Risks are summed as whole numbers of this part of 1, because a sum of floats depends on its grouping."""


class ClosedAlarm(NamedTuple):
    """An alarm that an operator closed, and the time from which episodes show whether the model is mended."""

    alarm_id: str
    time: int

    def is_of(self, alarm: Alarm) -> bool:
        return self.alarm_id == alarm.alarm_id


@dataclass
class Totals:
    """The counts and memories of a monitor that last through restarts."""

    recent: Recent
    uncharted: Uncharted
    daily: DailyFates = field(default_factory=DailyFates)
    fates: dict[str, int] = field(default_factory=lambda: {fate.name: 0 for fate in Fate})
    """How many episodes have closed with each fate."""
    positives: int = 0
    """How many monitored episodes had the outcome."""
    predicted: int = 0
    """How many outcomes the model predicted for them, in `RISK_UNIT`s."""
    at_risk: int = 0
    """Under continuous follow-up, the time at risk in seconds."""
    newest: int = LONG_AGO
    """The time of the newest closed episode."""
    alarms: list[Alarm] = field(default_factory=list)
    sizes_at_restarts: dict[str, AlarmLevels] = field(default_factory=dict)
    """By an alarm's id, its size at the restart that ended its chart, if it had a level."""
    alarm_ends: dict[str, AlarmEnd] = field(default_factory=dict)
    """By its id, where the span ends of each alarm superseded or dismissed since the last restart."""
    closed: ClosedAlarm | None = None
    """The last alarm that an operator closed. It is None if an earlier release did so."""
    holes: list[Hole] = field(default_factory=list)
    """The latest holes in the feeds that it has met, oldest first. See `holes/reach.py`."""
    explained: dict[str, Hole] = field(default_factory=dict)
    """By an alarm's id, the hole for which calwatch dismissed it."""
    fixes: list[Fix] = field(default_factory=list)
    """The latest versions that mended the calibration, oldest first."""
    periods: list[PeriodSummary] = field(default_factory=list)
    alarm_stands: bool = False
    """Whether the last alarm outlived a change of settings, and nobody has closed it."""
    former: Requirements | None = None
    """The requirements of the last chart before a restart, so that `explain` still knows what it refused."""

    def memories(self) -> tuple[RecentRows, Fated]:
        """Forget what is too old. Returns the monitored rows that are left, and the uncharted ones."""
        recent = self.recent.state()
        return recent, self.uncharted.state(recent.forgotten)


@dataclass
class MonitorState:
    """All that a monitor remembers. A restart keeps `totals`, and begins the rest anew.

    Where the chart stands is for `cycle` alone to say.
    """

    config: MonitorConfig
    totals: Totals
    started_under: MonitorConfig
    """The configuration that the chart was started under."""
    since: int = LONG_AGO
    """Episodes before this time are only counted."""
    began: int | None = LONG_AGO
    """The status describes the results from this time on. After a restart, it is None until a row comes."""
    pending: list[Observations] = field(default_factory=list)
    """Observations that do not yet make up a step."""
    encoding: Encoding | None = None
    cycle: ChartLife | None = None
    """The chart's life, which begins when the encoding is settled."""
    error: str | None = None
    """Why the chart has failed, if it has."""
    latest: list[ChartPoint] = field(default_factory=list)
    """The points of the period's latest batch."""
    strays: NDArray[np.bool_] | None = None
    """For the latest charted episodes and each covariate, whether its category went with the reference."""
    marks: bytes = b""
    """The `Observations.timing_marks` of the latest charted episodes."""
    misfit: bool = False
    """Whether the baseline's calibration curve is bent, though the chart takes it for a line."""
    mixed_at: int | None = None
    """The time of the latest label among risks, or risk among labels."""
    mixed: int = 0
    """How many episodes have had one."""
    newcomers: Observations | None = None
    """The latest rows with a value of `subgroup_by` that too few patients have had to get a subgroup."""
    held_change: HeldChange | None = None
    """The latest change that a known bias explains, and that so raised no alarm."""

    @classmethod
    def new(cls, config: MonitorConfig) -> Self:
        """Return the state of a monitor that has been given nothing yet."""
        return cls(config, Totals(*empty_memories(charting_of(config), LONG_AGO)), started_under=config)

    @cached_property
    def charting(self) -> Charting:
        """What depends on the kind of follow-up, under the present configuration."""
        return charting_of(self.config)

    @cached_property
    def started_charting(self) -> Charting:
        """What depends on the kind of follow-up, under the configuration that the chart was started under."""
        return charting_of(self.started_under)

    @property
    def period(self) -> int:
        """The current period's number, which counts on through restarts."""
        return self.totals.periods[-1].period + 1 if self.totals.periods else 1

    @property
    def stopped(self) -> bool:
        """Whether episodes are only counted until a restart: it has failed, or its alarm's period is over."""
        return self.error is not None or (self.cycle is not None and self.cycle.is_over)

    @property
    def requirements(self) -> Requirements:
        """What the chart needs of an episode. Until the encoding is settled, only the configuration says."""
        return self.encoding.requirements if self.encoding else Requirements.of(self.started_under)

    @property
    def grouped(self) -> MonitorConfig:
        """The configuration `started_under`, with the subgroups that its baseline gave for `subgroup_by`."""
        return self.encoding.grouped(self.started_under) if self.encoding else self.started_under

    @property
    def has_raised_alarm(self) -> bool:
        """Whether a calibration alarm is raised, be it this chart's or one of earlier settings."""
        return self.totals.alarm_stands or bool(self.cycle and self.cycle.alarm)

    @property
    def outdated(self) -> bool:
        """Whether the configuration has changed so that the chart cannot go on under it."""
        return self.started_under is not self.config

    @property
    def start(self) -> int | None:
        """The time of the baseline's first row, or None if it has none yet."""
        if self.cycle and self.cycle.episodes:
            return self.cycle.start
        return int(self.pending[0].time[0]) if self.pending else None

    @property
    def can_be_assessed(self) -> bool:
        """Whether it has had a row since the last restart, and under the present configuration."""
        has_had_a_row = self.start is not None or self.stopped
        return has_had_a_row and self.began is not None and not self.outdated

    @property
    def follows_quiet_period(self) -> bool:
        """Whether the last period, dismissed ones aside, was quiet. It is then a period chart's baseline."""
        endings = [period.ended for period in self.totals.periods if period.ended != "dismissed"]
        return endings[-1:] == ["quiet"]

    @property
    def split(self) -> int:
        """The second that parts before from after, or `NEVER` until the baseline is complete.

        It is that of the alarm's change or, with no alarm, of the first row after the baseline.
        """
        cycle = self.cycle
        if not (cycle and cycle.episodes) or cycle.baseline is None:
            return NEVER
        time = cycle.change_time if cycle.alarm else cycle.first_charted
        return whole_seconds(int(cycle.episodes.time[-1]) + SECOND if time is None else time)

    @property
    def has_labels(self) -> bool:
        """Whether the predictions are labels. Until the encoding has settled that, the rows so far say."""
        if self.encoding:
            return self.encoding.labels
        if not self.pending:
            return False
        rows = self.pending[0].concat(self.pending)
        return are_labels(self.started_under.chart.model_keys(), rows.risk, rows.is_label)

    def end_of(self, alarm: Alarm) -> AlarmEnd | None:
        """Say where an alarm's span ends, which may be `NEVER`. It is None for an earlier chart's alarm."""
        if self.cycle and self.cycle.alarm and alarm is self.totals.alarms[-1]:
            ended = self.cycle.change_ended
            return AlarmEnd(NEVER if ended is None else ended, has_passed=ended is not None)
        return self.totals.alarm_ends.get(alarm.alarm_id)

    def figures(self, min_cell: int) -> ChartSums:
        """Return what sums up the rows on the chart."""
        labels = self.encoding is not None and self.encoding.labels
        return ChartSums(self.started_charting, labels, min_cell)


def empty_memories(charting: Charting, forgotten: int) -> tuple[Recent, Uncharted]:
    """Make memories that hold nothing, and have forgotten everything up to a time."""
    keys = charting.keys
    recent = RecentRows(charting.observations.none(keys), forgotten)
    pacing = charting.pacing
    return pacing.recent(recent), Uncharted(charting.fated.none(keys), pacing.most_uncharted)
