"""A ward whose live model has shadows and a hold-out, and whose events come in any order within `grace`."""

import random
from itertools import groupby

import numpy as np

from calwatch.episodes.rules import Rules
from calwatch.stream.admin import actions
from tests.ward import at, discharged, followed, monitor, outcome, predicted, treated

GRACE = 3
NEXT = {"name": "next", "version": "2.*"}
RIVAL = {"name": "rival", "model": "rival", "within": "2h"}
TRIALS = {"version": "1.*", "challengers": [NEXT, RIVAL], "hold_out": {"share": 0.3}}


def watching(kind, **settings):
    """A monitor of either kind whose window is 12 hours."""
    return kind(**{"name": kind.__name__, "outcome": {"window": "12h"}, "grace": f"{GRACE}h", **settings})


def both_kinds(**settings):
    return [watching(kind, **settings) for kind in (monitor, followed)]


def stay(rng, patient, start, hours, every):
    """Events, each after its hour. Version 2 scores beside version 1, and the rival at times of its own."""
    is_hidden = rng.random() < 0.3
    has_ids = rng.random() < 0.5
    hour = start
    while hour < start + hours:
        own = {"patient": patient, "encounter_id": f"{patient}/{int(hour // 60)}"}
        is_hidden ^= rng.random() < 0.005
        scores = [predicted(hour, rng.random() / 2, model_version="1.0", hidden=is_hidden, **own)]
        if rng.random() < 0.9:
            scores.append(predicted(hour + rng.choice([0, 0.01]), rng.random(), model_version="2.0", **own))
        if rng.random() < 0.3:
            scores.append(predicted(hour + rng.uniform(-2, 2), rng.random(), model="rival", **own))
        for place, (feed, score) in enumerate(scores):
            named = score | ({"event_id": f"{patient} {hour} {place}"} if has_ids else {})
            amended = named | {"recorded_at": at(hour + 1)}
            again = [named, amended | {"risk": 0.9}, amended | {"retracted": True}]
            yield from ((feed, each) for each in [named, *(each for each in again if rng.random() < 0.02)])
        if rng.random() < every / 80:
            yield rng.choice([treated, treated, outcome, discharged])(hour + 0.1, **own)
        hour += 14 if rng.random() < every / 50 else every


def events_of(seed, patients=12, hours=100, every=0.5):
    """In time order. Stays last for up to so many `hours`, and begin within as many."""
    rng = random.Random(seed)
    stays = (
        stay(rng, f"p{number}", rng.uniform(3, hours), rng.uniform(0, hours), every)
        for number in range(patients)
    )
    return sorted((event for own in stays for event in own), key=lambda event: event[1]["time"])


def steps_of(events, rng, stride):
    """Yield the hour of each step and its events, of which some have been held up by nearly `grace`."""
    hours = [at(hour) for hour in range(1_000)]
    sent = [
        (int(np.searchsorted(hours, event[1]["time"])) + rng.choice([0, 0, 0, GRACE - 1]), event)
        for event in events
    ]
    sent.sort(key=lambda each: each[0])
    for hour, own in groupby(sent, lambda each: each[0] + -each[0] % stride):
        batch = [event for _, event in own]
        rng.shuffle(batch)
        yield hour, batch


def live_through(worker, events, first_hour, end_hour, stride=20):
    """Send the events of some hours in time order, with heartbeats."""
    for start in range(first_hour, end_hour, stride):
        end = min(start + stride, end_hour)
        worker.send(*(event for event in events if at(start) <= event[1]["time"] < at(end)))
        worker.beat(end)


def restart(worker, *monitors):
    """Run `calwatch restart` on each monitor with these settings, and start a worker with them."""
    config = worker.configuration(*monitors)
    for each in config.monitors:
        actions.restart(worker.redis, config, each, "on call", "", None)
    worker.reconfigure(*monitors)


def rows_of(worker, place=0):
    rows = worker.reader.results(worker.config.monitors[place]).rows
    return rows[np.lexsort((rows.first_risk, rows.opened))]


def code_of(worker, challenger, place=0):
    return Rules.of(worker.config.monitors[place]).challengers[challenger]
