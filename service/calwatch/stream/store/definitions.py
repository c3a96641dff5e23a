"""The settings under which a monitor's state was made, and how a configuration differs from them."""

import json
from dataclasses import replace

from pydantic import BaseModel
from redis import Redis

from calwatch.config import Config, MonitorConfig
from calwatch.config.defaults import KeyPath, at_their_defaults, differences, with_former_defaults
from calwatch.episodes.rules import Rules
from calwatch.storage import FORMAT
from calwatch.stream.store import migrations
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.step import Step


class Definition(BaseModel):
    format: int = FORMAT
    monitor: MonitorConfig
    """With every key, defaults included."""
    timezone: str
    defaults: list[KeyPath]
    """The keys that had their default, and so keep their value if a later release has another."""


def as_stored(stored: Definition | None, monitor: MonitorConfig, config: Config) -> MonitorConfig:
    """The configured monitor under the defaults that it was stored with.

    One that the configuration changes needs a new baseline anyway, and gets this release's defaults.
    """
    if stored is None:
        return monitor
    kept = with_former_defaults(monitor, stored.monitor, stored.defaults)
    return monitor if changes(stored, kept, config) else kept


def read_definition(redis: Redis, keys: Keys, name: str) -> Definition | None:
    text = redis.get(keys.definition(name))
    return (
        Definition.model_validate(migrations.upgraded(json.loads(text), lambda m: m.definition))
        if text
        else None
    )


def define(step: Step, monitor: MonitorConfig, config: Config) -> None:
    definition = Definition(monitor=monitor, timezone=config.timezone, defaults=at_their_defaults(monitor))
    step.writes.set(step.keys.definition(monitor.name), definition.model_dump_json())


def changes(stored: Definition | None, monitor: MonitorConfig, config: Config) -> list[str]:
    """The keys whose change would make the stored chart mean something else."""
    if stored is None:
        return []
    old, new = _meaning(stored.monitor), _meaning(monitor)
    return [key for key in new if old[key] != new[key]] + ["timezone"] * (stored.timezone != config.timezone)


def changes_in_words(stored: Definition, monitor: MonitorConfig, config: Config) -> list[str]:
    """Every key that differs, whether or not the chart can go on."""
    old, new = differences(stored.monitor, monitor), differences(monitor, stored.monitor)
    if stored.timezone != config.timezone:
        old["timezone"], new["timezone"] = stored.timezone, config.timezone
    values = (
        (key, *(json.dumps(side.get(key), ensure_ascii=False) for side in (old, new))) for key in old | new
    )
    return [f"{key} from {before} to {after}" for key, before, after in values]


def needs_other_events(stored: Definition, monitor: MonitorConfig) -> bool:
    """Whether the facts held for the old settings may not be enough for the new."""
    old, new = Rules.of(stored.monitor), Rules.of(monitor)
    same_join = replace(old, monitor=monitor, grace=new.grace) == new
    return not same_join or not monitor.covariate_names <= stored.monitor.covariate_names


def _meaning(monitor: MonitorConfig) -> dict[str, object]:
    rules = Rules.of(monitor)
    meaning: dict[str, object] = monitor.model_dump(exclude={"grace", "assumption", "threshold", "owner"})
    for block in ("treatment", "outcome", "chart"):
        meaning.pop(block)
        meaning |= {f"{block}.{key}": value for key, value in getattr(monitor, block)}
    return meaning | {
        "model": rules.model,
        "treatment.codes": rules.treatments,
        "outcome.codes": rules.outcomes,
        "outcome.until": rules.until,
    }
