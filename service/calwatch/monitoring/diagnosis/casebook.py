"""The episodes that a diagnosis reads, with the outcomes that were known of them at one time."""

from dataclasses import dataclass, replace
from datetime import date, timedelta, tzinfo
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.risks import bounded
from calwatch.events.times import LONG_AGO, MINUTE, NEVER, SECOND, micros
from calwatch.results import KeptResults, Results
from calwatch.review.follow_up import follows_stays
from calwatch.review.groups import meeting
from calwatch.review.periods import day_of, start_of
from calwatch.review.tallies import Mask

SCORE_STEP = 0.05
SCORE_GRID: Floats = np.arange(-200, 201, dtype=np.float64) * SCORE_STEP
"""The log odds to which first scores are rounded, so that a fit costs the same for any number of episodes."""

# A label stands on the grid as this risk or its complement. Any two points would do, since a slope is fitted.
_RISK_OF_LABEL_0 = 0.1
_ROUNDS_FOR_LABELS = 20
# Sums of whole numbers of so small a part are exact, and so do not depend on the order of the rows.
_PARTS = 2**24


@dataclass(frozen=True)
class Casebook:
    """A monitor's episodes in the order of their opening. Each array has an entry for each of them."""

    kept: KeptResults
    monitor: MonitorConfig
    first_day: date
    day: NDArray[np.intp]
    """The local day of its opening, counted from `first_day`."""
    cases: Floats
    """It is 1 if the outcome began under standard care."""
    amount: Floats
    """How much of it was seen under standard care. That is 1 or 0 under fixed follow-up. Under continuous
    follow-up it is the onsets that its scores imply for all its charted time at risk."""
    score: NDArray[np.intp]
    """The place of its first score in `SCORE_GRID`."""
    has_labels: bool

    @classmethod
    def of(
        cls, kept: KeptResults, monitor: MonitorConfig, zone: tzinfo, start: int, through: int | None
    ) -> Self | None:
        """Take the episodes that opened from `start` through `through`. Returns None if there are none."""
        rows = kept.rows
        is_wanted = (rows.opened >= start) & (rows.opened <= (NEVER if through is None else through))
        # The fate of a stay may not be known yet, so its first score says whether it is of the cohort.
        is_wanted &= meeting(rows, monitor.where) & ~np.isnan(rows.first_risk)
        if not follows_stays(monitor):
            is_wanted &= rows.fate != Fate.ineligible
        wanted = np.flatnonzero(is_wanted)
        if not len(wanted):
            return None
        if len(wanted) < len(rows) or (np.diff(rows.opened) < 0).any():
            rows = rows[wanted[np.argsort(rows.opened[wanted], kind="stable")]]
        known_through = kept.through
        if through is not None and not LONG_AGO < kept.through < through:
            known_through = through
        kept = replace(kept, rows=rows, through=known_through)

        is_label = rows.is_label | np.isin(rows.first_risk, (0, 1)).all()
        has_labels = bool(is_label[-1])
        # Outcomes that were defined otherwise, or set against another kind of score, cannot be compared.
        is_comparable = (kept.changes_since() == 0) & (is_label == has_labels)
        cases, amount = _outcomes(rows, monitor, through, is_comparable, has_labels)
        risk = rows.first_risk.clip(_RISK_OF_LABEL_0, 1 - _RISK_OF_LABEL_0) if has_labels else rows.first_risk
        steps = (logit(bounded(risk)) - SCORE_GRID[0]) / SCORE_STEP
        score = np.rint(steps).clip(0, len(SCORE_GRID) - 1).astype(np.intp)

        first_day = day_of(rows.opened[0], zone)
        days = (day_of(rows.opened[-1], zone) - first_day).days + 1
        midnights = [start_of(first_day + timedelta(number), zone) for number in range(1, days)]
        firsts = rows.opened.searchsorted(np.array(midnights, np.int64))
        day = np.arange(days).repeat(np.diff(firsts, prepend=0, append=len(rows)))
        return cls(kept, monitor, first_day, day, cases, exact(amount), score, has_labels)

    def __len__(self) -> int:
        return len(self.day)

    @property
    def days(self) -> int:
        """The number of days from the first opening to the last, both included."""
        return int(self.day[-1]) + 1

    def date_of(self, day: int | np.intp) -> date:
        """Return the date of one of the days."""
        return self.first_day + timedelta(int(day))

    def first_row(self, day: int) -> int:
        """Return the number of episodes that opened before a day."""
        return int(self.day.searchsorted(day))

    def by_day(self, values: Floats | Mask) -> Floats:
        """Add up a value of each episode by the day of its opening."""
        firsts = self.day.searchsorted(np.arange(self.days))
        has_episodes = np.diff(firsts, append=len(self)) > 0
        sums: Floats = np.add.reduceat(values, firsts, dtype=np.float64) * has_episodes
        return sums


