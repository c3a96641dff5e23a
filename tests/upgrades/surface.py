"""The public surface of whichever release is on the path, a line for each thing that a program may rely on.

A line that starts with `requires` is something that a caller must give.
"""

import dataclasses
import inspect
import json

import click
from prometheus_client.parser import text_string_to_metric_families

import calwatch
from calwatch.cli import main
from calwatch.config import Config
from calwatch.events.health import FeedHealth, Health
from calwatch.events.status import Status
from calwatch.web import metrics, server

try:
    from calwatch.cli.reference.schemas import documents
    from calwatch.planning.plan import Plan
except ImportError:  # 593ab5c
    from calwatch.cli.schemas import documents
    from calwatch.studies.plan import Plan

from pydantic import TypeAdapter

from calwatch.episodes.explanation import ExplainedEpisode
from calwatch.studies.catalogue import study_names


def commands():
    context = click.Context(main)
    for name in main.list_commands(context):
        yield f"command {name}"
        for parameter in main.get_command(context, name).params:
            for flag in parameter.opts:
                takes = "" if getattr(parameter, "is_flag", False) else " VALUE"
                yield f"command {name} {flag}{takes}"
                if parameter.envvar:
                    yield f"command {name} {flag} from {parameter.envvar}"
                if parameter.required:
                    yield f"requires command {name} > {flag}"
    yield from (f"study {name}" for name in study_names())


def schemas():
    """The configuration, the events, and all the JSON that calwatch writes."""
    found = {name.split(".")[0]: json.loads(text) for name, text in documents().items() if ".schema." in name}
    found |= {"plan": Plan.model_json_schema(), "explain": TypeAdapter(ExplainedEpisode).json_schema()}
    for name, schema in found.items():
        is_read = name in ("config", "prediction", "treatment", "outcome", "heartbeat")
        yield from _keys(schema, schema.get("$defs", {}), f"key {name}", is_read)


def _keys(node, definitions, path, is_read):
    if not isinstance(node, dict):
        return
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]]
    yield path
    if "type" in node:
        yield f"{path}: {node['type']}"
    for value in node.get("enum", [node["const"]] if "const" in node else []):
        yield f"{path} = {value}"
    yield from (f"requires {path} > {key}" for key in node.get("required", ()) if is_read)
    for key, inner in node.get("properties", {}).items():
        yield from _keys(inner, definitions, f"{path}.{key}", is_read)
    for key, suffix in (("items", "[]"), ("additionalProperties", ".*"), ("propertyNames", ".KEY")):
        yield from _keys(node.get(key), definitions, path + suffix, is_read)
    for branch in node.get("anyOf", ()):
        yield from _keys(branch, definitions, path, is_read)


def http():
    rules = {"treatment": {"codes": ["a"], "window": 0}, "outcome": {"codes": ["b"], "window": 0}, "grace": 0}
    methods = ("combined", "score", "bayes")
    config = Config(monitors=[{"name": m, "model": "m", "chart": {"method": m}, **rules} for m in methods])
    # Releases differ in how many helpers the routes are given, and none is called here.
    helpers = [None] * (len(inspect.signature(server._application).parameters) - 1)
    for route in server._application(config, *helpers).router.routes():
        yield f"route {route.method} {route.resource.canonical}"

    band = {"name": "b", "lower": 0, "upper": 1, "episodes": 10, "share_treated": 0.5, "blind": False}
    monitor = {"model": "m", "state": "baseline", "period": 1, "positives": 0, "episodes": {}, "latest": []}
    status = Status(monitors=[{"name": name, "alarms": [], "bands": [band], **monitor} for name in methods])
    counts = dict.fromkeys(("silent_seconds", "lag", "events", "ignored", "rejected", "late", "leaps"), 0)
    health = Health(
        feeds=[FeedHealth(feed="f", topic="t", clock=None, stalled=False, **counts)], unsent=0, backlog=0
    )
    for family in text_string_to_metric_families(metrics.render_metrics(status, health, config)):
        for sample in family.samples:
            yield f"metric {sample.name} {family.type}"
            for label, value in sample.labels.items():
                is_ours = label in ("chart", "state", "fate", "kind")
                yield f"metric {sample.name} {label}" + f"={value}" * is_ours


def python():
    monitor = calwatch.Monitor(calwatch.ChartSettings(known={}, baseline=0, horizon=20, sequences=200))
    point, *_ = monitor.update([0.01] * 20, [1] * 20)
    for name, result in (("point", point), ("alarm", monitor.alarm)):
        yield from (f"python {name}.{field.name}" for field in dataclasses.fields(result))
    yield from (f"python ChartSettings.{key}" for key in calwatch.ChartSettings.model_fields)
    for name in calwatch.__all__:
        yield f"python {name}"
        if name != "ChartSettings":
            yield from _arguments(name, thing := getattr(calwatch, name))
            for member in (member for member in vars(thing) if not member.startswith("_")):
                yield f"python {name}.{member}"
                yield from _arguments(f"{name}.{member}", getattr(thing, member))


def _arguments(name, function):
    for place, parameter in enumerate(
        inspect.signature(function).parameters.values() if callable(function) else ()
    ):
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            yield f"python {name}({parameter.name}=)"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"python {name}({parameter.name} at {place})"
        if parameter.default is parameter.empty:
            yield f"requires python {name} > {parameter.name}"


def surface():
    return {*commands(), *schemas(), *http(), *python()}


def breaks(released, current):
    """What has gone, and what is newly required of something that was there before."""
    gone = {line for line in released - current if not line.startswith("requires ")}
    demands = {line for line in current - released if line.startswith("requires ")}

    def was_there(line):
        # A block that may now stand where only a list or a text could is itself new.
        place = line.split(" > ")[0].removeprefix("requires ")
        return f"{place}: object" in released if place.startswith("key ") else place in released

    return sorted(gone | set(filter(was_there, demands)))


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
