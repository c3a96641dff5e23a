"""A hospital with one sound model, and the records that its three feeds send while nothing is broken.

A fifth of the patients are treated, and about a tenth have the outcome.

>>> history = SendingHospital(patients=20).draw(np.random.default_rng(0), days=7)
>>> feed, record = history.arriving(0, 1)[0]
>>> feed, sorted(record)
('predictions', ['model', 'patient_id', 'producer', 'risk', 'time'])
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import FEEDS, Feed
from calwatch.simulation.feeds.history import FeedHistory, PatientTruth
from calwatch.simulation.feeds.records import (
    CODES,
    DISCHARGE,
    HEARTBEAT,
    MODEL,
    OTHER_CODES,
    OUTCOME,
    TREATMENT,
    Records,
    make_records,
)
from calwatch.simulation.ordinary import YEAR, OrdinaryPatients, Shift

_UNTREATED_SHARE = 0.8
_TREATMENT_HOURS = 6
_ARRIVES_WITHIN_HOURS = 0.5
_HOLIDAYS = (0, 14, 88, 91, 147, 185, 245, 332, 333, 358, 359, 360)
"""Days of the year. They make some long weekends, and a Christmas of three days."""


def is_holiday(day: NDArray[Any]) -> NDArray[np.bool_]:
    """Mark the times that fall on a public holiday."""
    return np.isin(np.floor(day) % YEAR, _HOLIDAYS)


def is_day_off(day: NDArray[Any]) -> NDArray[np.bool_]:
    """Mark the times that fall on a weekend or a public holiday."""
    marks: NDArray[np.bool_] = (day % 7 >= 5) | is_holiday(day)
    return marks


@dataclass(frozen=True)
class SendingHospital:
    """A hospital's size and ways of working. Each record arrives within half an hour of its event."""

    patients: float = 200
    """The mean number of admissions on a working day."""
    day_off_volume: float = 1
    """The admissions on a day of the weekend or a holiday, as a share of those on a working day."""
    trend: Callable[[Floats], Floats] = np.ones_like
    """Gives what multiplies the admissions on each day, for growth, seasons or a closure."""
    producers: tuple[str, ...] = ("north",)
    """They share the patients equally. With none, the records name no producer."""
    other_codes: float = 0
    """The mean number of records that no monitor lists, for each patient, on treatments and on outcomes."""
    heartbeat_hours: float | None = None
    """The time between each producer's heartbeats on each feed. By default there are none."""
    bad_share: float = 0
    """The steady share of each feed's events that have a blank time."""
    window_days: int = 2
    """The outcome window, which is also the length of a stay."""
    is_rescored: bool = False
    """Whether a stay has three scores and a discharge, so that its monitor has continuous follow-up."""
    says_when_recorded: bool = False
    """Whether each record has its time of arrival as its `recorded_at`."""
    grace: str = "12h"
    chart: dict[str, Any] = field(default_factory=lambda: {"baseline": "21d", "wander": 0, "seasonal": False})
    """The monitor's `chart`. This one is live after three weeks, and pages sooner than calwatch's default."""

    def monitor(self) -> dict[str, Any]:
        """Return the settings of the monitor that watches the hospital's model."""
        return {
            "name": MODEL,
            "model": MODEL,
            "owner": "the sepsis committee",
            "treatment": {
                "codes": [TREATMENT],
                "window": None if self.is_rescored else f"{_TREATMENT_HOURS}h",
            },
            "outcome": {
                "codes": [OUTCOME],
                "window": f"{self.window_days}d",
                "until": [DISCHARGE] if self.is_rescored else [],
            },
            "grace": self.grace,
            "chart": self.chart,
        }

    def draw(self, rng: np.random.Generator, days: int, *changes: Shift) -> FeedHistory:
        """Draw so many days. `changes`, such as `step(30, odds=0.5)`, are real ones in the patients' odds.

        Generators in the same state give the same patients and scores, whatever the changes.
        """
        day = np.arange(days, dtype=np.float64)
        volume = self.patients * np.where(is_day_off(day), self.day_off_volume, 1) * self.trend(day)
        rules = Rules.of(MonitorConfig.model_validate(self.monitor()))
        patients = OrdinaryPatients.draw(rng, _UNTREATED_SHARE * volume, rules).shifted(*changes)
        stays = patients.stays(24 * self.window_days)
        admitted = patients.admitted
        count = len(admitted)
        producer = rng.integers(len(self.producers) or 1, size=count)

        onset = stays.onset
        treated = np.where(stays.treated < onset, stays.treated, np.inf)
        if not self.is_rescored:
            # As in the paper, every dose is given within the treatment window, and every onset comes later.
            treated += rng.random(count) * (_TREATMENT_HOURS - 1)
            onset = _TREATMENT_HOURS + onset * (1 - _TREATMENT_HOURS / (24 * self.window_days))
        risk = stays.risk.round(6)
        first_risk = risk[stays.scored == 0]
        truth = PatientTruth(admitted, first_risk, admitted + treated / 24, admitted + onset / 24)

        def coded(feed: Feed, code: str, time: Floats) -> Records:
            patient = np.flatnonzero(np.isfinite(time))
            return make_records(feed, code, time[patient], patient=patient)

        scored = admitted[stays.scored_stay] + stays.scored / 24
        parts = [
            make_records("predictions", MODEL, scored, patient=stays.scored_stay, risk=risk),
            coded("treatments", TREATMENT, truth.treated),
            coded("outcomes", OUTCOME, truth.onset),
            self._unlisted(rng, "treatments", admitted),
            self._unlisted(rng, "outcomes", admitted),
        ]
        if self.is_rescored:
            parts.append(coded("outcomes", DISCHARGE, admitted + stays.discharged / 24))
        events = np.concatenate(parts)
        events["producer"] = producer[events["patient"]]
        events["arrival"] += rng.random(len(events)) * _ARRIVES_WITHIN_HOURS / 24
        events["has_blank_time"] = rng.random(len(events)) < self.bad_share
        records = np.concatenate([events, *self._heartbeats(days)])
        return FeedHistory(records, truth, days, self.producers, self.says_when_recorded)

    def _unlisted(self, rng: np.random.Generator, feed: Feed, admitted: Floats) -> Records:
        """Draw a feed's records with other codes, at any time in each stay."""
        patient = np.arange(len(admitted)).repeat(rng.poisson(self.other_codes, len(admitted)))
        time = admitted[patient] + self.window_days * rng.random(len(patient))
        records = make_records(feed, OTHER_CODES[0], time, patient=patient)
        records["code"] = rng.choice([CODES.index(code) for code in OTHER_CODES], len(records))
        return records

    def _heartbeats(self, days: int) -> list[Records]:
        """Make the heartbeats. Each is sent once all the events before its time have arrived."""
        if self.heartbeat_hours is None:
            return []
        time = np.arange(0, days, self.heartbeat_hours / 24)
        return [
            make_records(feed, HEARTBEAT, time, producer=producer, arrival=time + _ARRIVES_WITHIN_HOURS / 24)
            for feed in FEEDS
            for producer in range(len(self.producers) or 1)
        ]
