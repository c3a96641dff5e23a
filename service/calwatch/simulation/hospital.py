"""A simulated hospital with two risk models. Clinicians come to trust both, and only one decays.

The sepsis model rescores every stay, antibiotics follow its alerts at any hour, and onsets can come first.
The deterioration model is the paper's case: one score, one decision, and then the outcome. From July 2024
treatment goes more and more to patients with high scores. From March 2025 the sepsis model under-predicts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from calwatch.charts.sample import Floats
from calwatch.events.inputs import Feed
from calwatch.simulation.stays import RescoredWard
from calwatch.simulation.ward import Ward

START = datetime(2024, 1, 1, tzinfo=UTC)
TRUST_RISES = (datetime(2024, 7, 1, tzinfo=UTC), datetime(2024, 11, 1, tzinfo=UTC))
DECAY_STARTS = datetime(2025, 3, 1, tzinfo=UTC)
LAST_ADMISSION = datetime(2025, 12, 1, tzinfo=UTC)
END = datetime(2025, 12, 31, tzinfo=UTC)
"""A heartbeat with this time on every feed closes the last episode."""

DECAYED, STEADY = "sepsis", "deterioration"
"""The names of the two monitors."""

_HOUR = 3600
_UNITS = ("medical", "surgical", "oncology")
_RESCORED_SHARE = 0.05
_DISCHARGE = "discharge"
_GOVERNANCE = {
    DECAYED: {"owner": "the sepsis committee", "threshold": 0.12},
    STEADY: {"owner": "the rapid response lead", "threshold": 0.2},
}

Record = dict[str, Any]
Seconds = NDArray[np.int64]


class Rows(NamedTuple):
    """Events of one code."""

    feed: Feed
    code: str
    patient: NDArray[np.intp]
    after: NDArray[Any] | int
    """Seconds since the admission."""
    risk: Floats | float = 0


@dataclass(frozen=True)
class Pathway:
    """A model, what clinicians do about a high score, and what it predicts."""

    monitor: str
    model: str
    treatment: str
    treatment_hours: int | None
    """None for a model that rescores, where treatment may come at any time."""
    outcome: str
    outcome_hours: int
    mean_logit: float
    decay: float
    """What multiplies the odds, or the hazard, once the decay has started."""


PATHWAYS = (
    Pathway(DECAYED, "sepsis-48h", "early-antibiotics", None, "sepsis", 48, -2.4, 2.5),
    Pathway(STEADY, "deterioration-7d", "rapid-response", 12, "icu-transfer", 168, -2.1, 1.0),
)


def monitors(pathways: Sequence[Pathway] = PATHWAYS) -> list[Record]:
    """The `monitors` of the hospital's configuration."""
    return [_monitor(pathway) for pathway in pathways]


def demo_monitors() -> list[Record]:
    """The same, each with its owner and threshold."""
    return [monitor | _GOVERNANCE[monitor["name"]] for monitor in monitors()]


def _monitor(pathway: Pathway) -> Record:
    treatment: Record = {"codes": [pathway.treatment]}
    outcome: Record = {"codes": [pathway.outcome], "window": f"{pathway.outcome_hours}h"}
    # Each has the fewest sequences that give both charts a limit at every batch.
    chart: Record = {"alpha": 0.01}
    if pathway.treatment_hours is None:
        outcome["until"] = [_DISCHARGE]
        chart |= {"baseline": "90d", "horizon": "640d", "batch": "10d", "sequences": 12_800}
    else:
        treatment["window"] = f"{pathway.treatment_hours}h"
        chart |= {"baseline": 1000, "horizon": 9000, "batch": 150, "sequences": 12_000}
    return {
        "name": pathway.monitor,
        "model": pathway.model,
        "treatment": treatment,
        "outcome": outcome,
        "grace": "2d",
        "covariates": ["age"],
        "subgroups": [{"name": "oncology", "where": {"unit": "oncology"}}],
        "chart": chart,
    }


