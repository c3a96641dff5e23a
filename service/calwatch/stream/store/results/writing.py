"""Writes a monitor's results as part of a step, and deletes those that have grown too old."""

import time
from dataclasses import replace

import numpy as np

from calwatch.episodes.fates import Fate
from calwatch.events.times import DAY, LONG_AGO, NEVER, SECOND
from calwatch.results import Results, blocks
from calwatch.stream.store.results.sealed import (
    ROWS_PER_BLOCK,
    BlockEntry,
    PackedRows,
    cut_into_blocks,
    sealing,
)
from calwatch.stream.store.step import Step

# Each small block repeats its header, so the tail is merged into one when it has this many.
_MOST_TAIL_BLOCKS = 16


def write_results(step: Step, monitor: str, rows: Results) -> None:
    """Add the final ones among these rows, and put the others in place of all that were not final.

    A step may write a monitor's results only once, since it cannot read what it has queued.
    """
    progress = step.state.monitors[monitor].results
    if len(rows):
        progress.first_opened = min(progress.first_opened, int(rows.opened.min()))
    if progress.first_opened < progress.expired_before:
        progress.begin_at(progress.expired_before)
    rows = _without_expired(step, monitor, blocks.rounded(rows))
    final = rows if rows.is_final.all() else rows[rows.is_final]

    step.new_results[monitor] = rows
    _replace_unfinished(step, monitor, rows[~rows.is_final])
    is_full = progress.tail_rows + len(final) >= ROWS_PER_BLOCK or progress.tail_blocks >= _MOST_TAIL_BLOCKS
    if is_full or progress.tail_span[0] < progress.expired_before:
        _merge_tail(step, monitor, final)
    else:
        _append_to_tail(step, monitor, cut_into_blocks(final))


def announce_results(step: Step, monitor: str, rows: Results) -> None:
    """Let the step read rows that it is about to write, so that an alarm can be sized before they are."""
    step.new_results[monitor] = rows


def unfinished_rows(step: Step, monitor: str) -> Results:
    """Read the stored rows that are not final. Damaged ones are passed over, since they are soon replaced."""
    if not step.state.monitors[monitor].results.has_unfinished:
        return Results.none()
    try:
        return blocks.unpack(step.redis.get(step.keys.unfinished_results(monitor)) or b"")
    except blocks.DamagedBlockError:
        return Results.none()


def finish_results(step: Step, monitor: str) -> None:
    """Make all of a monitor's rows final, because their episodes will be followed no further."""
    step.state.monitors[monitor].results.awaits_scores_after = NEVER
    finish_results_between(step, monitor, LONG_AGO, NEVER)


def finish_results_between(step: Step, monitor: str, after: int, through: int) -> None:
    """Make final, as they stand, the rows that opened between two times.

    One that was still open becomes `uncovered`, as it would at a gap in a feed.
    """
    rows = unfinished_rows(step, monitor)
    is_given_up = (after < rows.opened) & (rows.opened <= through)
    fate = np.where(is_given_up & (rows.fate == Fate.open), np.uint8(Fate.uncovered), rows.fate)
    write_results(step, monitor, replace(rows, fate=fate, is_final=rows.is_final | is_given_up))


def oldest_kept(now: int, keep: int) -> int:
    """Return the earliest opening of a row that is kept at the event time `now`. It starts a UTC day."""
    # Feeds that have all leapt into the future by mistake must not take years of results with them.
    return (min(now, int(time.time()) * SECOND) - keep) // DAY * DAY


def expire_results(step: Step, monitor: str, now: int, keep: int) -> bool:
    """Delete the sealed rows that opened more than `keep` before the event time `now`, a day at a time.

    Returns whether there may be such rows elsewhere. If so, the step must go on to `write_results`.
    """
    progress = step.state.monitors[monitor].results
    cutoff = oldest_kept(now, keep)
    if cutoff <= progress.expired_before:
        return False
    progress.expired_before = cutoff
    if cutoff <= progress.first_opened:
        return False

    keys = step.keys
    for member in step.redis.zrangebyscore(keys.results_index(monitor), "-inf", f"({cutoff // SECOND}"):
        if BlockEntry.from_bytes(member).latest >= cutoff:
            (block,) = step.redis.hmget(keys.results(monitor), [member])
            try:
                rows = blocks.unpack(block or b"")
            except blocks.DamagedBlockError:
                continue  # It stays for readers to report, until all of it is too old.
            _seal(step, monitor, cut_into_blocks(_without_expired(step, monitor, rows)))
        step.writes.hdel(keys.results(monitor), member)
        step.writes.zrem(keys.results_index(monitor), member)
    return True


def replace_results(step: Step, monitor: str, rows: Results) -> None:
    """Put these rows in place of all that a monitor has."""
    step.writes.delete(step.keys.results(monitor), step.keys.results_index(monitor))
    _empty_tail(step, monitor)
    step.replaced_results.add(monitor)
    write_results(step, monitor, rows)


def _without_expired(step: Step, monitor: str, rows: Results) -> Results:
    is_kept = rows.opened >= step.state.monitors[monitor].results.expired_before
    return rows if is_kept.all() else rows[is_kept]


def _replace_unfinished(step: Step, monitor: str, rows: Results) -> None:
    progress = step.state.monitors[monitor].results
    if len(rows):
        step.writes.set(step.keys.unfinished_results(monitor), blocks.pack(rows[np.argsort(rows.opened)]))
    elif progress.has_unfinished:
        step.writes.delete(step.keys.unfinished_results(monitor))
    progress.has_unfinished = bool(len(rows))


def _append_to_tail(step: Step, monitor: str, packed: list[PackedRows]) -> None:
    progress = step.state.monitors[monitor].results
    for part in packed:
        step.writes.rpush(step.keys.results_tail(monitor), part.block)
        earliest, latest = progress.tail_span
        progress.tail_span = (min(earliest, part.earliest), max(latest, part.latest))
        progress.tail_blocks += 1
        progress.tail_rows += part.rows


def _merge_tail(step: Step, monitor: str, new_rows: Results) -> None:
    """Join the tail and some new rows. They are sealed if they fill a block, and else become the new tail."""
    progress = step.state.monitors[monitor].results
    parts = []
    stored = step.redis.lrange(step.keys.results_tail(monitor), 0, -1) if progress.tail_blocks else []
    for block in stored:
        try:
            parts.append(blocks.unpack(block))
        except blocks.DamagedBlockError:
            # It is set aside as it is, so that readers report it and the join goes on.
            _seal(step, monitor, [PackedRows(block, 0, *progress.tail_span)])
    rows = _without_expired(step, monitor, Results.concat([*parts, new_rows]))
    packed = cut_into_blocks(rows)
    _empty_tail(step, monitor)
    if len(rows) >= ROWS_PER_BLOCK:
        _seal(step, monitor, packed)
    else:
        _append_to_tail(step, monitor, packed)


def _empty_tail(step: Step, monitor: str) -> None:
    progress = step.state.monitors[monitor].results
    step.writes.delete(step.keys.results_tail(monitor))
    progress.tail_blocks = 0
    progress.tail_rows = 0
    progress.tail_span = (NEVER, LONG_AGO)


def _seal(step: Step, monitor: str, packed: list[PackedRows]) -> None:
    progress = step.state.monitors[monitor].results
    for command in sealing(step.keys, monitor, progress.sealed_blocks, packed):
        step.writes.execute_command(*command)
    progress.sealed_blocks += len(packed)
