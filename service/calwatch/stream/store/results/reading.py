"""Reads a monitor's results as of one moment: inside a step, or from outside while the workers go on."""

from collections.abc import Sequence
from dataclasses import replace

from redis import Redis
from redis.exceptions import WatchError

from calwatch.events.features import FeatureTable
from calwatch.events.times import LONG_AGO, NEVER, from_micros
from calwatch.results import KeptResults, Results, blocks
from calwatch.results.deferred import DeferredFeatures
from calwatch.results.masks import unmasked
from calwatch.stream.store import migrations
from calwatch.stream.store.features.spellings import read_spellings, spelled, spellings_in_step
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.migrations.from_6 import first_results
from calwatch.stream.store.results.remembered import RememberedBlocks
from calwatch.stream.store.results.sealed import BlockEntry
from calwatch.stream.store.state import JoinState, MonitorProgress
from calwatch.stream.store.step import Step

# About how much memory an unpacked row takes, apart from its features.
_BYTES_PER_ROW = 150
# One command fetches this many blocks, so that it holds up no other client of Redis for long.
_BLOCKS_PER_FETCH = 16
# The last stored format that had no results.
_FORMAT_WITHOUT_RESULTS = 6

# The leader reads all the years of a monitor's results many times a day, and needs none of their features. So
# those are remembered apart, where they cannot crowd out the half million rows that there is room for here.
_rows = RememberedBlocks[tuple[Results, bool]](80 * 10**6)
"""Each block's rows without their features, and whether they have any."""
_features = RememberedBlocks[FeatureTable](64 * 10**6)
# By monitor, the blocks of its tail as they were last read, and their rows.
_tails: dict[str, tuple[list[bytes], Results]] = {}


def read_results(
    step: Step, monitor: str, since: int = LONG_AGO, *, with_features: bool = True
) -> KeptResults:
    """Return a monitor's results that opened from `since` on, with those that this step has written.

    Raises `DamagedBlockError` if some of them cannot be read.
    """
    entry = step.state.monitors[monitor]
    kept = kept_results(_parts_in_step(step, monitor, since, with_features), entry, since)
    if not with_features:
        return replace(kept, rows=_featureless(kept.rows))
    return spelled(kept, spellings_in_step(step))


def _parts_in_step(step: Step, monitor: str, since: int, with_features: bool) -> list[Results]:
    """Return a monitor's rows as this step will leave them, in parts. Some may be from before `since`."""
    keys = step.keys
    if monitor in step.replaced_results:
        return [step.new_results[monitor]]
    index = step.redis.zrangebyscore(keys.results_index(monitor), "-inf", "+inf")
    tail = step.redis.lrange(keys.results_tail(monitor), 0, -1)
    new_rows = step.new_results.get(monitor)
    unfinished = step.redis.get(keys.unfinished_results(monitor)) if new_rows is None else None
    if step.redis.get(keys.state) != step.began_with:
        raise WatchError("another worker may have written results between the reads")
    parts = _sealed(step.redis, keys, monitor, index, since, with_features)
    parts += _loose(monitor, tail, unfinished)
    if new_rows is not None:
        # Rows that are only announced have yet to be rounded, and most steps never read them.
        parts.append(blocks.rounded(new_rows))
    return parts


def load_results(redis: Redis, keys: Keys, monitor: str, since: int = LONG_AGO) -> KeptResults | None:
    """Return a monitor's results that opened from `since` on, or None if it has never run.

    Raises `DamagedBlockError` if some of them cannot be read, and `WatchError` if it must be called again.
    """
    with redis.pipeline() as reads:
        reads.get(keys.state)
        reads.zrangebyscore(keys.results_index(monitor), "-inf", "+inf")
        reads.lrange(keys.results_tail(monitor), 0, -1)
        reads.get(keys.unfinished_results(monitor))
        state_text, index, tail, unfinished = reads.execute()
    state = JoinState.from_json(state_text) if state_text else None
    if state is None or monitor not in state.monitors:
        return None
    if _FORMAT_WITHOUT_RESULTS in migrations.pending(state_text):
        return _before_migration(redis, keys, monitor, since)
    parts = _sealed(redis, keys, monitor, index, since, with_features=True)
    kept = kept_results([*parts, *_loose(monitor, tail, unfinished)], state.monitors[monitor], since)
    return spelled(kept, read_spellings(redis, keys, state.feature_keys))


