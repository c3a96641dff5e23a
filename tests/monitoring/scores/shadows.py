"""Scores of a ward in which a second version runs in shadow, or takes over. Times are in hours."""

import math

import numpy as np

from tests.ward import predicted


def ward_scores(every, *, a_day=10, days=8, stay=72, seed=0):
    """Yield the patient and the hour of each score. With `every` None, each patient is scored once."""
    random = np.random.default_rng(seed)
    for patient, admitted in enumerate(np.sort(random.uniform(0, 24 * days, a_day * days))):
        end = min(admitted + random.uniform(0.2, 1.8) * stay, 24 * days)
        hours = [admitted] if every is None else np.arange(admitted, end, every)
        yield from ((patient, float(hour)) for hour in hours)


def versioned(scores, version_of):
    """Give each score the version that `version_of` returns for its patient and hour."""
    return [(patient, hour, version_of(patient, hour)) for patient, hour in scores]


def with_shadow(scores, when, start=0, end=math.inf, live="1", shadow="2"):
    """Add a shadow's scores from `start` to `end`. It scores so many hours after each, or `nightly`."""
    scores = list(scores)
    if when == "nightly":
        copies = {(patient, (hour - 2) // 24 * 24 + 26) for patient, hour in scores}
    else:
        copies = {(patient, hour + when) for patient, hour in scores}
    return [
        *((patient, hour, live) for patient, hour in scores),
        *((patient, hour, shadow) for patient, hour in sorted(copies) if start <= hour < end),
    ]


def as_events(scores):
    """Make records in time order. Each has a risk of its own, so that none is taken for a copy."""
    risks = np.random.default_rng(0).uniform(0.01, 0.5, len(scores)).tolist()
    return [
        predicted(hour, risk, f"p{patient}", model_version=version)
        for (patient, hour, version), risk in zip(
            sorted(scores, key=lambda score: score[1]), risks, strict=True
        )
    ]
