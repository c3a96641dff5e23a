"""Feeds a simulated hospital's records to calwatch: day by day to the service, or as files to `replay`."""

import json
import math
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pyarrow.csv
import yaml

from calwatch.events.inputs import FEEDS
from calwatch.stream.admin.reader import Reader
from calwatch.stream.kafka.ends import Brokers
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.step import read_state
from tests.command import run
from tests.stream.stepper import Stepper

# A quarter of a day is less than the grace, so records that Kafka reorders within one sending are on time.
_DAYS_IN_A_SENDING = 0.25


class Morning(NamedTuple):
    """What the service says once it has all the records that arrived before `day`."""

    day: int
    verdict: str
    warnings: list
    """The kinds of the monitor's warnings."""
    raised: list
    """The kinds of the alarms that are raised."""


class _FedService:
    """The service of one hospital. Its `diary` has a `Morning` for each day that it has been fed."""

    def __init__(self, history, config, reader):
        self.history = history
        self.config = config
        self.reader = reader
        self.day = 0
        self.diary = []

    def feed_until(self, last_day, days_at_once=1):
        """Send the records that arrive before `last_day`. Each day's are read before the next come."""
        while self.day < last_day:
            next_day = min(self.day + days_at_once, last_day)
            self._send(self.day, next_day)
            self.day = next_day
            self.diary.append(self.morning())
        return self

    def morning(self):
        monitor = self.monitor()
        warnings = [warning.kind for warning in monitor.warnings]
        return Morning(self.day, monitor.verdict.kind, warnings, [alarm.kind for alarm in self.raised()])

    def monitor(self):
        return self.reader.status(charts=False).monitors[0]

    def raised(self, kind=None):
        return [alarm for alarm in self.reader.health().alarms if kind in (None, alarm.kind)]

    def misread(self, after_day=0):
        """Count the charted episodes that lack a treatment or an onset which truly came after a day."""
        truth = self.history.truth.between(after_day, math.inf)
        return truth.misread(self.reader.results(self.config.monitors[0]).rows)


class SteppedService(_FedService):
    """The service on a real Redis, with no Kafka. `settings` are top-level keys of the configuration."""

    def __init__(self, store, hospital, history, **settings):
        self.stepper = Stepper(store, hospital.monitor(), **settings)
        super().__init__(history, self.stepper.config, self.stepper.reader)

    def _send(self, first_day, last_day):
        self.stepper.send(*self.history.arriving(first_day, last_day))

    def alarms(self, kind):
        """The records of the alarms of one kind that have been published."""
        return [alarm for alarm in self.stepper.outbox("alarms") if alarm["kind"] == kind]

    def steps(self):
        return self.stepper.outbox("alarm_steps")

    def eventually(self, check, what):
        """The stepper has nothing left to do, so the check must hold at once."""
        found = check()
        assert found, f"expected {what}: {self.diary[-3:]}"
        return found


class RealService(_FedService):
    """A worker of a `site`, started on `first_day`. `settings` are top-level keys of the configuration."""

    def __init__(self, site, hospital, history, first_day, **settings):
        self._settings = {"monitors": [hospital.monitor()], **settings}
        self.site = site.configure(**self._settings)
        # A worker reads weeks that wait for it far more cheaply than it reads them as they come.
        _send_at_once(site.producer, site.topics, history.arriving(0, first_day))
        site.serve()
        super().__init__(history, site.config, Reader(site.redis, site.config))
        self.day = first_day
        self._wait_until_read()

    def restart(self, **further_settings):
        """Replace the worker by one that has the first settings, and these."""
        assert self.site.workers[-1].stop() == 0
        self.site.configure(**self._settings, **further_settings).serve()

    def _send(self, first_day, last_day):
        send_arrivals(self.site.producer, self.site.topics, self.history, first_day, last_day)
        self._wait_until_read()

    def _wait_until_read(self):
        with closing(Brokers(self.config.kafka)) as brokers:
            ends = brokers.ends(self.config.kafka.topics.inputs)

        def is_read():
            state = read_state(self.site.redis, Keys(self.site.group))
            return state and not any(topic.lag(ends[name].offsets) for name, topic in state.topics.items())

        self.site.eventually(is_read, "the records to be read")

    def alarms(self, kind):
        """The records of the alarms of one kind that have been published."""
        return self.site.alarms(kind)

    def steps(self):
        return self.site.read(self.config.kafka.topics.steps)

    def eventually(self, check, what):
        return self.site.eventually(check, what)


def send_arrivals(producer, topics, history, first_day, last_day):
    """Put on Kafka the records that arrive between two days."""
    for start in np.arange(first_day, last_day, _DAYS_IN_A_SENDING):
        _send_at_once(producer, topics, history.arriving(start, start + _DAYS_IN_A_SENDING))


def _send_at_once(producer, topics, events):
    for feed, record in events:
        # With a key, each record goes to the same partition in every run.
        producer.send(topics[feed], json.dumps(record).encode(), record.get("patient_id", "").encode())
    producer.flush()


def write_extract(folder, hospital, history, day=None, **settings):
    """Write the configuration, and each feed as CSV as it stands on `day`. Returns a command's arguments."""
    config = {"pseudonym_key": "key", "monitors": [hospital.monitor()], **settings}
    (folder / "calwatch.yaml").write_text(yaml.safe_dump(config))
    arguments = ["--config", folder / "calwatch.yaml", "--skip-invalid"]
    for feed in FEEDS:
        pyarrow.csv.write_csv(history.extract(feed, day), folder / f"{feed}.csv")
        arguments += [f"--{feed}", folder / f"{feed}.csv"]
    return arguments


def replay_extract(folder, hospital, history, day=None, **settings):
    """Return what `calwatch replay --json` prints for the extract that is taken on `day`, or at the end."""
    return json.loads(
        run("replay", *write_extract(folder, hospital, history, day, **settings), "--json").stdout
    )
