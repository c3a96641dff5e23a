"""The settings under which a monitor's state was made, and how a configuration differs from them."""

import json
from dataclasses import replace

from pydantic import BaseModel
from redis import Redis

from calwatch.config import Config, MonitorConfig
from calwatch.config.defaults import KeyPath, at_their_defaults, differences, with_former_defaults
from calwatch.episodes.deaths.names import death_names
from calwatch.episodes.rules import Rules
from calwatch.episodes.scoring.scorers import live_scorer
from calwatch.storage import FORMAT
from calwatch.stream.store import migrations
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.step import Step

_FREE_TO_CHANGE = {
    "grace",
    "assumption",
    "threshold",
    "owner",
    "groups",
    "features",
    "challengers",
    "hold_out",
}
"""The keys of a monitor that can change while its chart goes on."""


class Definition(BaseModel):
    """What Redis keeps of one monitor's configuration."""

    format: int = FORMAT
    monitor: MonitorConfig
    """It is stored with every key, defaults included."""
    timezone: str
    defaults: list[KeyPath]
    """The keys that had their default, and so keep their value if a later release has another."""


def as_stored(stored: Definition | None, monitor: MonitorConfig, config: Config) -> MonitorConfig:
    """Return the configured monitor under the defaults that it was stored with.

    A monitor whose chart is changed needs a new baseline anyway, and so gets this release's defaults.
    """
    if stored is None:
        return monitor
    kept = with_former_defaults(monitor, stored.monitor, stored.defaults)
    return monitor if changes(stored, kept, config) else kept


def changes_asked_for(stored: Definition | None, monitor: MonitorConfig, config: Config) -> list[str]:
    """Return the `changes` that the configuration makes, leaving out those that a new default would."""
    if stored is None:
        return []
    return changes(stored, with_former_defaults(monitor, stored.monitor, stored.defaults), config)


def read_definition(redis: Redis, keys: Keys, name: str) -> Definition | None:
    """Read a monitor's definition, brought up to this release's format, or None if it has none."""
    text = redis.get(keys.definition(name))
    if not text:
        return None
    document = migrations.upgraded(json.loads(text), lambda migration: migration.definition)
    return Definition.model_validate(document)


def define(step: Step, monitor: MonitorConfig, config: Config) -> None:
    """Queue the write that makes these settings the monitor's definition."""
    definition = Definition(monitor=monitor, timezone=config.timezone, defaults=at_their_defaults(monitor))
    step.writes.set(step.keys.definition(monitor.name), definition.model_dump_json())
    if monitor.version or monitor.challengers:
        step.state.profiles["predictions"].has_new_names = True


def changes(stored: Definition | None, monitor: MonitorConfig, config: Config) -> list[str]:
    """Return the changed keys that would make the stored chart mean something else."""
    if stored is None:
        return []
    old = _meaning(stored.monitor)
    new = _meaning(monitor)
    changed = [key for key in new if old.get(key) != new[key]]
    if stored.timezone != config.timezone:
        changed.append("timezone")
    return changed


def changes_in_words(stored: Definition, monitor: MonitorConfig, config: Config) -> list[str]:
    """Return "KEY from OLD to NEW" for every key that differs, whether or not the chart can go on."""
    old = _differences(stored.monitor, monitor)
    new = _differences(monitor, stored.monitor)
    if stored.timezone != config.timezone:
        old["timezone"] = stored.timezone
        new["timezone"] = config.timezone
    phrases = []
    for key in old | new:
        before = json.dumps(old.get(key), ensure_ascii=False)
        after = json.dumps(new.get(key), ensure_ascii=False)
        phrases.append(f"{key} from {before} to {after}")
    return phrases


def _differences(one: MonitorConfig, other: MonitorConfig) -> dict[str, object]:
    """Return what `differences` does, but tell challengers by their names and not by their places."""
    found = {
        key: value for key, value in differences(one, other).items() if not key.startswith("challengers")
    }
    theirs = {challenger.name: challenger.model_dump(mode="json") for challenger in other.challengers}
    ours = {challenger.name: challenger.model_dump(mode="json") for challenger in one.challengers}
    if list(ours) != list(theirs):
        found["challengers"] = list(ours)
    for name in filter(theirs.__contains__, ours):
        changed = (key for key, value in ours[name].items() if value != theirs[name][key])
        found |= {f"challengers.{name}.{key}": ours[name][key] for key in changed}
    return found


def needs_other_events(stored: Definition, monitor: MonitorConfig) -> bool:
    """Whether the facts that Redis holds for the old settings may not be enough for the new."""
    old = Rules.of(stored.monitor)
    new = Rules.of(monitor)
    is_same_join = replace(old, monitor=monitor, grace=new.grace) == new
    has_new_covariates = not monitor.covariate_names <= stored.monitor.covariate_names
    return has_new_covariates or not is_same_join


def adds_only_codes(before: MonitorConfig, after: MonitorConfig) -> bool:
    """Whether new settings list further codes in a list that had some, and change nothing else of a chart."""
    old = _meaning(before)
    changed = [(old.get(key), value) for key, value in _meaning(after).items() if old.get(key) != value]
    return bool(changed) and all(
        isinstance(earlier, frozenset) and isinstance(later, frozenset) and earlier and earlier < later
        for earlier, later in changed
    )


def _meaning(monitor: MonitorConfig) -> dict[str, object]:
    """The value of each key that a stored chart depends on.

    The model, its versions and the codes are as the join matches them, so another spelling is no change.
    """
    rules = Rules.of(monitor)
    scorer = live_scorer(monitor)
    meaning: dict[str, object] = monitor.model_dump(exclude=_FREE_TO_CHANGE)
    for block in ("treatment", "outcome", "chart"):
        meaning.pop(block)
        meaning |= {f"{block}.{key}": value for key, value in getattr(monitor, block)}
    by_default = monitor.outcome.model_copy(update={"deaths": None})
    if death_names(monitor.outcome) == death_names(by_default):
        meaning["outcome.deaths"] = None
    return meaning | {
        "model": scorer.model,
        "version": scorer.versions,
        "treatment.codes": rules.treatments,
        "outcome.codes": rules.outcomes,
        "outcome.until": rules.until,
        "outcome.death_margin": rules.death_margin,
    }