def kept_results(parts: Sequence[Results], entry: MonitorProgress, since: int) -> KeptResults:
    """Join some rows, less those that are too early, and add what the state says of them."""
    progress = entry.results
    since = max(since, progress.expired_before)
    wanted = [part if (part.opened >= since).all() else part[part.opened >= since] for part in parts]
    interruptions = tuple(
        found for found in progress.interruptions if found.through >= progress.expired_before
    )
    rows = unmasked(Results.concat(wanted), progress.version_names)
    return KeptResults(
        rows,
        entry.closed_through,
        progress.whole_from,
        interruptions,
        progress.features_added,
        shares=tuple(progress.trials.shares),
        arms_after=NEVER if progress.trials.arms_after is None else progress.trials.arms_after,
    )


def _before_migration(redis: Redis, keys: Keys, monitor: str, since: int) -> KeptResults:
    """Work out the results that the migration to format 7 will store, and leave Redis as it is."""
    with redis.pipeline() as reads:
        reads.get(keys.state)
        reads.get(keys.definition(monitor))
        reads.get(keys.checkpoint(monitor))
        reads.lrange(keys.log(monitor), 0, -1)
        state_text, *stored = reads.execute()
    if _FORMAT_WITHOUT_RESULTS not in migrations.pending(state_text):
        raise WatchError("the state has been migrated meanwhile")
    entry = JoinState.from_json(state_text).monitors[monitor]
    rows, entry.results.whole_from = first_results(entry.model_dump(mode="json"), *stored)
    return kept_results([rows], entry, since)


def _sealed(
    redis: Redis, keys: Keys, monitor: str, index: list[bytes], since: int, with_features: bool
) -> list[Results]:
    """Return the rows of each listed block that has any from `since` on. Only new blocks are fetched."""
    members = [member for member in index if BlockEntry.from_bytes(member).latest >= since]
    found = _recall(members, with_features)
    missing = [member for member in members if member not in found]
    for start in range(0, len(missing), _BLOCKS_PER_FETCH):
        fields = missing[start : start + _BLOCKS_PER_FETCH]
        for member, block in zip(fields, redis.hmget(keys.results(monitor), fields), strict=True):
            if block is None and member not in redis.zrangebyscore(
                keys.results_index(monitor), "-inf", "+inf"
            ):
                raise WatchError("a block was replaced after the index had been read")
            rows = _unpack_sealed(monitor, member, block or b"")
            featureless = _featureless(rows)
            has_features = isinstance(rows.features, DeferredFeatures)
            _rows.remember(member, (featureless, has_features), len(rows) * _BYTES_PER_ROW)
            if with_features and has_features:
                # These stay packed, so they take no more room than in the block.
                _features.remember(member, rows.features, len(block or b""))
            found[member] = rows if with_features else featureless
    return [found[member] for member in members]


def _recall(members: list[bytes], with_features: bool) -> dict[bytes, Results]:
    """Return the rows of those blocks of which all that is wanted is in memory."""
    features = _features.recall(members) if with_features else {}
    found = {}
    for member, (rows, has_features) in _rows.recall(members).items():
        if member in features:
            found[member] = replace(rows, features=features[member])
        elif not (with_features and has_features):
            found[member] = rows
    return found


def _featureless(rows: Results) -> Results:
    return replace(rows, features=FeatureTable.none(len(rows)))


def _unpack_sealed(monitor: str, member: bytes, block: bytes) -> Results:
    try:
        return blocks.unpack(block)
    except blocks.DamagedBlockError:
        entry = BlockEntry.from_bytes(member)
        days = f"{from_micros(entry.earliest).date()} to {from_micros(entry.latest).date()}"
        raise _damaged(f"the stored results of monitor {monitor!r} from {days}") from None


def _loose(monitor: str, tail: list[bytes], unfinished: bytes | None) -> list[Results]:
    """Unpack the rows that are not sealed. Of the tail, only what was added since the last call is read."""
    known, rows = _tails.get(monitor, ([], Results.none()))
    if tail[: len(known)] != known:
        known = []
        rows = Results.none()
    try:
        rows = Results.concat([rows, *map(blocks.unpack, tail[len(known) :])])
        _tails[monitor] = (tail, rows)
        return [rows, blocks.unpack(unfinished)] if unfinished else [rows]
    except blocks.DamagedBlockError:
        raise _damaged(f"the latest stored results of monitor {monitor!r}") from None


def _damaged(what: str) -> blocks.DamagedBlockError:
    return blocks.DamagedBlockError(
        f"{what} are damaged: restore Redis from a backup, or give the monitor a new name"
    )
