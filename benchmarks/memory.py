"""Redis's memory after one stretch of a ward's life, and after ten."""

import time

from benchmarks.servers import fill, sites, wait_for_episodes
from benchmarks.workloads import ward

EVENTS, DAYS = 50_000, 30
_GROWING = (b":points:", b":journal:", b":results")


def run():
    used, rest, closed = [], [], 0
    with sites() as make, make([ward.monitor()]) as site:
        site.serve()
        for stretch in range(10):
            events = ward.events(EVENTS, days=(stretch * DAYS, (stretch + 1) * DAYS - 3), seed=stretch)
            fill(site, events, until=(stretch + 1) * DAYS)
            closed += len(events["predictions"]["time"])
            wait_for_episodes(site, closed)
            # Deleting follows closing.
            time.sleep(2)
            keys = site.keys()
            sizes = {key: site.redis.memory_usage(key, samples=0) or 0 for key in keys}
            used.append(sum(sizes.values()))
            growing = [key for key in keys if any(part in key for part in _GROWING)]
            rest.append(used[-1] - sum(sizes[key] for key in growing))
    return [
        ("Redis after 50,000 events in 30 days, MB", used[0] / 1e6, ""),
        ("Redis after ten such stretches, against one", used[-1] / used[0], ""),
        ("The same without the results, and the capped points and journal", rest[-1] / rest[0], "flat"),
    ]
