"""The account of the feeds' health, as Redis keeps it."""

import numpy as np
import pytest
from redis.exceptions import WatchError

from calwatch.events.times import DAY, HOUR, LONG_AGO
from calwatch.feeds.health.counts import FeedCounts, Series
from calwatch.stream.join.joiner import Joiner
from calwatch.stream.store.health import counts as stored_counts
from calwatch.stream.store.health.counts import CountsCache, read_counts, with_shuffled_bits
from calwatch.stream.store.step import begin
from tests.stream.stepper import Stepper
from tests.ward import at, micros_at

REJECTED = Series("outcomes", "", "rejected", reason="time")


def counted(*hours, series=REJECTED):
    counts = FeedCounts()
    counts.count(series, np.array([micros_at(hour) for hour in hours]))
    return counts


def add(worker, counts):
    with begin(worker.redis, worker.keys) as step:
        step.count(counts)
        step.commit()


def an_outcome(hour):
    return "outcomes", {"patient_id": f"p{hour}", "time": at(hour), "code": "sepsis"}


@pytest.mark.parametrize(
    ("start", "end", "left"), [(2, 4, [1, 4]), (2, 2, [1, 2, 3, 4]), (4, 2, [1, 2, 3, 4])]
)
def test_a_stretch_is_dropped_from_the_named_series_alone(start, end, left):
    others = counted(1, 2, 3, 4, series=REJECTED._replace(kind="late"))
    counts = FeedCounts.together([counted(1, 2, 3, 4), others])
    without = counts.without([REJECTED], micros_at(start), micros_at(end))
    assert without == FeedCounts.together([counted(*left), others])


def test_every_record_is_counted_once_however_often_the_entries_are_merged(store, monkeypatch):
    monkeypatch.setattr(stored_counts, "_STEPS_PER_MERGE", 3)
    monkeypatch.setattr(stored_counts, "_MOST_MERGED", 3)
    worker = Stepper(store)
    for hour in range(25):
        worker.send(an_outcome(hour))
        assert worker.redis.llen(worker.keys.feed_counts) <= 6
    assert worker.reader.feed_counts().of("outcomes", ["listed"]).pooled().records.tolist() == [1] * 25


def test_a_step_that_loses_a_race_counts_nothing(store):
    worker = Stepper(store)
    with begin(worker.redis, worker.keys) as slow:
        slow.count(counted(1))
        add(worker, counted(2))
        with pytest.raises(WatchError):
            slow.commit()
    assert worker.reader.feed_counts() == counted(2)


def test_a_batch_from_before_its_topic_was_set_back_is_not_counted(store):
    worker = Stepper(store)
    worker.intake.store([worker.write("outcomes", [an_outcome(1)[1]])])
    with begin(worker.redis, worker.keys) as step:
        step.state.topics["calwatch.outcomes"].generation = "another"
        assert Joiner(worker.config).take_in(step)
    assert not worker.reader.feed_counts().of("outcomes", ["listed"])


def test_a_leader_forgets_the_counts_that_a_restored_redis_has_lost(store):
    worker = Stepper(store)
    cache = CountsCache()

    def cached():
        with begin(worker.redis, worker.keys) as step:
            return cache.stored(step)

    add(worker, counted(1))
    backup = {key: worker.redis.dump(key) for key in (worker.keys.state, worker.keys.feed_counts)}
    add(worker, counted(2))
    assert cached() == counted(1, 2)
    for key, value in backup.items():
        worker.redis.restore(key, 0, value, replace=True)
    add(worker, counted(3))
    assert cached() == counted(1, 3)
    add(worker, counted(4))
    assert cached() == counted(1, 3, 4)


def test_old_hours_and_stray_future_ones_are_deleted(store):
    worker = Stepper(store)
    worker.beat(0)
    add(worker, counted(1, 24 * 100, 24 * 365 * 36))
    for day in range(20, 501, 20):
        worker.beat(24 * day)
    assert worker.reader.feed_counts().of("outcomes", ["rejected"]) == counted(24 * 100)


def test_a_flood_of_producers_is_pooled_and_no_record_is_lost(store, monkeypatch):
    monkeypatch.setattr(stored_counts, "MOST_SERIES", 5)
    monkeypatch.setattr(stored_counts, "_MOST_MERGED", 0)
    worker = Stepper(store)
    add(
        worker, FeedCounts.together(counted(1, series=REJECTED._replace(producer=f"p{n}")) for n in range(50))
    )
    with begin(worker.redis, worker.keys) as step:
        CountsCache().compact(step, LONG_AGO)
        step.commit()
    counts = read_counts(worker.redis, worker.keys)
    assert (len(counts.tallies), counts.records) == (6, 50)


def test_shuffling_moves_the_patients_bits_and_keeps_every_estimate():
    rng = np.random.default_rng(0)
    counts = FeedCounts()
    for code in ("a", "b"):
        times = rng.integers(0, DAY // HOUR, 900) * HOUR
        counts.count(
            Series("outcomes", "", "listed", code), times, rng.integers(1, 60, 900).astype(np.uint64)
        )
    shuffled = with_shuffled_bits(counts)
    assert shuffled.pooled().patients().tolist() == counts.pooled().patients().tolist()
    assert (shuffled.pooled().bits != counts.pooled().bits).any(axis=1).all()
