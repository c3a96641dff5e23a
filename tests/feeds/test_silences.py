import numpy as np
import pytest

from calwatch.events.times import DAY, HOUR
from calwatch.feeds.activity import Activity
from tests.feeds.outages import FEEDS, arrivals, false_outages, finds, hospitals, silences, without


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", [name for name in FEEDS if "shuts" not in name])
def test_a_feed_with_no_outage_seldom_seems_to_have_one(name, random):
    assert sum(false_outages(FEEDS[name], random) for _ in range(10)) <= 1


@pytest.mark.parametrize(
    "name",
    [
        "5 a day",
        "A weekday clinic beside a hospital",
        "Three unnamed hospitals on a partition each, 50 a day",
    ],
)
def test_ten_silent_days_are_an_outage(name, random):
    assert all(finds(FEEDS[name], random, 10) for _ in range(10))


def test_the_clock_waits_for_a_silence_before_it_is_an_outage(random):
    feed = without(hospitals(200)(random), 100, 10)
    found = [silences(feed, 100 * DAY + hours * HOUR) for hours in (1, 8, 30)]
    assert [[(each.source, each.is_outage) for each in own] for own in found] == [
        [],
        [("a", False)],
        [("a", True)],
    ]


def test_days_on_which_all_are_silent_are_nobodys_outage(random):
    feed = {
        name: times[(times < 100 * DAY) | (times > 130 * DAY)]
        for name, times in hospitals(50)(random).items()
    }
    assert not any(each.is_outage for each in silences(feed))


def test_one_earlier_outage_does_not_hide_the_next(random):
    found = silences(without(without(hospitals(50)(random), 100, 20), 150, 3))
    assert [round(each.after / DAY) for each in found if each.is_outage] == [100, 150]


def test_a_source_that_was_heard_for_a_few_days_holds_nothing(random):
    trial = arrivals(random, 200)
    assert silences({"ward": arrivals(random, 200), "test system": trial[trial < 5 * DAY]}) == []


def test_a_slow_source_is_not_silent_because_the_others_have_become_busier(random):
    busy = arrivals(random, 200)
    feed = {"slow": arrivals(random, 1), "other": np.append(arrivals(random, 1), busy[busy > 200 * DAY])}
    assert not any(each.is_outage for each in silences(feed))


def test_activity_depends_on_neither_order_nor_batches_nor_copies(random):
    times, whole, parts = arrivals(random, 3) - 100 * DAY, Activity(), Activity()
    whole.add_times(times)
    for part in np.array_split(random.permutation(np.tile(times, 2)), 7):
        parts.add_times(part)
    assert parts == whole
    assert whole.hours().tolist() == sorted(set((times // HOUR).tolist()))
