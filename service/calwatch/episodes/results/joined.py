"""Results on their way from the join, and how the episodes that a monitor refuses are found among them."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import among, mix
from calwatch.episodes.fates import Fate
from calwatch.results.table import Results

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
