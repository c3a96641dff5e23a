"""A live ward whose model scores every bed every 15 minutes: each round is a step, with its heartbeats.

This drives the intake and the join on a real Redis, without Kafka, and counts the CPU of both.
"""

import gc
import tempfile
import time
from contextlib import contextmanager
from types import SimpleNamespace

from benchmarks.workloads import beds
from calwatch.config.service import RedisSettings
from calwatch.stream.connections import connect_redis
from tests.servers import LocalRedis
from tests.stream.stepper import Stepper

DAY = beds.ROUNDS_A_DAY
# By then scores expire as fast as they come.
WARM_UP, TIMED = 11 * DAY, 2 * DAY
HELD = 400
DETAILS = {"join_on": "encounter", "covariates": ["age"]}


@contextmanager
def stepper(follow_up, is_detailed, **settings):
    with tempfile.TemporaryDirectory() as folder, LocalRedis(folder) as redis:
        monitor = beds.monitor(follow_up, **DETAILS if is_detailed else {}, **settings)
        yield Stepper(
            SimpleNamespace(redis=connect_redis(RedisSettings(url=redis.url)), group="rescoring"), monitor
        )


def cpu_seconds(worker):
    used = worker.redis.info("cpu")
    return time.process_time() + used["used_cpu_sys"] + used["used_cpu_user"]


def send(worker, rounds, events):
    """Returns the CPU that it took."""
    heartbeat = {"heartbeat": beds.times([rounds[-1] + 1])[0]}
    ranges = [
        worker.write(
            feed, [*(dict(zip(own, row, strict=True)) for row in zip(*own.values(), strict=True)), heartbeat]
        )
        for feed, own in events.items()
    ]
    before = cpu_seconds(worker)
    worker.intake.store(ranges)
    while worker.round():
        pass
    return cpu_seconds(worker) - before


def microseconds(follow_up, *, is_detailed=False, is_idle=False):
    """For a rescored patient's score, and for a new patient's. They take turns, so that noise hits both.

    The new patients' episodes never close, so their scores bear no part of that cost. A leader that
    `is_idle` renews the status's figures after every step, and a busy one within its share of the time.
    """
    rescored = new = 0
    with stepper(follow_up, is_detailed) as worker:
        if not is_idle:
            worker.round.assessor.advance_seconds = 0
        for start in range(0, WARM_UP, DAY // 2):
            rounds = range(start, start + DAY // 2)
            send(worker, rounds, beds.events(rounds, is_detailed=is_detailed))
        for start in range(WARM_UP, WARM_UP + TIMED, DAY):
            with stepper(follow_up, is_detailed) as other:
                for at in range(start, start + DAY):
                    rescored += send(worker, [at], beds.events([at], is_detailed=is_detailed))
                    new += send(other, [at], beds.events([at], stay=1, is_detailed=is_detailed))
    return 1e6 * rescored / (TIMED * beds.BEDS), 1e6 * new / (TIMED * beds.BEDS)


def kilobytes(follow_up, *, is_detailed=False):
    """Every key, for each patient. The beds fill over a day, so that not all are sealed at the same time."""
    with stepper(follow_up, is_detailed) as worker:
        for at in range(HELD + DAY // 2):
            events = beds.events([at], stay=10**9, is_detailed=is_detailed)
            filled = beds.BEDS * (at + 1) // DAY
            events["predictions"] = {name: own[:filled] for name, own in events["predictions"].items()}
            send(worker, [at], events)
        return kilobytes_of_each(worker)


def kilobytes_of_each(worker):
    assert worker.redis.hlen(worker.keys.patients) == beds.BEDS
    return (
        sum(worker.redis.memory_usage(key, samples=0) for key in worker.redis.scan_iter()) / beds.BEDS / 1000
    )


def with_features(changing, **settings):
    """Redis's KB for each patient with 400 scores, and the CPU in microseconds for each of the last scores.

    The scores carry 50 features, of which so many are `changing`, whether or not the monitor keeps them.
    """
    cpu = 0
    with stepper("continuous", False, **settings) as worker:
        worker.round.assessor.advance_seconds = 0
        # Until the last day, rounds come many at a time, which is quicker.
        for start in range(0, HELD - DAY, 16):
            rounds = range(start, start + 16)
            send(worker, rounds, beds.events(rounds, stay=10**9, changing=changing))
        for at in range(HELD - DAY, HELD):
            cpu += send(worker, [at], beds.events([at], stay=10**9, changing=changing))
        return kilobytes_of_each(worker), 1e6 * cpu / (DAY * beds.BEDS)


def scored_once_with_features(**settings):
    """The CPU in microseconds for a score with 50 features whose patient is new to the history."""
    with stepper("fixed", False, **settings) as worker:
        cpu = sum(send(worker, [at], beds.events([at], stay=1, changing=48)) for at in range(DAY // 2))
    return 1e6 * cpu / (DAY // 2 * beds.BEDS)


def features():
    """The rows about features."""
    _, unkept = with_features(8)
    room, cpu = with_features(8, features="all")
    yield "Redis for such a patient with 50 features, of which 8 change with every score, KB", room, ""
    yield "CPU for a score of that patient, microseconds", cpu, ""
    yield "The same against a monitor that keeps no features of those records", cpu / unkept, ""
    room, _ = with_features(48, features="all")
    yield "Redis for that patient if 48 change with every score, KB", room, ""
    cpu = scored_once_with_features(features="all")
    yield "CPU for a new patient's score with 50 features, microseconds", cpu, ""
    yield "The same against a monitor that keeps none", cpu / scored_once_with_features(), ""


def run():
    # As in a worker.
    gc.freeze()
    gc.set_threshold(100_000, 20, 100)
    for follow_up in ("fixed", "continuous"):
        rescored, new = microseconds(follow_up)
        yield f"CPU for a score of a patient with 400 held, `{follow_up}`, microseconds", rescored, ""
        yield "The same against a new patient's score", rescored / new, "at most 1.5"
        idle, _ = microseconds(follow_up, is_idle=True)
        yield "That CPU if the status's figures are renewed after every step, microseconds", idle, ""
        rescored, new = microseconds(follow_up, is_detailed=True)
        yield "That ratio with an `event_id`, an `encounter_id` and a covariate", rescored / new, ""
        yield f"Redis for such a patient, `{follow_up}`, KB", kilobytes(follow_up), "at most 8"
    yield "The same with those ids and that covariate", kilobytes("continuous", is_detailed=True), ""
    yield from features()
