"""The service takes a version for a fix just as `replay` does, and says the same of its recovery."""

import random
from contextlib import contextmanager

import numpy as np
from scipy.special import expit

from calwatch.cli.service import decoders_of
from calwatch.stream.admin import actions, fill
from calwatch.stream.admin.reread import Reread
from tests.stream.admin.topics import KeptTopics, MendedStepper
from tests.ward import at, micros_at, monitor, outcome, predicted, replayed

CHART = {"false_pages": 0.03, "baseline": "40d", "batch": "4d", "sequences": 100, "seasonal": False}
WATCHED = monitor(treatment={"codes": []}, chart=CHART, grace="3h")


def ward(version_on, new, days, odds):
    """List each event after the hour in which it is sent. Until the day `new`, the `odds` are wrong."""
    rng = np.random.default_rng(0)
    sent = []
    for number, hour in enumerate(np.sort(rng.uniform(0, days * 24, days * 40)).tolist()):
        log_odds = rng.normal(-1, 0.8)
        risk = float(expit(log_odds - np.log(odds) * (hour < new * 24)))
        own = {"patient": f"p{number}", "event_id": f"e{number}", "model_version": version_on(hour // 24)}
        if number % 30 == 0:
            sent.append((hour, predicted(hour, 0.99, **own)))
        if number % 70 == 0:
            sent.append((hour + 2, predicted(hour, risk, retracted=True, **own)))
        sent.append((hour + rng.choice([0, 2]), predicted(hour, risk, recorded_at=at(hour), **own)))
        if rng.random() < expit(log_odds):
            sent.append((hour + 5, outcome(hour + 5, f"p{number}")))
    return sent


def live_through(worker, sent, days, stride=4 * 24):
    for hour in range(0, days * 24, stride):
        batch = [event for when, event in sent if hour <= when < hour + stride]
        random.Random(hour).shuffle(batch)
        worker.send(*batch)
        worker.beat(hour + stride - 3)
    worker.send(*(event for when, event in sent if when >= hour + stride))
    worker.beat(days * 24 + 10)


def proof(status):
    found = status["monitors"][0]
    accepted = [action for action in found["history"] if action["action"] == "accept"]
    return accepted, [alarm["time"] for alarm in found["alarms"]], found["recovery"]


def replayed_proof(worker, sent, days):
    return proof(replayed(worker.config, [event for _, event in sent], micros_at(days * 24 + 10)))


def test_a_fix_is_that_of_replay_and_outlasts_mend_a_restart_and_fill(store, monkeypatch):
    sent = ward(lambda day: "1" if day < 62 else "2", new=62, days=104, odds=2)
    worker = MendedStepper(store, WATCHED)
    live_through(worker, sent, 104)
    accepted, alarms, recovery = expected = replayed_proof(worker, sent, 104)
    assert (len(accepted), alarms, recovery["versions"]) == (1, [], ["2"])
    assert proof(worker.status()) == expected

    assert not any(report.is_changed for report in worker.mend(monkeypatch, "sepsis"))
    worker.settle()
    assert proof(worker.status()) == expected

    actions.restart(worker.redis, worker.config, worker.config.monitors[0], "on call", "", None)
    worker.settle()
    assert proof(worker.status())[:2] == expected[:2]

    @contextmanager
    def rereading(config, monitors, decoders, live, redis):
        yield Reread(config, monitors, KeptTopics(config, decoders, worker.ranges), live, redis)

    monkeypatch.setattr(fill, "rereading", rereading)
    worker.reconfigure(WATCHED | {"name": "added"}, WATCHED)
    fill.fill(worker.redis, worker.config, "added", decoders_of(worker.config), "on call")
    worker.settle()
    assert proof(worker.status())[:2] == expected[:2]


def test_daily_versions_are_judged_alike_whether_or_not_the_later_ones_have_been_read(store):
    # The score history keeps only so many names for a month, so a full one has lost what a new one shows.
    sent = ward(lambda day: f"day {day}", new=146, days=180, odds=1.5)
    worker = MendedStepper(store, WATCHED)
    live_through(worker, sent, 180, stride=6 * 24)
    assert proof(worker.status()) == replayed_proof(worker, sent, 180)
