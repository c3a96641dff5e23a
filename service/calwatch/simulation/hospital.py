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

DECAYED = "sepsis"
"""The name of the monitor whose model decays."""
STEADY = "deterioration"
"""The name of the monitor whose model stays right."""

_HOUR = 3600
"""Times in this module are in seconds."""
_RISK_UNITS = 10_000
"""Risks are rounded to four decimals, and so can be kept in a table of whole numbers."""
_EVENTS_AT_ONCE = 10_000
_MEAN_AGE = 66
_LOG_ODDS_PER_YEAR_OF_AGE = 0.025
_UNITS = ("medical", "surgical", "oncology")
_RESCORED_SHARE = 0.05
"""The share of patients whom a model that scores once scores again, which must not open another episode."""
_DISCHARGE = "discharge"

Record = dict[str, Any]
Seconds = NDArray[np.int64]


class Rows(NamedTuple):
    """Events of one code, as columns. A single number stands for a whole column."""

    feed: Feed
    code: str
    patient: NDArray[np.intp]
    """The index of each event's admission."""
    after: NDArray[Any] | int
    """The seconds from the admission to the event."""
    risk: Floats | float = 0


class Dates(NamedTuple):
    """When things happen in the hospital."""

    start: datetime = START
    trust_rises: tuple[datetime, datetime] = TRUST_RISES
    decay_starts: datetime = DECAY_STARTS
    last_admission: datetime = LAST_ADMISSION

    def trust(self, admitted: Seconds, before: float, after: float) -> Floats:
        """Return the clinicians' trust at each admission, as it rises from `before` to `after`."""
        return np.interp(admitted, [time.timestamp() for time in self.trust_rises], [before, after])

    def has_decayed(self, admitted: Seconds) -> NDArray[np.bool_]:
        """Mark the admissions that come once the decay has started."""
        return admitted >= self.decay_starts.timestamp()


_USUAL_DATES = Dates()


@dataclass(frozen=True)
class Pathway:
    """A model, what clinicians do about a high score, and what it predicts."""

    monitor: str
    model: str
    treatment: str
    treatment_hours: int | None
    """The treatment window. It is None where treatment may come at any time."""
    outcome: str
    outcome_hours: int
    """The outcome window."""
    mean_logit: float
    """The predicted log odds of an average patient."""
    decay: float
    """What multiplies the odds, or the hazard, once the decay has started."""
    hours_between_scores: int = 8
    """It applies where treatment may come at any time. At 48, each stay has one score."""
    hourly_trust: tuple[float, float] = (0.02, 0.15)
    """There, the chance in each hour that a high score leads to treatment, before and after trust rises."""


PATHWAYS = (
    Pathway(DECAYED, "sepsis-48h", "early-antibiotics", None, "sepsis", 48, -2.4, 2.5),
    Pathway(STEADY, "deterioration-7d", "rapid-response", 12, "icu-transfer", 168, -2.1, 1.0),
)


def monitors(pathways: Sequence[Pathway] = PATHWAYS) -> list[Record]:
    """Return the `monitors` of the hospital's configuration, one for each pathway."""
    return [_monitor(pathway) for pathway in pathways]


def _monitor(pathway: Pathway) -> Record:
    treatment: Record = {"codes": [pathway.treatment]}
    outcome: Record = {"codes": [pathway.outcome], "window": f"{pathway.outcome_hours}h"}
    if pathway.treatment_hours is None:
        outcome["until"] = [_DISCHARGE]
    else:
        treatment["window"] = f"{pathway.treatment_hours}h"
    return {
        "name": pathway.monitor,
        "model": pathway.model,
        "treatment": treatment,
        "outcome": outcome,
        "grace": "2d",
        "covariates": ["age"],
        "subgroups": [{"name": "oncology", "where": {"unit": "oncology"}}],
    }


