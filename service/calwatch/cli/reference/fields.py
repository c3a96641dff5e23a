"""The reference for the records that calwatch reads and writes, from their models."""

from collections.abc import Iterator

from pydantic import BaseModel

from calwatch.cli.reference.markdown import link, meaning, models_in, summary, table
from calwatch.events.alarm_steps import AlarmStep
from calwatch.events.alarms import Alarm, ServiceAlarm
from calwatch.events.diagnosis import Diagnosis, Lead
from calwatch.events.health import DeadLetter
from calwatch.events.inputs import Heartbeat, Link, Outcome, Prediction, Treatment
from calwatch.events.proof.challengers import ChallengerRow, ModelFigures
from calwatch.events.review import AlertBurden, MonitorReview, Review, ReviewRow, ThresholdRow
from calwatch.events.status import MonitorStatus

_READ = (Prediction, Treatment, Outcome, Heartbeat, Link)
_OF_A_REVIEW = (Review, MonitorReview, ReviewRow, AlertBurden, ChallengerRow, ModelFigures, ThresholdRow)
_WRITTEN = (Alarm, ServiceAlarm, AlarmStep, DeadLetter, MonitorStatus, Diagnosis, Lead, *_OF_A_REVIEW)


def blocks() -> Iterator[str]:
    """Yield the page's headings, paragraphs and tables, with a section for each record."""
    yield "# Fields"
    yield "The [JSON Schemas](../../schemas) also have the types, and the blocks inside these."
    for model in (*_READ, *_WRITTEN):
        yield f"## {model.__name__}"
        yield summary(model)
        yield table(("Field", "Meaning"), _rows(model))


def _rows(model: type[BaseModel]) -> Iterator[tuple[str, str]]:
    """Yield each field's name and meaning, with a link to any record on the same page that it holds."""
    for name, field in model.model_fields.items():
        text = meaning(field)
        if model in _READ and field.is_required():
            text = f"Required. {text}"
        for inner in models_in(field):
            if inner in _WRITTEN:
                text += f" See {link(inner.__name__)}."
        yield f"`{name}`", text
