"""The reference for the records that calwatch reads and writes, from their models."""

from collections.abc import Iterator

from pydantic import BaseModel

from calwatch.cli.reference.markdown import link, meaning, models_in, summary, table
from calwatch.events.alarm_steps import AlarmStep
from calwatch.events.alarms import Alarm, ServiceAlarm
from calwatch.events.health import DeadLetter
from calwatch.events.inputs import Heartbeat, Link, Outcome, Prediction, Treatment
from calwatch.events.status import MonitorStatus

_READ = (Prediction, Treatment, Outcome, Heartbeat, Link)
_WRITTEN = (Alarm, ServiceAlarm, AlarmStep, DeadLetter, MonitorStatus)


def blocks() -> Iterator[str]:
    yield "# Fields"
    yield "The [JSON Schemas](../../schemas) also have the types, and the blocks inside these."
    for model in (*_READ, *_WRITTEN):
        yield f"## {model.__name__}"
        yield summary(model)
        yield table(("Field", "Meaning"), _rows(model))


def _rows(model: type[BaseModel]) -> Iterator[tuple[str, str]]:
    for name, field in model.model_fields.items():
        inner = "".join(f" See {link(each.__name__)}." for each in models_in(field) if each in _WRITTEN)
        yield f"`{name}`", "Required. " * (model in _READ and field.is_required()) + meaning(field) + inner