def events(
    admissions: int = 12_000,
    seed: int = 0,
    pathways: Sequence[Pathway] = PATHWAYS,
    producers: Sequence[str] = (),
    dates: Dates = _USUAL_DATES,
) -> Iterator[tuple[Feed, Record]]:
    """The hospital's events in time order, each with its feed: about eight for each admission.

    The dates are the same at any size, so more admissions make a busier hospital. Any `producers` share
    the patients equally.

    >>> feed, record = next(events(100))
    >>> feed, sorted(record)
    ('predictions', ['covariates', 'model', 'patient_id', 'risk', 'time'])
    """
    random = np.random.default_rng(seed)
    admitted = np.sort(
        random.integers(int(dates.start.timestamp()), int(dates.last_admission.timestamp()), admissions)
    )
    age = np.clip(random.normal(_MEAN_AGE, 15, admissions), 18, 99).astype(int)
    unit = random.choice(len(_UNITS), admissions, p=(0.55, 0.3, 0.15))
    parts: list[Rows] = []
    for pathway in pathways:
        simulate = _scored_once if pathway.treatment_hours else _rescored
        parts += simulate(pathway, dates, admitted, age, random)

    table = _in_time_order(parts, admitted)
    for start in range(0, len(table), _EVENTS_AT_ONCE):
        rows = table[start : start + _EVENTS_AT_ONCE]
        times = np.datetime_as_string(rows[:, 0].astype("datetime64[s]"), timezone="UTC").tolist()
        for time, (_, index_of_part, patient, risk) in zip(times, rows.tolist(), strict=True):
            part = parts[index_of_part]
            record: Record = {"patient_id": f"SIM{patient:08d}", "time": time}
            if part.feed == "predictions":
                covariates = {"age": int(age[patient]), "unit": _UNITS[unit[patient]]}
                record.update(model=part.code, risk=risk / _RISK_UNITS, covariates=covariates)
            else:
                record["code"] = part.code
            if producers:
                record["producer"] = producers[patient % len(producers)]
            yield part.feed, record


def _in_time_order(parts: Sequence[Rows], admitted: Seconds) -> NDArray[np.int64]:
    """Return a row for each event: its time, the index of its part, its patient, and its rounded risk."""
    tables = []
    for index, part in enumerate(parts):
        time = admitted[part.patient] + part.after
        columns = np.broadcast_arrays(time, index, part.patient, np.rint(part.risk * _RISK_UNITS))
        tables.append(np.column_stack(columns).astype(np.int64))
    table = np.concatenate(tables)
    return table[np.argsort(table[:, 0], kind="stable")]


def _scored_once(
    pathway: Pathway, dates: Dates, admitted: Seconds, age: NDArray[np.int64], random: np.random.Generator
) -> list[Rows]:
    """Simulate a model that scores on admission, after which treatment is decided within its window."""
    count = len(admitted)
    everyone = np.arange(count)
    trust = dates.trust(admitted, 0, 1)
    mean = pathway.mean_logit + _LOG_ODDS_PER_YEAR_OF_AGE * (age - _MEAN_AGE)
    ward = Ward(mean, spread=1.05, trust=0.3 + 0.7 * trust, eagerness=-1.4 + 2.3 * trust)
    decay = np.log(pathway.decay) * dates.has_decayed(admitted)
    log_odds, treated, occurred = ward.admit(random, count, decay, benefit=np.log(2))

    window = (pathway.treatment_hours or 0) * _HOUR
    treated_at = random.integers(600, window, count)
    onset = random.integers(window + 1, pathway.outcome_hours * _HOUR, count)
    rescored = random.random(count) < _RESCORED_SHARE
    risk = expit(log_odds)
    # These are treated after their outcome, which must not take them out of the chart.
    rescued = occurred & ~treated
    return [
        Rows("predictions", pathway.model, everyone, 0, risk),
        Rows("predictions", pathway.model, everyone[rescored], 4 * _HOUR, risk[rescored]),
        Rows("treatments", pathway.treatment, everyone[treated], treated_at[treated]),
        Rows("outcomes", pathway.outcome, everyone[occurred], onset[occurred]),
        Rows("treatments", pathway.treatment, everyone[rescued], onset[rescued] + _HOUR),
    ]


def _rescored(
    pathway: Pathway, dates: Dates, admitted: Seconds, age: NDArray[np.int64], random: np.random.Generator
) -> list[Rows]:
    """Simulate stays in which treatment may come at any hour. Whoever has an onset is treated within one."""
    trust = dates.trust(admitted, *pathway.hourly_trust)
    by_age = _LOG_ODDS_PER_YEAR_OF_AGE * (age - _MEAN_AGE)
    level = -6.75 + by_age + np.log(pathway.decay) * dates.has_decayed(admitted)
    stays = RescoredWard(
        level, noise=0.6, trust=trust, going_home=0.02, every=pathway.hours_between_scores
    ).admit(random, len(admitted))
    # The ward's own scores have mean log odds of -2.4, and know nothing of age.
    risk = expit(logit(stays.risk) + by_age[stays.scored_stay] + pathway.mean_logit + 2.4)

    def coded(feed: Feed, code: str, hours: Floats) -> Rows:
        patients = np.flatnonzero(np.isfinite(hours))
        return Rows(feed, code, patients, np.ceil(hours[patients] * _HOUR))

    return [
        Rows("predictions", pathway.model, stays.scored_stay, stays.scored * _HOUR, risk),
        coded("treatments", pathway.treatment, np.minimum(stays.treated, stays.onset + 1)),
        coded("outcomes", pathway.outcome, stays.onset),
        coded("outcomes", _DISCHARGE, stays.discharged),
    ]
