"""What a continuously followed episode's scores add up to, for its result.

A snapshot keeps the tally of the scores that it replaces. Every sum is of whole numbers, so that resuming
from a snapshot gives the very same result.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.continuous.following import Cause, Following
from calwatch.episodes.results.sums import count_alerts, flagged
from calwatch.episodes.timeline import Indices, Times, not_before, ranges
from calwatch.events.columns import Columns
from calwatch.events.risks import HIGHEST_RISK
from calwatch.events.times import NEVER
from calwatch.results.bands import band_edges
from calwatch.results.table import BANDS

Floats = NDArray[np.float64]

PARTS_OF_AN_ONSET = 2**32
"""Predicted onsets are summed as whole numbers of this part of one."""


@dataclass(frozen=True)
class Tallies(Columns):
    """A row for each of some episodes. A snapshot stores a row as a list, so the order cannot change."""

    threshold: Floats
    """The threshold by which alerts and bands are counted, or NaN. Once it is in a snapshot, it stays."""
    first_is_label: Floats
    """It is 1 if the first score is a label."""
    highest: Floats
    """It is NaN, as are `predicted` and `exposure`, after a snapshot that had no tally."""
    alerts: Floats
    to_alert: Floats
    """The microseconds from the opening to the first alert, or NaN."""
    treated_ahead: Floats
    """If a treatment in the lookback stopped it, the microseconds from that to the opening. Otherwise 0."""
    last_risk: Floats
    """The latest of the scores that are tallied."""
    window_last_risk: Floats
    """The score in force as the first window ended or, if it has not, so far."""
    predicted: Floats
    """The onsets that the scores imply for the charted time at risk, in `PARTS_OF_AN_ONSET`."""
    exposure: Floats
    """The microseconds at risk in each band: `exposure[row, band]`."""

    @classmethod
    def from_lists(cls, rows: list[list[float]]) -> Self:
        """Read one or more rows as `to_lists` gave them."""
        table = np.array(rows, np.float64)
        columns = [*table[:, :-BANDS].T, table[:, -BANDS:]]
        return cls(*columns)

    def to_lists(self) -> list[list[float]]:
        rows: list[list[float]] = np.column_stack(list(vars(self).values())).tolist()
        return rows


def tally(following: Following, episodes: Indices, through: Times) -> Tallies:
    """Tally each of these episodes from its opening up to a time, or until follow-up stops if that is sooner.

    No time may be before that of the latest score which the episode's snapshot covers.
    """
    resumed = np.flatnonzero(following.resumes[episodes])
    stored = [following.scores.snapshots[episode].tally for episode in episodes[resumed].tolist()]
    has_tally = np.array([row is not None for row in stored], bool)
    continued = resumed[has_tally]
    untallied = resumed[~has_tally]

    threshold = np.full(len(episodes), following.rules.threshold)
    if not len(continued):
        return _of_held_scores(following, episodes, through, threshold, untallied)
    earlier = Tallies.from_lists([row for row in stored if row is not None])
    threshold[continued] = earlier.threshold
    tallies = _of_held_scores(following, episodes, through, threshold, untallied)

    # The first held row is the score that was in force at the snapshot, and has been counted already.
    scores = following.scores.facts
    row = following.scores.first[episodes[continued]]
    was_flagged = flagged(scores.value[row], scores.is_label[row], earlier.threshold)
    window_end = np.minimum(following.first_window_end[episodes], through)[continued]
    had_ended = window_end <= scores.time[row]
    had_stopped = following.stop[episodes[continued]] <= scores.time[row]
    tallies.last_risk[continued[had_stopped]] = earlier.last_risk[had_stopped]
    tallies.treated_ahead[continued] = earlier.treated_ahead
    tallies.first_is_label[continued] = earlier.first_is_label
    tallies.highest[continued] = np.maximum(tallies.highest[continued], earlier.highest)
    tallies.alerts[continued] += earlier.alerts - was_flagged
    tallies.to_alert[continued] = np.fmin(tallies.to_alert[continued], earlier.to_alert)
    tallies.window_last_risk[continued[had_ended]] = earlier.window_last_risk[had_ended]
    tallies.predicted[continued] += earlier.predicted
    tallies.exposure[continued] += earlier.exposure
    return tallies


def _of_held_scores(
    following: Following, episodes: Indices, through: Times, threshold: Floats, untallied: Indices
) -> Tallies:
    """Tally the scores that no snapshot has replaced, as if they were each episode's only ones.

    `untallied` has the places of the episodes whose earlier scores are lost, so that their sums are unknown.
    """
    rules = following.rules
    scores = following.scores
    first = scores.first[episodes]
    # A score at the instant of the treatment is taken to have prompted it, though it is never in force.
    scored_before = following.stop[episodes] + (following.cause[episodes] == Cause.treatment)
    last = scores.in_force(episodes, np.minimum(scored_before, through + 1))
    place, rows = ranges(first, last + 1)
    counts = last + 1 - first
    starts = counts.cumsum() - counts
    risk = scores.facts.value[rows]
    is_label = scores.facts.is_label[rows]
    opened = following.opened[episodes]

    # Each score is in force until the next, and the last until the tally ends.
    start = scores.facts.time[rows]
    finish = np.roll(start, -1)
    finish[starts + counts - 1] = np.minimum(following.stop[episodes], through)
    at_risk = (finish - start).clip(0)
    cells = place * BANDS + _bands(risk, threshold, counts)
    exposure = np.bincount(cells, at_risk, len(episodes) * BANDS).astype(np.float64).reshape(-1, BANDS)

    charted = at_risk
    if rules.outcome_starts:
        charted = (finish - np.maximum(start, opened[place] + rules.outcome_starts)).clip(0)
    if rules.covariates:
        charted = charted * following.is_chartable(rows)
    hazard = np.where(is_label, risk, -np.log1p(-risk.clip(max=HIGHEST_RISK)))
    predicted = np.add.reduceat(np.rint(hazard * charted * (PARTS_OF_AN_ONSET / rules.window)), starts)

    alerts = count_alerts(risk, start, flagged(risk, is_label, threshold.repeat(counts)), starts)
    for sums in (alerts.highest, predicted, exposure):
        sums[untallied] = np.nan
    window_end = np.minimum(following.first_window_end[episodes], through)
    return Tallies(
        threshold=threshold,
        first_is_label=is_label[starts].astype(np.float64),
        highest=alerts.highest,
        alerts=alerts.number.astype(np.float64),
        to_alert=np.where(alerts.first == NEVER, np.nan, alerts.first - opened),
        treated_ahead=_treated_ahead(following)[episodes],
        last_risk=scores.facts.value[last],
        window_last_risk=scores.facts.value[scores.in_force(episodes, window_end)],
        predicted=predicted,
        exposure=exposure,
    )


def _treated_ahead(following: Following) -> Floats:
    """Return `Tallies.treated_ahead` for every episode."""
    doses = following.doses[following.doses.number == following.rules.monitor.treatment.min_count]
    opened = following.opened[doses.episode]
    ahead = np.zeros(len(following.opened))
    ahead[doses.episode] = (opened - not_before(opened, doses.time, doses.last)).clip(0)
    return np.where(following.stop == following.opened, ahead, 0)


def bands_of(risk: Floats, threshold: Floats) -> NDArray[np.uint8]:
    """Return the band of each risk, under its own threshold."""
    return _bands(risk, threshold, np.ones(len(risk), np.intp))


def _bands(risk: Floats, threshold: Floats, counts: Indices) -> NDArray[np.uint8]:
    """Return the band of each risk. Each threshold holds for the next `counts` of them."""
    bands = np.zeros(len(risk), np.uint8)
    thresholds, which = np.unique(threshold, return_inverse=True)
    for number, value in enumerate(thresholds.tolist()):
        applies = (which == number).repeat(counts)
        for edge in band_edges(value):
            bands += applies & (risk >= edge)
    return bands
