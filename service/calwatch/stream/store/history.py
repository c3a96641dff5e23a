"""What operators did to a monitor, and the alarm that they met."""

from datetime import UTC, datetime
from typing import Any

from redis import Redis

from calwatch.events.status import Action, MonitorStatus
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.step import Step


def stored_status(redis: Redis, keys: Keys, monitor: str) -> MonitorStatus | None:
    text = redis.get(keys.status(monitor))
    return MonitorStatus.model_validate_json(text) if text else None


def raised_alarm_id(redis: Redis, keys: Keys, monitor: str) -> str | None:
    status = stored_status(redis, keys, monitor)
    return status.alarms[-1].alarm_id if status and status.state == "alarmed" else None


def record(step: Step, monitor: str, **fields: Any) -> Action:
    """Queue an `Action` of this moment."""
    raised = raised_alarm_id(step.redis, step.keys, monitor)
    action = Action(at=datetime.now(UTC).replace(microsecond=0), alarm_id=raised, **fields)
    step.writes.rpush(step.keys.history(monitor), action.model_dump_json())
    return action
