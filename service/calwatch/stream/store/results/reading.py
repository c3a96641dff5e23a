"""Reads a monitor's results as of one moment: inside a step, or from outside while the workers go on."""

import threading
from collections import OrderedDict
from collections.abc import Sequence

from redis import Redis
from redis.exceptions import WatchError

from calwatch.events.times import LONG_AGO, from_micros
from calwatch.results import KeptResults, Results, blocks
from calwatch.results.masks import unmasked
from calwatch.stream.store import migrations
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.migrations.from_6 import first_results
from calwatch.stream.store.results.sealed import BlockEntry
from calwatch.stream.store.state import JoinState, MonitorProgress
from calwatch.stream.store.step import Step

# A process keeps this many sealed blocks unpacked, which is about half a million rows.
_REMEMBERED_BLOCKS = 128
# One command fetches this many blocks, so that it holds up no other client of Redis for long.
_BLOCKS_PER_FETCH = 16
# The last stored format that had no results.
_FORMAT_WITHOUT_RESULTS = 6

# An entry holds a hash of its block, so what is remembered under it can never be out of date.
_unpacked: OrderedDict[bytes, Results] = OrderedDict()
_unpacked_lock = threading.Lock()
# By monitor, the blocks of its tail as they were last read, and their rows.
_tails: dict[str, tuple[list[bytes], Results]] = {}


def read_results(step: Step, monitor: str, since: int = LONG_AGO) -> KeptResults:
    """Return a monitor's results that opened from `since` on, with those that this step has written.

    Raises `DamagedBlockError` if some of them cannot be read.
    """
    keys = step.keys
    entry = step.state.monitors[monitor]
    if monitor in step.replaced_results:
        return kept_results([step.new_results[monitor]], entry, since)
    index = step.redis.zrangebyscore(keys.results_index(monitor), "-inf", "+inf")
    tail = step.redis.lrange(keys.results_tail(monitor), 0, -1)
    new_rows = step.new_results.get(monitor)
    unfinished = step.redis.get(keys.unfinished_results(monitor)) if new_rows is None else None
    if step.redis.get(keys.state) != step.began_with:
        raise WatchError("another worker may have written results between the reads")
    parts = [*_sealed(step.redis, keys, monitor, index, since), *_loose(monitor, tail, unfinished)]
    if new_rows is not None:
        # Rows that are only announced have yet to be rounded, and most steps never read them.
        parts.append(blocks.rounded(new_rows))
    return kept_results(parts, entry, since)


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
    entry = JoinState.from_json(state_text).monitors.get(monitor) if state_text else None
    if entry is None:
        return None
    if _FORMAT_WITHOUT_RESULTS in migrations.pending(state_text):
        return _before_migration(redis, keys, monitor, since)
    parts = [*_sealed(redis, keys, monitor, index, since), *_loose(monitor, tail, unfinished)]
    return kept_results(parts, entry, since)


def kept_results(parts: Sequence[Results], entry: MonitorProgress, since: int) -> KeptResults:
    """Join some rows, less those that are too early, and add what the state says of them."""
    progress = entry.results
    since = max(since, progress.expired_before)
    wanted = [part if (part.opened >= since).all() else part[part.opened >= since] for part in parts]
    interruptions = tuple(
        found for found in progress.interruptions if found.through >= progress.expired_before
    )
    rows = unmasked(Results.concat(wanted), progress.version_names)
    return KeptResults(rows, entry.closed_through, progress.whole_from, interruptions)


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


def _sealed(redis: Redis, keys: Keys, monitor: str, index: list[bytes], since: int) -> list[Results]:
    """Return the rows of each listed block that has any from `since` on. Only new blocks are fetched."""
    members = [member for member in index if BlockEntry.from_bytes(member).latest >= since]
    with _unpacked_lock:
        found = {member: _unpacked[member] for member in members if member in _unpacked}
    missing = [member for member in members if member not in found]
    for start in range(0, len(missing), _BLOCKS_PER_FETCH):
        fields = missing[start : start + _BLOCKS_PER_FETCH]
        for member, block in zip(fields, redis.hmget(keys.results(monitor), fields), strict=True):
            if block is None and member not in redis.zrangebyscore(
                keys.results_index(monitor), "-inf", "+inf"
            ):
                raise WatchError("a block was replaced after the index had been read")
            found[member] = _unpack_sealed(monitor, member, block or b"")
    _remember({member: found[member] for member in members[-_REMEMBERED_BLOCKS:]})
    return [found[member] for member in members]


def _remember(by_entry: dict[bytes, Results]) -> None:
    """Keep these unpacked blocks, and forget those that have gone unused for longest."""
    with _unpacked_lock:
        for member, rows in by_entry.items():
            _unpacked[member] = rows
            _unpacked.move_to_end(member)
        while len(_unpacked) > _REMEMBERED_BLOCKS:
            _unpacked.popitem(last=False)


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
