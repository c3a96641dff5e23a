"""The peak memory of `calwatch fill`, as Kafka holds more. `mend` and `rekey` read Kafka in the same way."""

import numpy as np

from benchmarks.commands import python
from benchmarks.servers import fill, sites
from benchmarks.workloads import beds, ward
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.step import read_state
from tests.faults.trial import wait_until_read

# The service runs a monitor of another model, so that it passes over the scores which are filled in later.
_OTHER = ward.monitor("other")
_DAYS = (20, 60)
_DAYS_PER_SENDING = 5


def run():
    peaks = []
    sent = 0
    with sites() as make, make([_OTHER]) as site:
        worker = site.serve()
        for days in _DAYS:
            for day in range(sent, days, _DAYS_PER_SENDING):
                rounds = np.arange(day * beds.ROUNDS_A_DAY, (day + _DAYS_PER_SENDING) * beds.ROUNDS_A_DAY)
                fill(site, beds.events(rounds), until=day + _DAYS_PER_SENDING)
                wait_until_read(site, site.config)
            sent = days
            name = f"added-{days}"
            _start_with(site, worker, [_OTHER, beds.monitor("continuous", name=name, chart={})])
            cost, _ = python("-m", "calwatch", "fill", name, f"--config={site.config_file}")
            peaks.append(cost.gigabytes)
            _start_with(site, worker, [_OTHER])
    scores = [days * beds.ROUNDS_A_DAY * beds.BEDS for days in _DAYS]
    return [
        (f"The peak memory of `fill` with {scores[0]:,} scores in Kafka, GB", peaks[0], "under 1"),
        (f"With {scores[1]:,}, against that", peaks[1] / peaks[0], "about 1"),
    ]


def _start_with(site, worker, monitors):
    worker.stop()
    site.configure(monitors)
    worker.start()
    names = {monitor["name"] for monitor in monitors}

    def is_in_force():
        entries = read_state(site.redis, Keys(site.group)).monitors
        return {name for name, entry in entries.items() if entry.active} == names

    site.eventually(is_in_force)
