"""From format 1 to format 2."""

import json
import math

from redis import Redis

from calwatch.monitoring.checkpoint.upgrades import open_checkpoint
from calwatch.storage import pack
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.migrations.migration import Command, Document, Migration
from calwatch.stream.store.packing import pack_frames, unpack_frames

# Format 1 does not say which settings were defaults. These were, in the one release that wrote it.
_DEFAULTS: dict[str, Document] = {
    "treatment": {"lookback": "0d", "min_count": 1, "distinct": False},
    "outcome": {"lookback": "0d", "starts": "0d", "if_missing": "negative"},
    "chart": {"method": "combined", "norm": "l1", "estimator": "firth", "known": None, "curve": "line"}
    | {"prediction": "auto", "baseline": 1000, "horizon": 9000, "alpha": 0.1, "spending": "linear"}
    | {"seed": 0, "tolerance": 1, "direction": "both", "prior_shift": None},
    "monitor": {
        "join_on": "patient",
        "covariates": [],
        "subgroups": [],
        "training_share": 0,
        "assumption": "exchangeability",
    },
    "known": {"slope": 1, "intercept": 0, "covariates": []},
    "covariate": {"type": "auto"},
}


def _state(state: Document) -> Document:
    state["profiles"] = state.pop("censuses")
    for topic in state["topics"].values():
        topic["partitions"] = topic.pop("readings")
    return state


def _definition(definition: Document) -> Document:
    monitor = definition["monitor"]
    chart = monitor["chart"]
    derived = {
        "scale": "risk" if monitor["assumption"] == "constant_selection_bias" else "logit",
        "batch": min(chart["horizon"], max(10, chart["horizon"] // 200)),
        "sequences": round(
            min(50_000, max(2_000, 5 * math.ceil(chart["horizon"] / chart["batch"]) / chart["alpha"]))
        ),
    }
    blocks: list[tuple[list[str | int], Document | None, Document]] = [
        ([], monitor, _DEFAULTS["monitor"]),
        (["treatment"], monitor["treatment"], _DEFAULTS["treatment"]),
        (["outcome"], monitor["outcome"], _DEFAULTS["outcome"]),
        (["chart"], chart, _DEFAULTS["chart"] | derived),
        (["chart", "known"], chart["known"], _DEFAULTS["known"]),
    ]
    for place, covariate in enumerate(monitor["covariates"]):
        blocks.append((["covariates", place], covariate, _DEFAULTS["covariate"]))
    defaults = [
        [*path, key] for path, block, usual in blocks if block for key in usual if block[key] == usual[key]
    ]
    return definition | {"defaults": defaults}


def _rewrite_inbox(
    redis: Redis, keys: Keys, state: Document, cursor: int
) -> tuple[list[Command], int | None]:
    """Each batch goes from the front to the back, which needs no command beyond format 1's ACL rule."""
    if cursor == redis.llen(keys.inbox):
        return [], None
    text, *rest = unpack_frames(redis.lrange(keys.inbox, 0, 0)[0])
    summary = json.loads(text)
    summary["profiles"] = summary.pop("censuses")
    batch = pack_frames(json.dumps(summary).encode(), *rest)
    return [("LTRIM", keys.inbox, 1, -1), ("RPUSH", keys.inbox, batch)], cursor + 1


def _rewrite_monitors(
    redis: Redis, keys: Keys, state: Document, cursor: int
) -> tuple[list[Command], int | None]:
    """Those that have left the configuration too, since they may return."""
    if cursor == len(names := sorted(state["monitors"])):
        return [], None
    name = names[cursor]
    definition = _definition(json.loads(redis.get(keys.definition(name)))) | {"format": 2}
    commands: list[Command] = [("SET", keys.definition(name), json.dumps(definition))]
    if checkpoint := redis.get(keys.checkpoint(name)):
        # It goes no further than format 6, whose memories a later migration turns into results.
        commands.append(("SET", keys.checkpoint(name), pack(*open_checkpoint(checkpoint, name, up_to=6))))
    return commands, cursor + 1


MIGRATION = Migration(
    "each monitor's episodes are stored once, and it records which of its settings were defaults",
    _state,
    _definition,
    (_rewrite_inbox, _rewrite_monitors),
)
