"""From format 6 to format 7, in which each monitor keeps its results."""

import json
import logging
from collections.abc import Sequence

from redis import Redis

from calwatch.config import MonitorConfig
from calwatch.events.times import LONG_AGO
from calwatch.results import Results, blocks
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.migrations.before_results import before_results
from calwatch.stream.store.migrations.first_results import covariate_keys, remembered_results
from calwatch.stream.store.migrations.memories import read_memories
from calwatch.stream.store.migrations.migration import Command, Document, Migration
from calwatch.stream.store.results.sealed import cut_into_blocks, sealing

log = logging.getLogger(__name__)


def _state(state: Document) -> Document:
    return state | {"monitors": {name: _monitor(entry) for name, entry in state["monitors"].items()}}


def _monitor(entry: Document) -> Document:
    """Until its memories have been read, a monitor's results begin where it stands."""
    closed_through = entry["closed_through"]
    results: Document = {}
    if closed_through != LONG_AGO:
        upgrade = {"cause": "upgraded", "after": closed_through, "through": closed_through}
        results = {"whole_from": closed_through + 1, "interruptions": [upgrade]}
    return entry | {"results": results, "results_after": closed_through, "is_assessed": False}


def first_results(
    entry: Document, definition: bytes, checkpoint: bytes | None, episode_log: Sequence[bytes]
) -> tuple[Results, int]:
    """Return the rows that a monitor's stored state of format 6 or earlier gives, and their `whole_from`.

    `entry` is the monitor's in the join's state.
    """
    monitor = MonitorConfig.model_validate(json.loads(definition)["monitor"])
    try:
        memories = read_memories(checkpoint, episode_log, monitor.name, covariate_keys(monitor))
    except MemoryError:
        raise
    except Exception:  # Damage shows as any of a dozen errors, and must not stop the other monitors' upgrade.
        log.warning(
            "its stored episodes are damaged, so they give no results", extra={"monitor": monitor.name}
        )
        return Results.none(), entry["closed_through"] + 1

    missed = [memories.forgotten, entry.get("starts_after", LONG_AGO)]
    if entry.get("skips_episodes"):
        missed.append(entry["closed_through"])
    for omitted in entry.get("omissions", []):
        gap = omitted["gap"]
        if gap["feed"] == "predictions" and gap["cause"] == "retention" and gap["after"] == LONG_AGO:
            missed.append(omitted["through"])
    whole_from = LONG_AGO if max(missed) == LONG_AGO else max(missed) + 1
    rows = blocks.rounded(remembered_results(memories, monitor, whole_from))
    return (rows if entry["active"] else rows[rows.is_final]), whole_from


def _keep_results(redis: Redis, keys: Keys, state: Document, cursor: int) -> tuple[list[Command], int | None]:
    """Seal one monitor's first results. Those that have left the configuration get theirs too."""
    names = sorted(state["monitors"])
    if cursor == len(names):
        return [], None
    name = names[cursor]
    entry = state["monitors"][name]
    rows, whole_from = first_results(
        entry,
        redis.get(keys.definition(name)),
        redis.get(keys.checkpoint(name)),
        redis.lrange(keys.log(name), 0, -1),
    )

    progress = entry["results"]
    progress["whole_from"] = whole_from
    packed = cut_into_blocks(rows[rows.is_final])
    commands = sealing(keys, name, 0, packed)
    progress["sealed_blocks"] = len(packed)
    if not rows.is_final.all():
        commands.append(("SET", keys.unfinished_results(name), blocks.pack(rows[~rows.is_final])))
        progress["has_unfinished"] = True
    if len(rows):
        progress["first_opened"] = int(rows.opened.min())
    return commands, cursor + 1


def _keep_figures(redis: Redis, keys: Keys, state: Document, cursor: int) -> tuple[list[Command], int | None]:
    """Keep what one monitor's status showed, and its first results cannot give again."""
    names = sorted(state["monitors"])
    if cursor == len(names):
        return [], None
    name = names[cursor]
    monitor = MonitorConfig.model_validate(json.loads(redis.get(keys.definition(name)))["monitor"])
    stored = (
        redis.get(keys.checkpoint(name)),
        redis.lrange(keys.log(name), 0, -1),
        redis.get(keys.status(name)),
    )
    try:
        figures = before_results(monitor, state["monitors"][name]["closed_through"], *stored)
    except MemoryError:
        raise
    except Exception:  # As in `first_results`, one monitor's damage must not stop the others' upgrade.
        log.warning("its stored figures are damaged, so they are not kept", extra={"monitor": name})
        return [], cursor + 1
    return [("SET", keys.before_results(name), json.dumps(figures))], cursor + 1


MIGRATION = Migration(
    "each monitor keeps a result for every episode, beginning with those that it still remembers",
    _state,
    lambda definition: definition,
    (_keep_results, _keep_figures),
)
