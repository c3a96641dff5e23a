"""What `replay`, `status` and `/api/monitors` say about a monitor."""

from datetime import datetime
from typing import Literal

from calwatch.events.alarms import Alarm, Output


class ChartPoint(Output):
    """One chart's statistic and limit after one batch."""

    n: int
    time: datetime
    chart: str
    statistic: float
    limit: float | None
    period: int


class Notice(Output):
    """Something that weakens a monitor, short of an alarm."""

    kind: str
    message: str


class Action(Output):
    """What an operator did."""

    action: Literal["ack", "restart"]
    at: datetime
    by: str
    note: str = ""
    alarm_id: str | None = None
    """The alarm that was raised at the time."""
    since: datetime | None = None
    """For a restart, the prediction time from which the new baseline is taken."""


class MonitorStatus(Output):
    """A monitor as it stands."""

    name: str
    model: str
    state: Literal["baseline", "monitoring", "alarmed", "failed"]
    period: int
    positives: int
    episodes: dict[str, int]
    """Episodes by fate."""
    latest: list[ChartPoint]
    """The newest point of each chart in this period."""
    chart: list[ChartPoint] = []
    alarms: list[Alarm]
    warnings: list[Notice] = []
    history: list[Action] = []


class Status(Output):
    """Every monitor."""

    monitors: list[MonitorStatus]
