"""The service takes a version for a fix just as `replay` does, and both say so."""

import random
from datetime import UTC

from calwatch.events.status import MonitorStatus
from calwatch.web.figures import control_charts
from tests.faults.trial import differences
from tests.stream.stepper import Stepper
from tests.ward import at, micros_at, replayed

DAYS = 90
NEW = 60
MONITOR = {
    "name": "ward",
    "model": "model",
    "outcome": {"codes": ["onset"], "window": "12h"},
    "grace": "1h",
    "chart": {"false_pages": 0.03, "baseline": "40d", "batch": "2d", "sequences": 100},
}


def day_of_events(rng, day):
    """Fifty patients. The first version gives half their risk, and the second all of it."""
    for number in range(50):
        hours = 24 * day + number / 5
        patient = {"patient_id": f"{day}-{number}"}
        risk = rng.uniform(0.1, 0.5)
        score = (
            {"risk": risk, "model_version": "two"}
            if day >= NEW
            else {"risk": risk / 2, "model_version": "one"}
        )
        yield "predictions", patient | score | {"time": at(hours), "model": "model"}
        if rng.random() < risk:
            yield "outcomes", patient | {"time": at(hours + 1), "code": "onset"}


def test_the_service_and_replay_tell_of_the_same_fix_and_raise_no_alarm(store):
    rng = random.Random(0)
    days = [list(day_of_events(rng, day)) for day in range(DAYS)]
    service = Stepper(store, MONITOR)
    for first in range(0, DAYS, 5):
        service.send(*(event for day in days[first : first + 5] for event in day))
        service.beat(24 * (first + 5))
    (live,) = service.status()["monitors"]
    events = [event for day in days for event in day]
    (from_files,) = replayed(service.config, events, micros_at(24 * DAYS))["monitors"]

    assert not any(differences(live[key], from_files[key]) for key in ("history", "chart", "alarms"))
    (action,) = live["history"]
    assert action["action"] == "accept" and action["note"].startswith("Version two took over about")
    assert not live["alarms"]
    ((_, (picture,)),) = control_charts(MonitorStatus.model_validate(live), UTC, runs_on=True)
    assert picture.fixes == [action["note"]]
