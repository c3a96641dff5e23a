"""The events of a clinic whose model is sound until a test spoils it."""

from collections import namedtuple

import numpy as np
from scipy.special import expit

from tests.ward import configured, micros_at, monitor, outcome, predicted, replayed, treated

Visit = namedtuple("Visit", "day risk truth is_treated fields")
CHART = {"baseline": 400, "horizon": 4500, "batch": 300, "alpha": 0.01, "sequences": 3000}


def watching(model="sepsis", **settings):
    own = {
        "chart": CHART,
        "treatment": {"codes": [f"{model}-drug"]},
        "outcome": {"codes": [f"{model}-onset"]},
    }
    return monitor(name=model, model=model, **own | settings)


def visits(days, a_day=20, *, model="sepsis", seed=0, spoil=lambda visit: visit):
    """`spoil` changes a `Visit`, or drops it by returning None. Nobody has the outcome after a treatment."""
    rng, events = np.random.default_rng(seed), []
    times = np.sort(rng.uniform(0, days, days * a_day))
    risks, (luck, care) = expit(rng.normal(-2, 0.9, len(times))).round(4), rng.random((2, len(times)))
    for number, (day, risk) in enumerate(zip(times.tolist(), risks.tolist(), strict=True)):
        fields = {"covariates": {"age": 40 + number % 50, "surgeon": number % 7}}
        if not (visit := spoil(Visit(day, risk, risk, care[number] < risk, fields))):
            continue
        hour, patient = round(24 * day, 2), f"{model}-{number}"
        events.append(predicted(hour, visit.risk, patient, model=model, **visit.fields))
        if visit.is_treated:
            events.append(treated(hour + 1, patient, code=f"{model}-drug"))
        elif luck[number] < visit.truth:
            events.append(outcome(hour + 12, patient, code=f"{model}-onset"))
    return [event for event in events if event[1]["time"] < predicted(24 * days)[1]["time"]]


def from_day(first, change, last=np.inf):
    return lambda visit: change(visit) if first <= visit.day < last else visit


def times(factor):
    return lambda visit: visit._replace(truth=min(visit.truth * factor, 1))


def after(days, events, *monitors, **settings):
    """The first monitor's status on a day, from the events up to it."""
    known = [event for event in events if event[1]["time"] <= predicted(24 * days)[1]["time"]]
    return replayed(configured(*(monitors or [watching()]), **settings), known, micros_at(24 * days))[
        "monitors"
    ][0]


def kinds(status):
    return [notice["kind"] for notice in status["warnings"]]
