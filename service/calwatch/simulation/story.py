"""The hospital of the demo and the tutorial, in which a model breaks and is then mended.

It is the hospital of `hospital.py`, on dates of its own. The sepsis model logs some of its inputs, and
lactate goes blank on the day that the model starts to under-predict. Later a correction of its risks goes
live as version 2.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from math import exp, log

import numpy as np

from calwatch.events.inputs import Feed
from calwatch.simulation import hospital
from calwatch.simulation.hospital import DECAYED, STEADY, Dates, Record

END = datetime(2025, 10, 15, tzinfo=UTC)
"""The events are complete up to this time. The hospital goes on, so some episodes are still open."""
DATES = Dates(
    start=datetime(2024, 10, 1, tzinfo=UTC),
    trust_rises=(datetime(2025, 1, 1, tzinfo=UTC), datetime(2025, 2, 1, tzinfo=UTC)),
    decay_starts=datetime(2025, 3, 1, tzinfo=UTC),
    last_admission=END,
)
CORRECTION_IS_FITTED = datetime(2025, 5, 1, tzinfo=UTC)
FIX_GOES_LIVE = datetime(2025, 7, 1, tzinfo=UTC)

CORRECTION = 0.81
"""What version 2 adds to the log odds of version 1. `calwatch recalibrate` finds it in these events."""
LOGGED_INPUTS = ("lactate", "heart_rate", "temperature")
"""What the sepsis model logs with each score."""

_ADMISSIONS = 20_000
# It scores once, because a model that rescores can seldom be shown right where many patients are treated.
_SEPSIS = replace(hospital.PATHWAYS[0], hours_between_scores=48, hourly_trust=(0.005, 0.02))
_LEAST_RISK = 0.0001
_USUALLY_BLANK = 0.1
"""The share of scores that have no lactate while its feed works."""
_SETTINGS: dict[str, Record] = {
    DECAYED: {
        "owner": "the sepsis committee",
        "threshold": 0.12,
        "groups": ["unit"],
        "features": list(LOGGED_INPUTS),
    },
    STEADY: {"owner": "the rapid response lead", "threshold": 0.2},
}


def monitors() -> list[Record]:
    """Return the `monitors` of the demo, which also have owners, alert thresholds and features."""
    return [monitor | _SETTINGS[monitor["name"]] for monitor in hospital.monitors()]


def events(admissions: int = _ADMISSIONS) -> Iterator[tuple[Feed, Record]]:
    """Yield the story's events in time order, each with its feed."""
    # The inputs have a generator of their own, so that they change no score, treatment or outcome.
    random = np.random.default_rng(1)
    blank_from = f"{DATES.decay_starts:%Y-%m-%d}"
    corrected_from = f"{FIX_GOES_LIVE:%Y-%m-%d}"
    last = f"{END:%Y-%m-%d}"
    for feed, record in hospital.events(admissions, pathways=(_SEPSIS, hospital.PATHWAYS[1]), dates=DATES):
        if record["time"] >= last:
            return
        if record.get("model") == _SEPSIS.model:
            record["covariates"] |= _inputs(record["risk"], random, has_lactate=record["time"] < blank_from)
            record["model_version"] = "1"
            if record["time"] >= corrected_from:
                record.update(model_version="2", risk=_corrected(record["risk"]))
        yield feed, record


def _inputs(risk: float, random: np.random.Generator, *, has_lactate: bool) -> Record:
    """Draw the inputs that go with a score. A higher score goes with a sicker patient."""
    illness = log(max(risk, _LEAST_RISK)) - _SEPSIS.mean_logit
    lactate, heart_rate, temperature = (0.5 * illness + random.normal(size=3)).tolist()
    inputs = {"heart_rate": round(88 + 13 * heart_rate), "temperature": round(37.3 + 0.6 * temperature, 1)}
    if has_lactate and random.random() >= _USUALLY_BLANK:
        inputs["lactate"] = round(1.6 * 1.5**lactate, 1)
    return inputs


def _corrected(risk: float) -> float:
    """Return the risk that version 2 gives, where version 1 would give this one."""
    raised = risk * exp(CORRECTION)
    return round(raised / (raised + 1 - risk), 4)
