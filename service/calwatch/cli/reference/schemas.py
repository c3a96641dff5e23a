"""The JSON Schemas and the AsyncAPI document, from the models."""

import json
from importlib.metadata import version
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import JsonSchemaMode

from calwatch.config import Config
from calwatch.config.service import Topics
from calwatch.events.alarm_steps import AlarmStep
from calwatch.events.alarms import Alarm, ServiceAlarm
from calwatch.events.assessment import Recalibration
from calwatch.events.health import DeadLetter, Health
from calwatch.events.inputs import Heartbeat, Link, Outcome, Prediction, Treatment
from calwatch.events.status import ReplayStatus, Status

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


def documents() -> dict[str, str]:
    """The text of each file."""
    found = {"asyncapi.json": _asyncapi()}
    modes: dict[JsonSchemaMode, dict[str, type[BaseModel]]] = {"validation": _READ, "serialization": _WRITTEN}
    for mode, models in modes.items():
        for name, model in models.items():
            schema = model.model_json_schema(mode=mode)
            found[f"{name}.schema.json"] = {
                "$schema": "https://json-schema.org/draft/2020-12/schema",
                **schema,
            }
    return {name: json.dumps(document, indent=2) + "\n" for name, document in found.items()}


def _asyncapi() -> dict[str, Any]:
    channels, operations = {}, {}
    payloads: dict[str, Any] = {}
    for channel, messages in _CHANNELS.items():
        channels[channel] = {
            "address": getattr(Topics(), channel) or Topics().steps,
            "description": f"The name is set by kafka.topics.{channel}.",
            "messages": {
                name: {"name": name, "payload": {"$ref": f"#/components/schemas/{name}"}} for name in messages
            },
        }
        action = "receive" if messages[0] in _READ else "send"
        operations[f"{action}_{channel}"] = {"action": action, "channel": {"$ref": f"#/channels/{channel}"}}
        for name in messages:
            schema = (_READ | _WRITTEN)[name].model_json_schema(
                mode="validation" if name in _READ else "serialization",
                ref_template="#/components/schemas/{model}",
            )
            payloads |= schema.pop("$defs", {}) | {name: schema}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "calwatch", "version": version("calwatch")},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"schemas": payloads},
    }