def events(
    admissions: int = 12_000,
    seed: int = 0,
    pathways: Sequence[Pathway] = PATHWAYS,
    producers: Sequence[str] = (),
) -> Iterator[tuple[Feed, Record]]:
    """The hospital's events in time order, each with its feed: about eight for each admission.

    The dates are the same at any size, so more admissions make a busier hospital. Any `producers` share
    the patients equally.

    >>> feed, record = next(events(100))
    >>> feed, sorted(record)
    ('predictions', ['covariates', 'model', 'patient_id', 'risk', 'time'])
    """
    random = np.random.default_rng(seed)
    admitted = np.sort(random.integers(int(START.timestamp()), int(LAST_ADMISSION.timestamp()), admissions))
    age = np.clip(random.normal(66, 15, admissions), 18, 99).astype(int)
    unit = random.choice(len(_UNITS), admissions, p=(0.55, 0.3, 0.15))
    parts = [
        rows
        for pathway in pathways
        for rows in (_scored_once if pathway.treatment_hours else _rescored)(pathway, admitted, age, random)
    ]
    columns = (
        np.broadcast_arrays(
            admitted[rows.patient] + rows.after, place, rows.patient, np.rint(rows.risk * 10_000)
        )
        for place, rows in enumerate(parts)
    )
    table = np.concatenate([np.column_stack(each).astype(np.int64) for each in columns])
    table = table[np.argsort(table[:, 0], kind="stable")]
    for start in range(0, len(table), 10_000):
        some = table[start : start + 10_000]
        times = np.datetime_as_string(some[:, 0].astype("datetime64[s]"), timezone="UTC").tolist()
        for time, (_, place, patient, risk) in zip(times, some.tolist(), strict=True):
            feed, code = parts[place][:2]
            record: Record = {"patient_id": f"SIM{patient:08d}", "time": time}
            if feed == "predictions":
                covariates = {"age": int(age[patient]), "unit": _UNITS[unit[patient]]}
                record.update(model=code, risk=risk / 10_000, covariates=covariates)
            else:
                record["code"] = code
            if producers:
                record["producer"] = producers[patient % len(producers)]
            yield feed, record


def _scored_once(
    pathway: Pathway, admitted: Seconds, age: NDArray[np.int64], random: np.random.Generator
) -> list[Rows]:
    count, everyone = len(admitted), np.arange(len(admitted))
    trust = np.interp(admitted, [time.timestamp() for time in TRUST_RISES], [0, 1])
    ward = Ward(pathway.mean_logit + 0.025 * (age - 66), 1.05, 0.3 + 0.7 * trust, -1.4 + 2.3 * trust)
    decay = np.log(pathway.decay) * (admitted >= DECAY_STARTS.timestamp())
    log_odds, treated, occurred = ward.admit(random, count, decay, benefit=np.log(2))

    window = (pathway.treatment_hours or 0) * _HOUR
    treated_at = random.integers(600, window, count)
    onset = random.integers(window + 1, pathway.outcome_hours * _HOUR, count)
    rescored, risk = random.random(count) < _RESCORED_SHARE, expit(log_odds)
    rescued = occurred & ~treated  # which must not take a positive out of the chart
    return [
        Rows("predictions", pathway.model, everyone, 0, risk),
        Rows("predictions", pathway.model, everyone[rescored], 4 * _HOUR, risk[rescored]),
        Rows("treatments", pathway.treatment, everyone[treated], treated_at[treated]),
        Rows("outcomes", pathway.outcome, everyone[occurred], onset[occurred]),
        Rows("treatments", pathway.treatment, everyone[rescued], onset[rescued] + _HOUR),
    ]


def _rescored(
    pathway: Pathway, admitted: Seconds, age: NDArray[np.int64], random: np.random.Generator
) -> list[Rows]:
    trust = np.interp(admitted, [time.timestamp() for time in TRUST_RISES], [0.02, 0.15])
    by_age = 0.025 * (age - 66)
    level = -6.75 + by_age + np.log(pathway.decay) * (admitted >= DECAY_STARTS.timestamp())
    stays = RescoredWard(level, noise=0.6, trust=trust, going_home=0.02, every=8).admit(random, len(admitted))
    risk = expit(logit(stays.risk) + by_age[stays.scored_stay] + pathway.mean_logit + 2.4)

    def coded(feed: Feed, code: str, hours: Floats) -> Rows:
        who = np.flatnonzero(np.isfinite(hours))
        return Rows(feed, code, who, np.ceil(hours[who] * _HOUR))

    return [
        Rows("predictions", pathway.model, stays.scored_stay, stays.scored * _HOUR, risk),
        coded("treatments", pathway.treatment, np.minimum(stays.treated, stays.onset + 1)),
        coded("outcomes", pathway.outcome, stays.onset),
        coded("outcomes", _DISCHARGE, stays.discharged),
    ]
