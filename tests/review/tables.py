"""Simulated tables of results, each beside the table that there would have been had nobody been treated."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.coded import Coded
from calwatch.events.times import DAY, SECOND, to_micros
from calwatch.results import KeptResults, Results
from calwatch.results.bands import band_edges
from calwatch.review import Figures, review_monitor

START = to_micros(datetime(2024, 1, 1), UTC)
THRESHOLD = 0.2
HOURS = 48


def monitor(**settings) -> MonitorConfig:
    usual = {"name": "sepsis", "model": "sepsis", "grace": "1h", "threshold": THRESHOLD}
    return MonitorConfig.model_validate(
        usual | {"outcome": {"codes": ["sepsis"], "window": "48h"}} | settings
    )


def review(rows, every="quarter", zone=UTC, min_cell=10, days=(None, None), **settings):
    kept = rows if isinstance(rows, KeptResults) else KeptResults(rows)
    return review_monitor(kept, monitor(**settings), zone, min_cell, every, *days)


def whole(rows, **settings):
    """Return the figures of all the rows."""
    kept = rows if isinstance(rows, KeptResults) else KeptResults(rows)
    return Figures(kept, monitor(**settings), UTC, 10).of()


def openings(count, days=366):
    return START + np.arange(count) * (days * DAY // SECOND) // count * SECOND


def risks(rng, count):
    return expit(rng.normal(-2.2, 1.1, count))


def with_columns(rows, **columns):
    """Add covariates, each given as a value for every row."""
    coded = {name: Coded.of(np.asarray(cells, object).tolist()) for name, cells in columns.items()}
    return replace(rows, covariates={**rows.covariates, **coded})


def windows(risk, outcome, treated=False, days=366, **columns) -> Results:
    """Make rows of fixed follow-up, with one score each. A treatment prevents the outcome."""
    treated = np.broadcast_to(treated, len(risk))
    outcome = outcome & ~treated
    flagged = risk >= THRESHOLD
    usual = {
        "threshold": THRESHOLD,
        "alerts": flagged,
        "to_alert": np.where(flagged, 0, np.nan),
        "to_treatment": np.where(treated, 3600, np.nan),
        "to_onset": np.where(outcome, 7200, np.nan),
        "to_end": np.where(outcome, 7200, HOURS * 3600),
        "had_onset": outcome,
        "window_onset": outcome,
        "window_cut_short": treated,
    }
    fate = np.where(treated, Fate.treated, Fate.monitored)
    return Results.of(openings(len(risk), days), fate, risk, **usual | columns)


def stays(rng, count, rate=None, at_opening=0.0, days=366, through=None) -> Results:
    """Make rows of continuous follow-up, for stays that are scored each hour.

    `rate(risk, hours since the first alert)` gives the hourly rate of treatment, as `table[hour, stay]`.
    `at_opening` is the chance that a stay which opens flagged is treated at once. Treatment is drawn last,
    so the same seed gives the same patients whatever is done for them.
    """
    shocks = rng.standard_normal((HOURS, count))
    shocks[1:] *= np.sqrt(1 - 0.97**2)
    severity = lfilter([1], [1, -0.97], shocks, axis=0)
    risk = expit(-2.4 + 0.8 * severity)
    onset = _first_event(rng, np.exp(-6.2 + 1.1 * severity))
    end = np.minimum(onset, np.minimum(_first_event(rng, 0.03 * (severity < 0)), HOURS))

    hour = np.arange(HOURS)[:, None]
    is_high = risk >= THRESHOLD
    first_alert = np.where(is_high.any(axis=0), is_high.argmax(axis=0), np.inf)
    treatment = _first_event(rng, rate(risk, hour - first_alert)) if rate else np.full(count, np.inf)
    treatment[is_high[0] & (rng.random(count) < at_opening)] = 0

    opened = openings(count, days)
    so_far = np.inf if through is None else (through - opened) / SECOND / 3600
    stop = np.minimum(np.minimum(end, treatment), so_far)
    fate = np.select([stop == end, stop == treatment], [Fate.monitored, Fate.treated], Fate.open)
    had_onset = stop == onset
    is_scored = (hour < stop) | (hour == 0)
    band = band_edges(THRESHOLD).searchsorted(risk, "right")
    last = (is_scored.sum(axis=0) - 1, np.arange(count))
    in_force = (stop - hour).clip(0, 1)
    is_flagged = (is_high & is_scored).any(axis=0)
    return Results.of(
        opened,
        fate,
        risk[0],
        is_final=fate != Fate.open,
        highest_risk=(risk * is_scored).max(axis=0),
        threshold=THRESHOLD,
        alerts=((np.diff(is_high.astype(int), axis=0, prepend=0) > 0) & is_scored).sum(axis=0),
        to_alert=np.where(is_flagged, first_alert * 3600, np.nan),
        to_treatment=np.where(fate == Fate.treated, np.ceil(stop * 3600), np.nan),
        to_onset=np.where(had_onset, np.ceil(stop * 3600), np.nan),
        to_end=np.ceil(np.minimum(end, so_far) * 3600),
        had_onset=had_onset,
        predicted=(in_force * -np.log1p(-risk)).sum(axis=0) / HOURS,
        window_counts=fate != Fate.open,
        window_onset=had_onset,
        window_cut_short=fate == Fate.treated,
        window_followed=stop / HOURS,
        window_last_risk=risk[last],
        exposure=np.column_stack([np.ceil((in_force * (band == b)).sum(axis=0) * 3600) for b in range(6)]),
        last_band=band[last],
    )


def _first_event(rng, hazard):
    """Draw the hour of each stay's first event, given `hazard[hour, stay]`. It is infinite if none comes."""
    cumulative = hazard.cumsum(axis=0)
    needed = rng.exponential(size=hazard.shape[1])
    times = np.full(len(needed), np.inf)
    found = np.flatnonzero(cumulative[-1] > needed)
    hour = (cumulative[:, found] > needed[found]).argmax(axis=0)
    times[found] = hour + 1 - (cumulative[hour, found] - needed[found]) / hazard[hour, found]
    return times
