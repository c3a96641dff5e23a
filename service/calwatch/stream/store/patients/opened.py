"""The index that tells a monitor with fixed follow-up whose episodes are due.

It is a sorted set for each model, by time. It has each prediction that opens an episode for some monitor of
that model, and may have others.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from calwatch.episodes.facts import Facts
from calwatch.stream.store.packing import as_fields, from_fields
from calwatch.stream.store.patients.loading import Patients
from calwatch.stream.store.step import Step


class OpenerRange(NamedTuple):
    """A model, and the times after and through which its predictions are wanted."""

    model: int
    after: int
    through: int


class DueOpeners(NamedTuple):
    """The patients of the first openers in a range, and the time through which there is no other."""

    patients: Patients
    through: int


def index(step: Step, model: int, openers: Facts) -> None:
    """Add predictions that open episodes. Adding one twice does no harm."""
    members = as_fields(openers.patient, openers.time)
    step.write_rows("ZADD", step.keys.predictions(model), openers.time.tolist(), members)


def between(step: Step, wanted: Iterable[OpenerRange], most: int) -> Mapping[OpenerRange, DueOpeners]:
    """Look up the first `most` or so openers of each range."""
    found = {}
    for opener_range in dict.fromkeys(wanted):
        model, after, through = opener_range
        key = step.keys.predictions(model)
        members = step.redis.zrangebyscore(key, f"({after}", through, 0, most)
        if len(members) == most:
            # Predictions of one instant close together, since they are charted in an order of their own.
            _, times = from_fields(members[-1:], 2)
            through = int(times.view(np.int64)[0])
            members += step.redis.zrangebyscore(key, through, through)
        patients, _ = from_fields(members, 2)
        found[opener_range] = DueOpeners(patients, through)
    return found


def forget(step: Step, model: int, through: int) -> None:
    """Remove a model's openers up to a time that all its monitors have closed."""
    step.writes.zremrangebyscore(step.keys.predictions(model), "-inf", through)
