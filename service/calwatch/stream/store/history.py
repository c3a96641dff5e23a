"""The history of what operators did to a monitor."""

from datetime import UTC, datetime
from typing import Any

from calwatch.events.status import Action
from calwatch.stream.store.step import Step


def record(step: Step, monitor: str, **fields: Any) -> Action:
    """Queue an `Action` of this moment, with the given fields.

    Unless they give an `alarm_id`, it has that of the monitor's raised calibration alarm, if there is one.
    """
    for alarm in step.state.raised("calibration", monitor=monitor):
        fields.setdefault("alarm_id", alarm.alarm_id)
    action = Action(at=datetime.now(UTC).replace(microsecond=0), **fields)
    step.writes.rpush(step.keys.history(monitor), action.model_dump_json())
    return action
