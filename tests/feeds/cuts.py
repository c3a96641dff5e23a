"""How often a whole extract is taken to fall short, and how often a short one is found.

python -m tests.feeds.cuts RUNS
"""

import sys

import numpy as np

from calwatch.events.times import DAY
from calwatch.feeds.profiles import FeedProfile
from calwatch.feeds.stops.files import shortfalls
from tests.ward import configured

DAYS = 365
FEEDS = {
    "20 outcomes a day": {"rate": 20},
    "2 a day": {"rate": 2},
    "1 in 5 days": {"rate": 0.2},
    "20 a day, with dates alone": {"rate": 20, "dated": True},
    "2 patients a day, with 10 records each": {"rate": 2, "cluster": 10},
    "5 on weekdays alone": {"rate": 5, "weekdays": True},
}


def profile(times, dated=False):
    found = FeedProfile(events=len(times), dated={1} if dated else set())
    found.producer("").add_times(np.sort(times))
    return found


def is_short(rng, missing_days, rate, dated=False, cluster=1, weekdays=False):
    """Of a year with 40 scores a day."""
    scored, times = (rng.uniform(0, DAYS, rng.poisson(each * DAYS)) for each in (40, rate))
    times = (times[:, None] + rng.uniform(0, 1, (len(times), cluster))).ravel()
    times = times[(times < DAYS - missing_days) & ((times % 7 < 5) | (not weekdays))]
    profiles = {
        "predictions": profile((scored * DAY).astype(np.int64)),
        "treatments": FeedProfile(),
        "outcomes": profile(((times // 1 if dated else times) * DAY).astype(np.int64), dated),
    }
    return any(shortfalls(configured(), profiles, DAYS * DAY))


def share(runs, missing_days, feed):
    rng = np.random.default_rng(missing_days)
    return np.mean([is_short(rng, missing_days, **feed) for _ in range(runs)])


if __name__ == "__main__":
    for name, feed in FEEDS.items():
        print(f"| {name} |", *(f"{share(int(sys.argv[1]), days, feed):.1%} |" for days in (0, 3, 14, 90)))
