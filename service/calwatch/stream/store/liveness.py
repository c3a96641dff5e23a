"""The leader's proof of work. It is renewed only when all is well, so every kind of stall lets it age."""

import time
from datetime import UTC, datetime
from typing import Self

from pydantic import BaseModel

from calwatch.config.service import KafkaSettings
from calwatch.events.alarm_steps import RaisedAlarm
from calwatch.findings.alarms import ServiceStalled
from calwatch.stream.store.state import JoinState
from calwatch.wording.alarms import service_stalled_alarm


class Liveness(BaseModel):
    """When the service last made progress. Times are seconds by the wall clock."""

    at: float
    """When Kafka last answered, every partition with records to read had moved, and the join had run."""
    since: float
    """When the last stall ended. All workers make the id of the next stall's alarm from it."""
    max_stall: float | None = None
    """`kafka.max_stall` as it was at `at`, which is what any alarm since then went by."""
    asked_at: float = 0
    """When the leader last asked the brokers."""
    unread: list[tuple[str, int]] = []
    """The partitions that had not moved at `asked_at`."""
    ended: "Liveness | None" = None
    """This record as it stood during the last stall, from which the leader closes that stall's alarm."""

    @classmethod
    def of(cls, text: bytes | None) -> Self | None:
        """From what Redis holds, which is nothing until a leader has first worked."""
        return cls.model_validate_json(text) if text else None

    def stall(self, settings: KafkaSettings, outage: str | None = None) -> ServiceStalled:
        """The stall that there is, or will be, if no progress follows this."""
        return ServiceStalled(settings.group, self.since, self.at, settings.max_stall, outage, self.unread)

    def stall_alarm(self, settings: KafkaSettings) -> RaisedAlarm:
        """The alarm for that stall."""
        raised_at = datetime.fromtimestamp(self.at, UTC) + settings.max_stall
        return RaisedAlarm.of(service_stalled_alarm(self.stall(settings)), raised_at)


def raised_alarms(state: JoinState, liveness: Liveness | None, settings: KafkaSettings) -> list[RaisedAlarm]:
    """Every alarm that is raised now, oldest first.

    A stalled service may be unable to write to Redis, so that alarm follows from the age of `liveness`, and
    enters the state only if someone acknowledges it.
    """
    alarms = dict(state.alarms)
    if liveness and time.time() - liveness.at > settings.max_stall.total_seconds():
        stall = liveness.stall_alarm(settings)
        alarms.setdefault(stall.alarm_id, stall)
    return list(alarms.values())
