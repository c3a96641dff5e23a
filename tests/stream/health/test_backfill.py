"""A backfill moves the feeds' clocks by years in one step, before the monitors have charted that time."""

import numpy as np

from calwatch.events.inputs import FEEDS
from tests.faults.trial import differences
from tests.stream.stepper import Stepper
from tests.ward import at, micros_at, replayed

DAYS = 700
MONITOR = {
    "name": "delirium",
    "model": "delirium",
    "follow_up": "fixed",
    "outcome": {"codes": ["delirium"], "window": "2d"},
    "grace": "12h",
    "chart": {"known": {"slope": 1, "intercept": 0}, "baseline": 0, "horizon": 3000, "batch": 50},
}


def events_of(hours):
    """A patient is scored at each hour, with a risk of 0.4. From day 90 on, the true risk is half of that."""
    lots = np.random.default_rng(0).random(DAYS * 24)
    for hour in hours:
        patient = {"patient_id": f"p{hour}"}
        yield "predictions", {**patient, "time": at(hour), "model": "delirium", "risk": 0.4}
        if lots[hour] < (0.4 if hour < 90 * 24 else 0.2):
            yield "outcomes", {**patient, "time": at(hour + 1), "code": "delirium"}


def test_an_alarm_early_in_a_backfill_says_what_replay_says_of_the_feed(store):
    first_week = list(events_of(range(0, 7 * 24, 6)))
    backfill = list(events_of(range(7 * 24, DAYS * 24, 6)))
    end = DAYS * 24 + 72
    worker = Stepper(store, MONITOR)
    worker.send(*first_week)
    worker.send(*backfill, *((feed, {"heartbeat": at(end)}) for feed in FEEDS))

    alarms = replayed(worker.config, first_week + backfill, micros_at(end))["monitors"][0]["alarms"]
    assert "none were rejected" in alarms[0]["summary"]
    assert differences(worker.status()["monitors"][0]["alarms"], alarms) == []

    # Once the monitor has caught up, the old counts go.
    worker.beat(end + 1)
    assert not worker.reader.feed_counts().between(micros_at(0), micros_at(200 * 24))
