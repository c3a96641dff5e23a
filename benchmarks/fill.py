"""The peak memory of `calwatch fill`, as Kafka holds more. `mend` and `rekey` read Kafka in the same way.

It also measures the journal that Redis keeps for `mend`.
"""

import tempfile
from types import SimpleNamespace

import numpy as np

from benchmarks.commands import python
from benchmarks.servers import fill, sites
from benchmarks.workloads import beds, ward
from calwatch.simulation.feeds.hospital import SendingHospital
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.step import read_state
from tests.faults.trial import wait_until_read
from tests.servers import LocalRedis
from tests.stream.stepper import Stepper

# The service runs a monitor of another model, so that it passes over the scores which are filled in later.
_OTHER = ward.monitor("other")
_DAYS = (20, 60)
_DAYS_PER_SENDING = 5
_JOURNAL_DAYS = 540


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
        *journal_size(),
    ]


def journal_size():
    """Measure a default monitor's journal when it is fullest, at 200 patients a day."""
    hospital = SendingHospital(patients=200, chart={})
    history = hospital.draw(np.random.default_rng(0), _JOURNAL_DAYS)
    sizes = []
    with tempfile.TemporaryDirectory() as folder, LocalRedis(folder) as server:
        worker = Stepper(SimpleNamespace(redis=server.client(), group="bench"), hospital.monitor())
        for day in range(0, _JOURNAL_DAYS, 30):
            worker.send(*history.arriving(day, day + 30))
            keys = (worker.keys.journal("sepsis"), worker.keys.checkpoint("sepsis"))
            sizes.append([worker.redis.memory_usage(key, samples=0) or 0 for key in keys])
    journal, checkpoint = np.max(sizes, axis=0)
    return [
        ("A monitor's journal in Redis at its largest, MB", journal / 1e6, ""),
        ("Against its checkpoint", journal / checkpoint, "under 2"),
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
