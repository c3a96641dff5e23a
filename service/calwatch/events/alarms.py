"""Records on the alarm topic."""

import hashlib
import json
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict


class Output(BaseModel):
    """Something that calwatch publishes. Readers should ignore fields that they do not know."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


def alarm_id(*identity: str | int) -> str:
    """An id that is the same whenever the same alarm is computed again."""
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:20]


class Alarm(Output):
    """A monitor's statistic passed its limit. Keyed by monitor."""

    alarm_id: str
    kind: Literal["calibration"] = "calibration"
    monitor: str
    model: str
    period: int
    n: int
    time: datetime
    chart: str
    statistic: float
    limit: float
    change_time: datetime
    summary: str


class ServiceAlarm(Output):
    """calwatch cannot watch: a feed has stalled, or a monitor has failed. Keyed by feed or monitor."""

    alarm_id: str
    kind: Literal["feed_stalled", "monitor_failed"]
    feed: str | None = None
    """The feed whose clock stands still."""
    monitor: str | None = None
    """The monitor that failed."""
    time: datetime | None
    """The event time at which the feed or the monitor stopped; null for a feed that never sent anything."""
    summary: str
