import numpy as np
import pytest

from calwatch.events.times import HOUR
from calwatch.feeds.health.counts import FeedCounts, Series
from calwatch.feeds.health.tallies import HourlyTally

SEPSIS = Series("outcomes", "north", "listed", "sepsis")


def drawn(records, hours):
    random = np.random.default_rng(0)
    return random.integers(0, hours * HOUR, records), random.integers(1, 2**63, records).astype(np.uint64)


def counted(times, patients, series=SEPSIS):
    counts = FeedCounts()
    counts.count(series, times, patients)
    return counts


def test_counts_do_not_depend_on_how_the_records_are_cut_into_batches():
    times, patients = drawn(500, hours=100_000)
    batches = [counted(times[rows::7], patients[rows::7]) for rows in range(7)]
    assert FeedCounts.together(batches[::-1]) == counted(times, patients)


def test_a_record_that_is_sent_twice_is_two_records_and_one_patient():
    once = counted(*drawn(500, hours=24))
    twice = FeedCounts.together([once, once])
    assert twice.records == 1_000
    assert twice.pooled().patients().tolist() == once.pooled().patients().tolist()


@pytest.mark.parametrize("an_hour", [1, 20, 200, 2_000])
def test_the_estimate_of_patients_is_right_on_average(an_hour):
    tally = HourlyTally.of(*drawn(an_hour * 200, hours=200))
    assert tally.patients().sum() == pytest.approx(an_hour * 200, rel=0.05)


def test_a_counted_patient_is_always_recognised_and_a_stranger_seldom():
    times, patients = drawn(1_000, hours=100)
    tally = HourlyTally.of(times, patients)
    assert tally.may_have(times, patients).all()
    assert tally.may_have(times, patients[::-1]).mean() < 0.1
    assert not tally.may_have(times + 100 * HOUR, patients).any()


def test_counts_come_back_from_their_bytes_whatever_a_producer_is_called():
    counts = counted(*drawn(50, hours=10), series=SEPSIS._replace(producer='a"\n[é'))
    counts.count(Series("outcomes", "", "rejected", reason="time: is blank"), np.array([-5 * HOUR]))
    assert FeedCounts.from_bytes(counts.to_bytes()) == counts
