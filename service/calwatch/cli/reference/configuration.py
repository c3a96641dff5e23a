"""The reference for the configuration, from its models."""

import json
from collections.abc import Iterator
from datetime import timedelta
from inspect import getdoc

from pydantic import BaseModel, SecretStr
from pydantic.fields import FieldInfo

from calwatch.cli.reference.markdown import code, link, meaning, models_in, summary, table
from calwatch.config import Config, chart, feeds, inputs, monitor, service, subgroups
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.config.code_lists import CodeFile
from calwatch.config.reading import lookups, points
from calwatch.config.reading.site_codes import SiteCodes
from calwatch.config.sources import variables
from calwatch.config.trials import challengers, corrections, hold_out
from calwatch.config.values import format_duration

# Every block, in the order in which a reader needs them. One that extends another lists only what it adds.
_HEADINGS: dict[type[BaseModel], str] = {
    Config: "Top level",
    monitor.MonitorConfig: "A monitor",
    monitor.TreatmentRule: "Treatment",
    monitor.OutcomeRule: "Outcome",
    CodeFile: "A file of codes",
    subgroups.Covariate: "A covariate",
    subgroups.Subgroup: "A subgroup",
    subgroups.Range: "A range",
    challengers.Challenger: "A challenger",
    corrections.Correction: "A correction",
    corrections.CorrectionFile: "A file with a correction",
    hold_out.HoldOut: "A hold-out",
    chart.CommonChartKeys: "Chart",
    CalendarChartSettings: "A calendar chart",
    chart.ChartKeys: "A period chart",
    chart.ChartSettings: "Chart sizes under fixed",
    chart.TimedChartSettings: "Chart sizes under continuous",
    chart.KnownCalibration: "A known calibration",
    chart.PowerSpending: "Power spending",
    inputs.Inputs: "Inputs",
    inputs.Source: "A source",
    inputs.FeedInput: "An input",
    inputs.FileSource: "Matched files",
    points.Points: "Points",
    inputs.Offset: "Offset",
    lookups.LookupTable: "A lookup table",
    SiteCodes: "Site codes",
    feeds.Feeds: "Feeds",
    feeds.FeedSettings: "A feed",
    service.KafkaSettings: "Kafka",
    service.Topics: "Topics",
    service.Sasl: "SASL",
    service.Tls: "TLS",
    service.RegistrySettings: "Schema registry",
    service.RedisSettings: "Redis",
    service.SentinelSettings: "Sentinel",
    service.HttpSettings: "HTTP",
}


def blocks() -> Iterator[str]:
    """Yield the page's headings, paragraphs and tables: a section for each block, and one on variables."""
    yield "# Configuration"
    for model, heading in _HEADINGS.items():
        parent = next((base for base in model.__bases__ if base in _HEADINGS), None)
        inherited = parent.model_fields if parent else {}
        yield f"## {heading}"
        yield summary(model)
        if parent and inherited:
            yield f"It also takes the keys of {link(_HEADINGS[parent])}."
        rows = [_row(key, field) for key, field in model.model_fields.items() if key not in inherited]
        yield table(("Key", "Default", "Meaning"), rows)

    yield "## Environment and secrets"
    # After its first paragraph, that module's docstring is written for users.
    yield (getdoc(variables) or "").partition("\n\n")[2]
    secrets = [
        (code([".".join(keys)]), code([variables.PREFIX + "__".join(keys).upper()]))
        for keys in variables.SECRETS
    ]
    yield table(("Secret", "Variable"), secrets)


def _row(key: str, field: FieldInfo) -> tuple[str, str, str]:
    """A key's name, default and meaning, with a link to any block that its value can be."""
    text = meaning(field)
    if inner_blocks := [link(_HEADINGS[model]) for model in models_in(field)]:
        text += f" See {' or '.join(inner_blocks)}."
    return f"`{key}`", _default(field), text


def _default(field: FieldInfo) -> str:
    """A key's default as a user would write it. It is blank if it is empty, or follows from other keys."""
    if field.is_required():
        return "required"
    value = field.default.get_secret_value() if isinstance(field.default, SecretStr) else field.default
    if field.default_factory or isinstance(value, BaseModel) or value in (None, (), {}):
        return ""
    if isinstance(value, timedelta):
        value = format_duration(value) if value else 0
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"
