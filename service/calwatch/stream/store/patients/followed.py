"""The index that tells a monitor with continuous follow-up whose facts a batch needs.

It is a sorted set for each monitor. It has one entry for each patient, at the time from which they may be at
risk.
"""

import numpy as np

from calwatch.episodes.facts import Facts, among
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Times
from calwatch.events.times import batch_end
from calwatch.stream.store.packing import as_fields, from_fields
from calwatch.stream.store.patients.loading import Patients
from calwatch.stream.store.step import Step


def note_scores(step: Step, rules: Rules, scores: Facts) -> None:
    """Give each patient an entry at their earliest new score, unless they have an earlier one."""
    times, patients = _earliest(scores.patient, scores.time)
    key = step.keys.followed(rules.monitor.name)
    step.write_rows("ZADD", key, times.tolist(), as_fields(patients), options=["LT"])


def between(step: Step, rules: Rules, after: int, through: int, most: int) -> tuple[Patients, int]:
    """Find the patients who may be at risk in the next whole batches, and the time at which those end.

    They end at `through`, or sooner if more than `most` patients come to be at risk after `after`.
    """
    key = step.keys.followed(rules.monitor.name)
    one_too_many = step.redis.zrangebyscore(key, f"({after}", through, most, 1, withscores=True)
    if one_too_many:
        _, time = one_too_many[0]
        through = min(through, batch_end(int(time), rules.batch))
    found: Patients = from_fields(step.redis.zrangebyscore(key, "-inf", through))[0]
    return found, through


def move_on(step: Step, rules: Rules, done: Patients, later: Facts) -> None:
    """Move the entry of each patient who is `done` to their first `later` score, or else remove it."""
    key = step.keys.followed(rules.monitor.name)
    later = later.of_patients(done)
    times, patients = _earliest(later.patient, later.time)
    step.write_rows("ZADD", key, times.tolist(), as_fields(patients))
    step.write_rows("ZREM", key, as_fields(done[~among(done, patients)]))


def _earliest(patient: Patients, time: Times) -> tuple[Times, Patients]:
    """Find each patient's earliest time. Returns the times, and the patients."""
    order = np.argsort(time)
    patients, first = np.unique(patient[order], return_index=True)
    return time[order[first]], patients
