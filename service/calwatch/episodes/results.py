"""What the results of both kinds of follow-up share: who the episode was, its alerts, and any refusal."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import among, mix
from calwatch.episodes.fates import Fate
from calwatch.episodes.timeline import Indices, Times, starts_a_run
from calwatch.events.times import NEVER, SECOND
from calwatch.results.table import Results, Seconds

ChartKeys = NDArray[np.uint64]
"""For each of some episodes, a hash of the row in which a monitor is told its fate."""


def chart_keys(episodes: Episodes) -> ChartKeys:
    """Hash who and when each row is, and all by which a monitor may refuse it."""
    covariates = np.zeros(len(episodes), np.uint64)
    present = np.flatnonzero(episodes.covariates)
    covariates[present] = [zlib.crc32(text.encode()) for text in episodes.covariates[present]]
    risk = np.ascontiguousarray(episodes.risk).view(np.uint64)
    return mix(episodes.patient, episodes.time, risk, episodes.is_label, covariates)


@dataclass(frozen=True)
class JoinedResults:
    """Results as the join leaves them. The monitor may yet count some of the `monitored` as `incomplete`."""

    rows: Results
    keys: ChartKeys
    """They derive from pseudonyms, so they are never stored."""
    are_whole_windows: bool
    """Whether each episode is its own first window, so that a refusal hides how that ended."""

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        """Join one or more of one monitor's tables, end to end."""
        rows = Results.concat([part.rows for part in parts])
        return cls(rows, np.concatenate([part.keys for part in parts]), parts[0].are_whole_windows)

    def after_refusals(self, refused: Sequence[ChartKeys]) -> Results:
        """Return the rows with the fates that the monitor counted, given its `Progress.refused`."""
        rows = self.rows
        if not refused:
            return rows
        keys = np.sort(np.concatenate(refused))
        matches = np.flatnonzero(among(self.keys, keys) & (rows.fate == Fate.monitored))
        matches = matches[np.argsort(self.keys[matches], kind="stable")]
        # Two encounters' rows can share a key, and no more of them may change than were refused.
        matched = self.keys[matches]
        place = np.arange(len(matches)) - matched.searchsorted(matched)
        is_refused = np.zeros(len(rows), bool)
        is_refused[matches] = place < keys.searchsorted(matched, "right") - keys.searchsorted(matched)

        rows = replace(rows, fate=np.where(is_refused, np.uint8(Fate.incomplete), rows.fate))
        if not self.are_whole_windows:
            return rows
        return replace(
            rows,
            window_onset=rows.window_onset & ~is_refused,
            window_cut_short=rows.window_cut_short | is_refused,
        )


class Alerts(NamedTuple):
    """What the scores of each episode came to while it was at risk."""

    highest: NDArray[np.float64]
    number: Indices
    """How often the score rose to the threshold."""
    first: Times
    """When it first did, or `NEVER`."""


def count_alerts(
    risk: NDArray[np.float64], time: Times, is_flagged: NDArray[np.bool_], starts: Indices
) -> Alerts:
    """Sum up scores that are in order of episode and time. `starts` has the first row of each episode."""
    rises = is_flagged.copy()
    rises[1:] &= ~is_flagged[:-1]
    rises[starts] = is_flagged[starts]
    rows = np.flatnonzero(rises)
    episode = starts.searchsorted(rows, "right") - 1
    is_first = starts_a_run(episode)
    first = np.full(len(starts), NEVER)
    first[episode[is_first]] = time[rows[is_first]]
    return Alerts(np.maximum.reduceat(risk, starts), np.bincount(episode, minlength=len(starts)), first)


def flagged(
    risk: NDArray[np.float64], is_label: NDArray[np.bool_], threshold: float | NDArray[np.float64]
) -> NDArray[np.bool_]:
    """Mark the risks that reach the threshold, which may be NaN, and the labels of 1."""
    is_flagged: NDArray[np.bool_] = (risk >= threshold) | (is_label & (risk == 1))
    return is_flagged


def seconds_since(opened: Times, time: Times) -> Seconds:
    """Return the whole seconds from each opening to a time: 0 for an earlier one, and NaN for `NEVER`."""
    happened = time != NEVER
    elapsed = (np.where(happened, time, opened) - opened).clip(0) // SECOND
    return np.where(happened, elapsed, np.nan)
