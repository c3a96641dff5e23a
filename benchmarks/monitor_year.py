"""The CPU time of a default monitor for a year and the size of its checkpoint.

The yardstick is `method: combined`, the default of 0.2.0. An alarm would end its work, so both are timed in a
hospital where nothing moves, and a period chart that alarms all the same is dismissed.
"""

import time
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

from calwatch.events.times import DAY
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.closing import closed_episodes
from calwatch.simulation.ordinary import ROUGH, STILL, YEAR, watching
from calwatch.studies.ordinary.sites import SITES

# Both charts have their baselines by then, even at 10 a day.
FIRST_DAY = 105
REPEATS = 2


def seconds_for_a_year(site, chart):
    """The CPU time to take a year of closed episodes after the baseline, a day at a time."""
    rules = watching(site.follow_up, chart)
    days = FIRST_DAY + YEAR
    facts = STILL.admit(np.random.default_rng(0), site.a_day, days, rules).facts(rules)
    episodes = closed_episodes(facts, rules, days * DAY + rules.closes_after)
    ends = episodes.time.searchsorted(np.arange(FIRST_DAY, days + 1) * DAY, "right")
    running = RunningMonitor(rules.monitor)
    if running.update(episodes[: ends[0]]).alarms:
        running.dismiss()
    start = time.process_time()
    for first, last in pairwise(ends):
        if running.update(episodes[first:last]).alarms:
            running.dismiss()
    return time.process_time() - start


def megabytes_after_three_years(site):
    """The largest checkpoint at the end of any month, since what is kept is trimmed only now and then."""
    hospital = site.watched(np.random.default_rng(0), ROUGH, 3 * YEAR)
    sizes = []
    for day in range(15, 3 * YEAR + 1, 30):
        hospital.pages_until(day)
        sizes.append(len(hospital.running.to_bytes()))
    return max(sizes) / 1e6


def run():
    figures = []
    with threadpool_limits(1):
        for site in SITES:
            charts = ({}, {"method": "combined"})
            times = [[seconds_for_a_year(site, chart) for chart in charts] for _ in range(REPEATS)]
            default, combined = np.min(times, axis=0)
            megabytes = megabytes_after_three_years(site)
            work = f"A default monitor at {site}"
            figures += [
                (f"{work}: CPU seconds for a year", default, ""),
                (f"{work}: that against `method: combined`", default / combined, "at most 1"),
                (f"{work}: its largest checkpoint in three years, MB", megabytes, "under 10"),
            ]
    return figures
