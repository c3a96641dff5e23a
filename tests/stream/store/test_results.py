"""Results in a real Redis: what is written comes back, for as long as it is kept."""

import time
from dataclasses import replace

import numpy as np
import pytest
from redis.exceptions import WatchError

from calwatch.events.times import DAY, LONG_AGO, SECOND
from calwatch.results import Results
from calwatch.results.blocks import DamagedBlockError, rounded
from calwatch.stream.store.results import reading, sealed, writing
from calwatch.stream.store.results.reading import read_results
from calwatch.stream.store.results.remembered import RememberedBlocks
from calwatch.stream.store.results.writing import expire_results, write_results
from calwatch.stream.store.step import begin
from tests.results.rows import in_any_order, random_rows
from tests.stream.stepper import Stepper
from tests.ward import configured, monitor

ROWS = rounded(random_rows(400))


def forget_blocks(monkeypatch):
    monkeypatch.setattr(reading, "_rows", RememberedBlocks(10**8))
    monkeypatch.setattr(reading, "_features", RememberedBlocks(10**8))


@pytest.fixture
def worker(store, monkeypatch):
    """Its blocks are sealed at 50 rows, and it has read none of them."""
    monkeypatch.setattr(sealed, "ROWS_PER_BLOCK", 50)
    monkeypatch.setattr(writing, "ROWS_PER_BLOCK", 50)
    forget_blocks(monkeypatch)
    return Stepper(store, monitor())


def write(worker, rows, now=LONG_AGO, keep=DAY):
    with begin(worker.redis, worker.keys) as step:
        expire_results(step, "sepsis", now, keep)
        write_results(step, "sepsis", rows)
        seen_in_the_step = read_results(step, "sepsis").rows
        step.commit()
    return seen_in_the_step


def kept(worker, since=LONG_AGO):
    return worker.reader.results(worker.config.monitors[0], since)


def unfinished(rows):
    return replace(rows, is_final=np.zeros(len(rows), bool))


@pytest.mark.parametrize("at_once", [2, 37, 400])
def test_every_row_comes_back_once_however_the_steps_fall(worker, at_once):
    for start in range(0, len(ROWS), at_once):
        seen_in_the_step = write(worker, ROWS[start : start + at_once])
        assert len(seen_in_the_step) == min(start + at_once, len(ROWS))
    assert in_any_order(kept(worker).rows) == in_any_order(seen_in_the_step) == in_any_order(ROWS)
    assert worker.redis.llen(worker.keys.results_tail("sepsis")) <= 16
    assert in_any_order(kept(worker, ROWS.opened[123]).rows) == in_any_order(ROWS[123:])


def test_blocks_of_rows_that_are_all_alike_are_all_kept(worker):
    write(worker, Results.of(np.zeros(200), 6, 0.5))
    assert len(kept(worker).rows) == 200


def test_rows_that_are_not_final_are_replaced_by_each_step(worker):
    write(worker, Results.concat([ROWS[:10], unfinished(ROWS[10:30])]))
    expected = Results.concat([ROWS[:15], unfinished(ROWS[15:20])])
    assert in_any_order(write(worker, expected[10:])) == in_any_order(expected)
    assert in_any_order(kept(worker).rows) == in_any_order(expected)
    write(worker, Results.none())
    assert in_any_order(kept(worker).rows) == in_any_order(ROWS[:15])


def test_a_step_that_loses_a_race_writes_no_row(worker):
    with begin(worker.redis, worker.keys) as loser:
        write_results(loser, "sepsis", ROWS[:100])
        write(worker, ROWS[:100])
        with pytest.raises(WatchError):
            read_results(loser, "sepsis")
        with pytest.raises(WatchError):
            loser.commit()
    assert len(kept(worker).rows) == 100


def test_a_reader_is_not_misled_by_the_blocks_that_it_read_before_redis_was_emptied(worker):
    write(worker, ROWS)
    kept(worker)
    worker.redis.delete(*worker.redis.keys(f"{worker.keys.group}:*"))
    worker.reconfigure(monitor())
    others = replace(ROWS, alerts=ROWS.alerts + 1)
    write(worker, others)
    assert in_any_order(kept(worker).rows) == in_any_order(others)


@pytest.mark.parametrize("at_once", [7, 400])
def test_rows_older_than_keep_results_are_deleted_by_the_day_however_the_steps_fall(worker, at_once):
    for start in range(0, len(ROWS), at_once):
        part = ROWS[start : start + at_once]
        write(worker, part, now=int(part.opened[-1]))
    cutoff = (int(ROWS.opened[-1]) - DAY) // DAY * DAY
    expected = ROWS[ROWS.opened >= cutoff]
    assert 0 < len(expected) < len(ROWS)
    assert in_any_order(kept(worker).rows) == in_any_order(expected)
    assert kept(worker).whole_from == cutoff

    # They are gone from Redis, and not only hidden.
    blocks = worker.redis.hvals(worker.keys.results("sepsis"))
    blocks += worker.redis.lrange(worker.keys.results_tail("sepsis"), 0, -1)
    assert sum(len(reading.blocks.unpack(block)) for block in blocks) == len(expected)


def test_results_are_whole_from_the_start_until_one_has_been_deleted(worker):
    write(worker, ROWS, now=int(ROWS.opened[-1]), keep=30 * DAY)
    assert kept(worker).whole_from == LONG_AGO


def test_a_clock_that_leaps_into_the_future_deletes_nothing(worker):
    write(worker, random_rows(100, start=int(time.time()) - 86_400 * 300))
    write(worker, Results.none(), now=int(time.time()) * SECOND + 36 * 365 * DAY, keep=365 * DAY)
    assert len(kept(worker).rows) == 100


def test_keep_results_is_written_in_years_and_is_never_taken_for_minutes():
    assert configured(redis={"keep_results": "10y"}).redis.keep_results == configured().redis.keep_results
    with pytest.raises(ValueError, match="m means minutes"):
        configured(redis={"keep_results": "18m"})


def test_a_damaged_block_is_named_by_its_dates_and_later_rows_can_still_be_written_and_read(
    worker, monkeypatch
):
    write(worker, ROWS[:60])
    (entry,) = worker.redis.hkeys(worker.keys.results("sepsis"))
    worker.redis.hset(worker.keys.results("sepsis"), entry, b"damage")
    with begin(worker.redis, worker.keys) as step:
        write_results(step, "sepsis", ROWS[60:])
        step.commit()
    forget_blocks(monkeypatch)
    with pytest.raises(DamagedBlockError, match="monitor 'sepsis' from 2023-11-14 to 2023-11-15 are damaged"):
        kept(worker)
    assert in_any_order(kept(worker, ROWS.opened[60]).rows) == in_any_order(ROWS[60:])


def test_a_damaged_tail_stops_no_step_and_is_never_dropped_in_silence(worker):
    write(worker, ROWS[:10])
    worker.redis.lset(worker.keys.results_tail("sepsis"), 0, b"damage")
    with pytest.raises(DamagedBlockError, match="latest stored results of monitor 'sepsis'"):
        kept(worker)
    with begin(worker.redis, worker.keys) as step:
        write_results(step, "sepsis", ROWS[10:])
        step.commit()
    with pytest.raises(DamagedBlockError, match="from 2023-11-14"):
        kept(worker)
    assert len(kept(worker, ROWS.opened[10]).rows) == len(ROWS) - 10
