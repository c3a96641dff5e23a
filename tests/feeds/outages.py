"""Simulated feeds, and their outages. `python -m tests.feeds.outages` prints the manual's table."""

import sys

import numpy as np

from calwatch.events.times import DAY, HOUR
from calwatch.feeds.activity import Activity
from calwatch.feeds.profiles import FeedProfile
from calwatch.feeds.stops.sources import of_partitions, of_producers

DAYS = 365


def arrivals(random, per_day, *, weekdays=False, holidays=()):
    """Busier by day than by night. With `weekdays`, only from 8 to 18 on five days of seven."""
    hour = np.arange(DAYS * 24)
    rate = 1 + 0.7 * np.sin((hour % 24 - 8) * np.pi / 12)
    if weekdays:
        rate *= (hour // 24 % 7 < 5) & (hour % 24 >= 8) & (hour % 24 < 18) & ~np.isin(hour // 24, holidays)
    return hour.repeat(random.poisson(rate * per_day / 24 / rate.mean())) * HOUR


def hospitals(per_day):
    return lambda random: {name: arrivals(random, per_day) for name in "abc"}


def with_a_clinic(*holidays):
    return lambda random: {
        "a": arrivals(random, 20, weekdays=True, holidays=holidays),
        "b": arrivals(random, 50),
    }


def pinned(per_day):
    return lambda random: dict(enumerate(hospitals(per_day)(random).values()))


def sticky(random):
    """As Kafka's Java client: about 100 records to one partition, and then to another."""
    times = arrivals(random, 200)
    partition = random.integers(5, size=len(times) // 100 + 1).repeat(100)[: len(times)]
    return {number: times[partition == number] for number in range(5)}


def favouring(random):
    """As kafka-python: a record that would begin a batch has its partition drawn again."""
    admitted = arrivals(random, 3)
    scores = [time + 8 * HOUR * np.arange(random.geometric(0.15)) for time in admitted]
    times, partition = np.sort(np.concatenate(scores)), []
    for place, (first, second) in enumerate(random.integers(3, size=(len(times), 2)).tolist()):
        partition.append(first if first in partition[place - place % 200 :] else second)
    return {number: times[np.array(partition) == number] for number in range(3)}


FEEDS = {
    "Three hospitals, each with 50 events a day": hospitals(50),
    "5 a day": hospitals(5),
    "1 a day": hospitals(1),
    "A weekday clinic beside a hospital": with_a_clinic(100, 101, 200),
    "The clinic shuts for two weeks": with_a_clinic(*range(120, 134)),
    "Three unnamed hospitals on a partition each, 50 a day": pinned(50),
    "Unnamed, 5 a day": pinned(5),
    "A partitioner that sticks for 100 records, 200 a day": sticky,
    "One that favours open batches, 20 scores a day": favouring,
}


def silences(sources, now=DAYS * DAY):
    activities = {source: Activity(str(source)) for source in sources}
    for source, times in sources.items():
        activities[source].add_times(times)
    if isinstance(next(iter(sources)), int):
        return list(of_partitions(activities, 0, now))
    return list(of_producers(FeedProfile(producers=activities), 0, now))


def without(sources, first_day, days):
    """The first source sends nothing for those days."""
    source, times = next(iter(sources.items()))
    return sources | {source: times[(times < first_day * DAY) | (times >= (first_day + days) * DAY)]}


def false_outages(feed, random):
    return sum(silence.is_outage for silence in silences(feed(random)))


def finds(feed, random, days):
    first = int(random.integers(250, 300))
    found = silences(without(feed(random), first, days))
    return any(
        s.is_outage and s.after <= first * DAY and (s.before or DAYS * DAY) >= (first + days) * DAY
        for s in found
    )


if __name__ == "__main__":
    runs, random = int(sys.argv[1]) if sys.argv[1:] else 500, np.random.default_rng(1)
    for name, feed in FEEDS.items():
        false = sum(false_outages(feed, random) for _ in range(runs)) / runs
        found = (sum(finds(feed, random, days) for _ in range(runs)) / runs for days in (2, 10, 30))
        print(f"| {name} | {false:.3f} | {' | '.join(f'{share:.0%}' for share in found)} |")
