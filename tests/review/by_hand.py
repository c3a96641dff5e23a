"""The episodes of `years.py`, worked out from its events by the manual's rules, one patient at a time.

It uses nothing of calwatch, so that a fault in the join cannot hide in both.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from tests.review.years import END, THRESHOLD, ZONE

_WINDOW = timedelta(hours=48)
_TREATMENT_WINDOW = timedelta(hours=12)
_TREATMENT_LOOKBACK = timedelta(hours=6)
_OUTCOME_LOOKBACK = timedelta(hours=12)
_GRACE = timedelta(hours=12)
_BATCH = timedelta(days=10)
_NEVER = datetime(9999, 1, 1, tzinfo=UTC)

FIXED_THROUGH = END - _GRACE - _WINDOW
"""Under fixed follow-up, the episodes that opened by this time have closed."""
CONTINUOUS_THROUGH = END - _GRACE - (END - _GRACE - datetime(1970, 1, 1, tzinfo=UTC)) % _BATCH
"""Under continuous follow-up, the time at risk up to this time has been charted."""


@dataclass
class Chart:
    """All that is recorded of one patient, in time order."""

    scores: list = field(default_factory=list)
    antibiotics: list = field(default_factory=list)
    sepsis: list = field(default_factory=list)
    discharge: list = field(default_factory=list)


@dataclass
class Episode:
    """What a review needs to know of one episode."""

    day: date
    version: str | None
    groups: dict
    fate: str
    first_risk: float
    highest_risk: float
    alerts: int
    days_at_risk: float
    is_treated_after_alert: bool
    is_case: bool
    """Whether it is monitored, and had the outcome."""
    lead_hours: float | None
    """The time from the first alert to the onset, for a case that was flagged."""
    predicted: float
    window_has_ended: bool
    is_case_in_window: bool


def episodes(events, follow_up):
    """Return every episode of the monitor `fixed` or `continuous`."""
    charts = defaultdict(Chart)
    for feed, record in events:
        time = datetime.fromisoformat(record["time"])
        if feed == "predictions":
            charts[record["patient_id"]].scores.append(record | {"time": time})
        else:
            getattr(charts[record["patient_id"]], record["code"]).append(time)
    follow = {"fixed": _fixed, "continuous": _continuous}[follow_up]
    return [episode for chart in charts.values() for episode in follow(chart)]


def _fixed(chart):
    """Yield a patient's episodes, each of which lasts for one window from its first score."""
    end = None
    for first in chart.scores:
        opened = first["time"]
        if end and opened <= end:
            continue
        end = opened + _WINDOW
        if opened > FIXED_THROUGH:
            return
        left = min(end, _first(chart.discharge, opened, end))
        onset = _first(chart.sepsis, opened - _OUTCOME_LOOKBACK, left)
        last_dose = min(opened + _TREATMENT_WINDOW, onset, left)
        dose = _first(chart.antibiotics, opened - _TREATMENT_LOOKBACK, last_dose)
        if first.get("used_for_training"):
            fate = "training"
        elif onset < opened:
            fate = "early_outcome"
        elif dose < _NEVER:
            fate = "treated"
        else:
            fate = "monitored"
        episode = _episode(chart, first, fate, min(onset, dose, left), onset, dose)
        episode.predicted = first["risk"] if fate == "monitored" else 0
        yield episode


def _continuous(chart):
    """Yield a patient's episodes, each of which lasts until a window has passed with no score."""
    runs = []
    for score in chart.scores:
        if not runs or score["time"] > runs[-1][-1]["time"] + _WINDOW:
            runs.append([])
        runs[-1].append(score)
    for scores in runs:
        opened = scores[0]["time"]
        if opened > CONTINUOUS_THROUGH:
            return
        end = scores[-1]["time"] + _WINDOW
        onset = _first(chart.sepsis, opened - _OUTCOME_LOOKBACK, end)
        dose = _first(chart.antibiotics, opened - _TREATMENT_LOOKBACK, end)
        set_aside = [score["time"] for score in scores if score.get("used_for_training")]
        # Of several that come at one time, the earliest in this list decides.
        stops = [
            (opened if opened in set_aside else _NEVER, "training"),
            (opened if onset < opened else _NEVER, "early_outcome"),
            (dose, "treated"),
            (min(onset, _first(chart.discharge, opened, end)), "monitored"),
            (min(set_aside, default=_NEVER), "training"),
            (end, "monitored"),
            (CONTINUOUS_THROUGH, "open"),
        ]
        stop, fate = min(stops, key=lambda entry: max(entry[0], opened))
        episode = _episode(chart, scores[0], fate, stop, onset, dose)
        times = [min(score["time"], stop) for score in scores] + [stop]
        for score, (start, until) in zip(scores, pairwise(times), strict=True):
            episode.predicted -= math.log(1 - score["risk"]) * ((until - start) / _WINDOW)
        episode.window_has_ended = opened + _WINDOW <= CONTINUOUS_THROUGH
        yield episode


def _first(times, start, end):
    """Return the first of some times from `start` to `end`, both included."""
    return min((time for time in times if start <= time <= end), default=_NEVER)


def _episode(chart, first, fate, stop, onset, dose):
    """Describe the episode that opens with the score `first`, and is at risk until `stop`."""
    opened = first["time"]
    # A score that comes with the dose may have prompted it. One that comes with the onset is too late.
    prompted = stop if fate == "treated" else None
    later = [score for score in chart.scores if score["time"] > opened]
    scores = [first, *(score for score in later if score["time"] < stop or score["time"] == prompted)]
    is_above = [score["risk"] >= THRESHOLD for score in scores]
    alert_times = [
        score["time"]
        for score, (was, now) in zip(scores, pairwise([False, *is_above]), strict=True)
        if now and not was
    ]
    is_case = fate == "monitored" and onset == stop
    return Episode(
        day=opened.astimezone(ZoneInfo(ZONE)).date(),
        version=first.get("model_version"),
        groups={name: value.lower() for name, value in first["covariates"].items()},
        fate=fate,
        first_risk=first["risk"],
        highest_risk=max(score["risk"] for score in scores),
        alerts=len(alert_times),
        days_at_risk=max(stop - opened, timedelta(0)) / timedelta(days=1),
        is_treated_after_alert=fate == "treated" and bool(alert_times) and dose >= alert_times[0],
        is_case=is_case,
        lead_hours=(onset - alert_times[0]) / timedelta(hours=1) if is_case and alert_times else None,
        predicted=0,
        window_has_ended=True,
        is_case_in_window=is_case and onset <= opened + _WINDOW,
    )
