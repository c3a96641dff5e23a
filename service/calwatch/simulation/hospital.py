"""A simulated hospital with two risk models. Clinicians come to trust both, and only one decays.

Every admission is scored by both models. Treatment halves the odds of the outcome, and from July 2024 it goes
more and more to the patients with high scores, which changes who is monitored but not their calibration.
From March 2025 the sepsis model under-predicts.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from calwatch.events.inputs import FEEDS, Feed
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

Record = dict[str, Any]


@dataclass(frozen=True)
class _Pathway:
    """A model, what clinicians do about a high score, and what it predicts."""

    monitor: str
    model: str
    treatment: str
    treatment_hours: int
    outcome: str
    outcome_hours: int
    mean_logit: float
    odds_after_decay: float


_PATHWAYS = (
    _Pathway(DECAYED, "sepsis-48h", "early-antibiotics", 6, "sepsis", 48, -1.9, 2.5),
    _Pathway(STEADY, "deterioration-7d", "rapid-response", 12, "icu-transfer", 168, -2.1, 1.0),
)


def monitors() -> list[Record]:
    """The `monitors` of the hospital's configuration."""
    return [
        {
            "name": pathway.monitor,
            "model": pathway.model,
            "treatment": {"codes": [pathway.treatment], "window": f"{pathway.treatment_hours}h"},
            "outcome": {"codes": [pathway.outcome], "window": f"{pathway.outcome_hours}h"},
            "grace": "2d",
            "covariates": ["age"],
            "subgroups": [{"name": "oncology", "where": {"unit": "oncology"}}],
            # The fewest sequences that give both charts a limit at every batch.
            "chart": {"baseline": 1000, "horizon": 9000, "batch": 150, "alpha": 0.01, "sequences": 12_000},
        }
        for pathway in _PATHWAYS
    ]


def events(admissions: int = 12_000, seed: int = 0) -> Iterator[tuple[Feed, Record]]:
    """The hospital's events in time order, each with its feed: a little over three for each admission.

    The dates are the same at any size, so more admissions make a busier hospital.

    >>> feed, record = next(events(100))
    >>> feed, sorted(record)
    ('predictions', ['covariates', 'model', 'patient_id', 'risk', 'time'])
    """
    random = np.random.default_rng(seed)
    admitted = np.sort(random.integers(int(START.timestamp()), int(LAST_ADMISSION.timestamp()), admissions))
    age = np.clip(random.normal(66, 15, admissions), 18, 99).astype(int)
    unit = random.choice(len(_UNITS), admissions, p=(0.55, 0.3, 0.15))
    parts = [_pathway_events(index, admitted, age, random) for index in range(len(_PATHWAYS))]
    table = np.concatenate(parts)
    table = table[np.argsort(table[:, 0], kind="stable")]
    for start in range(0, len(table), 10_000):
        rows = table[start : start + 10_000]
        times = np.datetime_as_string(rows[:, 0].astype("datetime64[s]"), timezone="UTC").tolist()
        for time, (_, feed, index, patient, risk) in zip(times, rows.tolist(), strict=True):
            pathway = _PATHWAYS[index]
            record: Record = {"patient_id": f"SIM{patient:08d}", "time": time}
            if FEEDS[feed] == "predictions":
                covariates = {"age": int(age[patient]), "unit": _UNITS[unit[patient]]}
                record.update(model=pathway.model, risk=risk / 10_000, covariates=covariates)
            else:
                record["code"] = pathway.treatment if FEEDS[feed] == "treatments" else pathway.outcome
            yield FEEDS[feed], record


def _pathway_events(
    index: int, admitted: NDArray[np.int64], age: NDArray[np.int64], random: np.random.Generator
) -> NDArray[np.int64]:
    """One row for each event: time, feed, pathway, patient, and risk in ten-thousandths."""
    pathway, count = _PATHWAYS[index], len(admitted)
    trust = np.interp(admitted, [time.timestamp() for time in TRUST_RISES], [0, 1])
    ward = Ward(pathway.mean_logit + 0.025 * (age - 66), 1.05, 0.3 + 0.7 * trust, -1.4 + 2.3 * trust)
    decay = np.log(pathway.odds_after_decay) * (admitted >= DECAY_STARTS.timestamp())
    log_odds, treated, occurred = ward.admit(random, count, decay, benefit=np.log(2))
    risk = np.rint(expit(log_odds) * 10_000).astype(np.int64)

    # Onsets follow the treatment window. Inside it, an onset would cut short the chance of being treated.
    window = pathway.treatment_hours * _HOUR
    treated_at = admitted + random.integers(600, window, count)
    onset = admitted + random.integers(window + 1, pathway.outcome_hours * _HOUR, count)
    rescored = random.random(count) < _RESCORED_SHARE

    def rows(feed: Feed, time: NDArray[np.int64], who: NDArray[np.bool_]) -> NDArray[np.int64]:
        columns = np.broadcast_arrays(time, FEEDS.index(feed), index, np.arange(count), risk)
        return np.column_stack(columns)[who]

    return np.concatenate(
        [
            rows("predictions", admitted, np.ones(count, bool)),
            rows("predictions", admitted + 4 * _HOUR, rescored),
            rows("treatments", treated_at, treated),
            rows("outcomes", onset, occurred),
            # Rescue treatment, which must not take a positive out of the chart.
            rows("treatments", onset + _HOUR, occurred & ~treated),
        ]
    )