def exact(values: Floats) -> Floats:
    """Round values so that they add up to the same in any order."""
    return np.rint(values * _PARTS) / _PARTS


def _outcomes(
    rows: Results, monitor: MonitorConfig, through: int | None, is_counted: Mask, has_labels: bool
) -> tuple[Floats, Floats]:
    """Return each episode's `cases` and `amount`, which are 0 unless it `is_counted`."""
    is_monitored = rows.fate == Fate.monitored
    is_case = is_monitored & rows.had_onset
    if not follows_stays(monitor):
        return (is_case & is_counted).astype(np.float64), (is_monitored & is_counted).astype(np.float64)

    window = micros(monitor.outcome.window) / SECOND
    at_risk = rows.exposure @ np.ones(rows.exposure.shape[1])
    predicted = rows.predicted
    if through is not None:
        # Stored times are rounded, so a stay that seems to stop in the last minute may not have.
        so_far = (through - MINUTE - rows.opened) / SECOND
        is_running = at_risk > so_far
        at_risk = np.where(is_running, so_far.clip(0), at_risk)
        predicted = np.where(is_running, _predicted_so_far(rows, at_risk / window, monitor), predicted)
        is_case &= ~is_running
    is_counted = is_counted & (at_risk > 0) & ~np.isnan(predicted)
    cases = (is_case & is_counted).astype(np.float64)
    predicted = np.where(is_counted, predicted, 0)
    if has_labels:
        unflagged = (np.where(is_counted, at_risk / window, 0) - predicted).clip(0)
        predicted = _implied_by_labels(cases, exact(predicted), exact(unflagged))
    return cases * (predicted > 0), predicted


def _predicted_so_far(rows: Results, windows: Floats, monitor: MonitorConfig) -> Floats:
    """Estimate the onsets that were predicted for the first so many windows of each stay.

    A row's own sum runs on to whenever it was made. So this goes by the two scores that no later row changes:
    the first, and once the first window has passed, the one that ended it.
    """
    first, last = (
        np.where(rows.is_label, risk, -np.log1p(-bounded(risk)))
        for risk in (rows.first_risk, rows.window_last_risk)
    )
    uncharted = monitor.outcome.starts / monitor.outcome.window
    beyond_the_first = (first + last) / 2 * (1 - uncharted) + last * (windows - 1)
    predicted: Floats = np.where(windows > 1, beyond_the_first, first * (windows - uncharted).clip(0))
    return predicted


def _implied_by_labels(cases: Floats, flagged: Floats, unflagged: Floats) -> Floats:
    """Return the onsets that some time under each label implies, with the two rates fitted by EM."""
    times = np.array([flagged, unflagged])
    totals = times.sum(axis=1).clip(1e-9)
    of_cases = times[:, (cases > 0) & (flagged + unflagged > 0)]
    rates = np.ones(2)
    for _ in range(_ROUNDS_FOR_LABELS):
        rates = (0.5 + rates * exact(of_cases / (rates @ of_cases)).sum(axis=1)) / (totals + 1)
    implied: Floats = rates[0] * flagged + rates[1] * unflagged
    return implied
