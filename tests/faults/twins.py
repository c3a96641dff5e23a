"""A service whose feeds have a fault, beside one that has the same feeds whole."""

import json
from datetime import UTC

import numpy as np

from calwatch.wording.feeds.mending import report_in_words
from tests.faults.trial import differences
from tests.results.compare import row_differences
from tests.stream.admin.topics import MendedStepper
from tests.stream.stepper import Stepper


def said(report):
    return "\n".join(report_in_words(report, UTC))


class Twins:
    """Two services of one hospital. One has feeds with a fault, and the other has them whole."""

    def __init__(self, store, hospital, fault, *changes, days=70):
        rng = np.random.default_rng(1)
        self.whole = hospital.draw(rng, days, *changes)
        self.broken = self.whole.suffering(rng, fault)
        self.fault = fault
        self.worker = MendedStepper(store, hospital.monitor())
        self._twin = Stepper(store, hospital.monitor(), suffix="-whole")
        self._twins_day = 0
        self.day = 0

    @property
    def twin(self):
        """The service with whole feeds, once it has caught up with the other."""
        self._twin.send(*self.whole.arriving(self._twins_day, self.day))
        self._twins_day = self.day
        return self._twin

    def feed_until(self, day, stride=100):
        while self.day < day:
            until = min(day, self.day + stride)
            self.worker.send(*self.broken.arriving(self.day, until))
            self.day = until
        return self

    def send_again(self):
        events = self.whole.arriving(self.fault.start - 1, min(self.day, self.fault.end + 1))
        self.worker.send(*(event for event in events if event[0] == self.fault.feed))

    def monitor(self):
        return self.worker.status()["monitors"][0]

    def differences(self, ids=()):
        """Describe how the two differ in their statuses, charts and results. `ids` are the alarms' own."""
        self.worker.settle()
        found, expected = (worker.status()["monitors"][0] for worker in (self.worker, self.twin))
        for wanted, alarm in zip(ids, expected["alarms"], strict=False):
            expected = json.loads(json.dumps(expected).replace(alarm["alarm_id"], wanted))
        rows = (worker.reader.results(worker.config.monitors[0]).rows for worker in (self.worker, self.twin))
        return differences(found | {"history": []}, expected | {"history": []}) + row_differences(*rows)

    def pages(self):
        return [alarm["alarm_id"] for alarm in self.worker.outbox("alarms") if alarm["kind"] == "calibration"]
