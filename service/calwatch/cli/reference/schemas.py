"""The JSON Schemas and the AsyncAPI document, from the models."""

import json
from importlib.metadata import version
from typing import Any

from pydantic import BaseModel

from calwatch.config import Config
from calwatch.config.service import Topics
from calwatch.events.alarm_steps import AlarmStep
from calwatch.events.alarms import Alarm, ServiceAlarm
from calwatch.events.diagnosis import Diagnoses
from calwatch.events.health import DeadLetter, Health
from calwatch.events.inputs import Heartbeat, Link, Outcome, Prediction, Treatment
from calwatch.events.proof.recalibration import Recalibration
from calwatch.events.review import Review
from calwatch.events.status import ReplayStatus, Status

_DIALECT = "https://json-schema.org/draft/2020-12/schema"

# The models of what calwatch reads and of what it writes, by the name of their schema.
_READ: dict[str, type[BaseModel]] = {
    "prediction": Prediction,
    "treatment": Treatment,
    "outcome": Outcome,
    "heartbeat": Heartbeat,
    "link": Link,
    "config": Config,
}
_WRITTEN: dict[str, type[BaseModel]] = {
    "alarm": Alarm,
    "service-alarm": ServiceAlarm,
    "alarm-step": AlarmStep,
    "dead-letter": DeadLetter,
    "status": Status,
    "replay": ReplayStatus,
    "review": Review,
    "diagnosis": Diagnoses,
    "health": Health,
    "recalibration": Recalibration,
}
_CHANNELS = {
    "predictions": ("prediction", "heartbeat", "link"),
    "treatments": ("treatment", "heartbeat", "link"),
    "outcomes": ("outcome", "heartbeat", "link"),
    "alarms": ("alarm", "service-alarm"),
    "alarm_steps": ("alarm-step",),
    "dead_letters": ("dead-letter",),
}
"""The records that each topic carries, by its key in `kafka.topics`."""


def documents() -> dict[str, str]:
    """Return the text of each file in `schemas/`, by its name."""
    by_name = {"asyncapi.json": _asyncapi()}
    for name in _READ | _WRITTEN:
        by_name[f"{name}.schema.json"] = {"$schema": _DIALECT, **_schema(name)}
    return {name: json.dumps(document, indent=2) + "\n" for name, document in by_name.items()}


def _schema(name: str, **options: Any) -> dict[str, Any]:
    """The schema of what a model accepts if calwatch reads it, and otherwise of what the model gives."""
    if name in _READ:
        return _READ[name].model_json_schema(mode="validation", **options)
    return _WRITTEN[name].model_json_schema(mode="serialization", **options)


def _asyncapi() -> dict[str, Any]:
    """The AsyncAPI document: the topics under their default names, and the records that they carry."""
    topics = Topics()
    channels = {}
    operations = {}
    payloads: dict[str, Any] = {}
    for channel, messages in _CHANNELS.items():
        channels[channel] = {
            # The topic of steps has no default of its own, but is named after that of alarms.
            "address": topics.steps if channel == "alarm_steps" else getattr(topics, channel),
            "description": f"The name is set by kafka.topics.{channel}.",
            "messages": {
                name: {"name": name, "payload": {"$ref": f"#/components/schemas/{name}"}} for name in messages
            },
        }
        action = "receive" if messages[0] in _READ else "send"
        operations[f"{action}_{channel}"] = {"action": action, "channel": {"$ref": f"#/channels/{channel}"}}
        for name in messages:
            schema = _schema(name, ref_template="#/components/schemas/{model}")
            # The models inside a record become components beside it, which is where its references point.
            payloads |= schema.pop("$defs", {})
            payloads[name] = schema
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "calwatch", "version": version("calwatch")},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"schemas": payloads},
    }
