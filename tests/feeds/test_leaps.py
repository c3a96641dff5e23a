import numpy as np
import pytest

from calwatch.events.times import LONG_AGO
from calwatch.feeds.clocks import Clock
from calwatch.feeds.leaps import PartitionClock, believed

DAY = 86_400 * 10**6
MAX_LEAP = 90 * DAY
TODAY = 20_000


def read(*days, live=False, split=False):
    """A partition with events on these days, written today or, if live, on the day of the first."""
    reading, times = PartitionClock(), np.array(days, np.int64) * DAY
    written = np.full(len(days), (days[0] if live else TODAY) * DAY if days else 0)
    for rows in np.array_split(np.arange(len(days)), len(days) if split else 1):
        reading.read_events(times[rows], written[rows], LONG_AGO, MAX_LEAP)
    return reading


def beat(reading, day, written=TODAY):
    reading.read_heartbeat((day * DAY, written * DAY), LONG_AGO, MAX_LEAP)
    return reading


def day_of(*partitions, others=None):
    """The day that a topic's clock shows, beside another topic that is running."""
    clock = believed({"topic": partitions, "other": [others or read(1, 2, 3)]}, MAX_LEAP)["topic"]
    return None if clock == Clock() else clock.time // DAY


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("place", range(6))
def test_one_date_years_ahead_does_not_move_the_clock_wherever_it_comes(place, split):
    days = [1, 2, 3, 4, 5]
    days.insert(place, 900)
    assert day_of(read(*days, split=split)) == 5


def test_a_mistyped_date_does_not_confirm_itself_however_often_it_is_sent():
    assert day_of(read(1, 2, 3, 900, 900, 900, 900)) == 3


def test_mistyped_dates_among_ordinary_ones_do_not_confirm_each_other():
    assert day_of(read(1, 2, 3, 900, 4, 901, 5, 902, 6)) == 6


def test_unrelated_mistyped_dates_that_sorting_has_put_in_a_row_do_not_confirm_each_other():
    assert day_of(read(1, 2, 3, 400, 900, 7_000, 7_001)) == 3


def test_a_mistyped_date_alone_on_its_partition_or_topic_does_not_count():
    assert day_of(read(1, 2, 3), read(900)) == 3
    assert day_of(read(900)) is None


def test_a_topic_with_one_ordinary_record_has_a_clock():
    assert day_of(read(10)) == 10


def test_a_feed_that_really_resumes_after_a_long_gap_is_followed():
    assert day_of(read(1, 2, 3, 500, 501, 502)) == 502


def test_a_live_event_dated_next_month_does_not_move_the_clock():
    assert day_of(read(10, 9, 8, 40, live=True)) == 10


def test_a_feed_whose_dates_are_all_shifted_into_the_future_has_a_clock():
    assert day_of(read(*range(50_000, 50_010))) == 50_009


@pytest.mark.parametrize("day", [900, 30_000])
def test_a_heartbeat_far_ahead_counts_only_if_the_other_feeds_say_so_too(day):
    assert day_of(beat(read(1, 2, 3), day)) == 3
    assert day_of(beat(read(1, 2, 3), day), others=beat(read(1, 2, 3), day)) == day


def test_a_live_heartbeat_for_next_month_is_not_confirmed_by_ordinary_ones():
    assert day_of(beat(read(1, 2, 3), 33, written=3), others=beat(read(1, 2, 3), 3, written=3)) == 3


def test_a_mistyped_heartbeat_is_forgotten_once_an_ordinary_one_follows_on_any_partition():
    slip, ordinary = beat(read(1, 2, 3), 900), beat(read(1, 2, 3), 4, written=TODAY + 1)
    assert day_of(slip, ordinary, others=beat(read(1, 2, 3), 900)) == 4


def test_a_lone_topic_confirms_a_distant_heartbeat_by_repeating_it():
    once = beat(read(1, 2, 3), 900)
    assert believed({"all": [once]}, MAX_LEAP)["all"].time == 3 * DAY
    assert believed({"all": [once, beat(read(), 900)]}, MAX_LEAP)["all"].time == 900 * DAY
    assert believed({"all": [beat(once, 900)]}, MAX_LEAP)["all"].time == 900 * DAY
