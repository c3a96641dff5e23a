"""Who is treated, by risk band and over time, and the bands that this hides from the chart."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.fates import Fate
from calwatch.events.inputs import match_key
from calwatch.events.status import RiskBand, TreatedInterval
from calwatch.events.times import DAY, from_micros
from calwatch.findings.warnings import BlindSpot
from calwatch.monitoring.charting import Charting
from calwatch.monitoring.memory.upgraded import BeforeResults
from calwatch.results import Results
from calwatch.results.arms import Arm

# The edges of the bands are fixed, so that a band means the same on every day and for every model.
_EDGES = (0.0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0)
# Each band's name, and its lower and upper end. The two bands of labels come last.
_BANDS = (
    *((f"{100 * low:.0f}-{high:.0%}", low, high) for low, high in pairwise(_EDGES)),
    ("label 0", 0.0, 0.0),
    ("label 1", 1.0, 1.0),
)
_INNER_EDGES = np.array(_EDGES[1:-1])
# An episode is one cell: twice its band, plus one if it was treated.
_CELLS = 2 * len(_BANDS)

# An episode with one of these fates is known to have been treated, or to have gone untreated so far.
_COUNTED = (Fate.treated, Fate.monitored, Fate.incomplete, Fate.no_outcome, Fate.censored, Fate.open)

MAX_INTERVALS = 24
"""The most intervals of time for which shares are shown."""

# "Recent" is a band's last 200 episodes, as far as they are among the last 5,000 of all.
_RECENT_IN_BAND = 200
_RECENT = 5_000
# A band is a blind spot if this share of its recent episodes was treated, and it has at least this many.
_BLIND_SHARE = 0.95
_BLIND_EPISODES = 30
# A hold-out sees a band if this many of the hidden arm went untreated, among so many of its last episodes.
_FEWEST_HELD_OUT = 3
_RECENT_FOR_HOLD_OUT = 500

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class TreatedCounts:
    """Counts of the treated and the untreated by risk band, over a monitor's whole life."""

    days: int
    """The width of an interval, in days. It is the least power of 2 that gives few enough intervals."""
    intervals: Integers
    """The number since 1970 of each interval that has episodes, in order."""
    counts: Integers
    """The episodes by interval and band, and then by whether they were treated."""
    recent_times: Integers
    recent_cells: Integers
    """When each of the latest episodes was counted, and its cell."""
    recent_held_out: NDArray[np.bool_]
    """Whether each of those was in the hidden arm of a hold-out."""

    @classmethod
    def of(cls, rows: Results, charting: Charting, earlier: BeforeResults) -> Self:
        """Count the results, and add what an `earlier` release had counted before there were any."""
        seen = charting.treatment_seen(rows)
        is_counted = seen.is_known & np.isin(rows.fate, _COUNTED) & (seen.time > earlier.through)
        for name in charting.config.where:
            # Nobody can count as treated if it is unknown whether they are of the cohort.
            lacks_column = rows.covariate(match_key(name)).among([None])
            is_counted &= ~(lacks_column & np.isin(rows.fate, (Fate.incomplete, Fate.open)))
        label_band = len(_EDGES) - 1 + (seen.score > 0)
        band = np.where(rows.is_label, label_band, _INNER_EDGES.searchsorted(seen.score, "right"))
        cells = (2 * band + seen.is_treated)[is_counted]
        times = seen.time[is_counted]

        days, intervals, counts = _by_interval(times, cells, earlier)
        # The earlier release kept only the order of its latest episodes.
        earlier_cells = np.frombuffer(bytes.fromhex(earlier.recent), np.uint8)
        earlier_times = earlier.through - np.arange(len(earlier_cells))[::-1]
        times = np.concatenate([earlier_times, times])
        cells = np.concatenate([earlier_cells, cells])
        is_recent = among_latest(times, _RECENT)
        is_held_out = np.append(np.zeros(len(earlier_cells), np.bool_), (rows.arm == Arm.hidden)[is_counted])
        counts = counts.reshape(-1, len(_BANDS), 2)
        return cls(days, intervals, counts, times[is_recent], cells[is_recent], is_held_out[is_recent])

    @property
    def _bands_with_patients(self) -> list[int]:
        bands: list[int] = np.flatnonzero(self.counts.sum(axis=(0, 2))).tolist()
        return bands

    def bands(self, min_cell: int, settling_days: int) -> list[RiskBand]:
        """Return each band that has had patients, with the share of its recent episodes that were treated.

        Figures of fewer than `min_cell` episodes are left out. No band is called blind until the counts cover
        more than `settling_days`.
        """
        can_tell = len(self.intervals) * self.days > settling_days
        bands = []
        for band in self._bands_with_patients:
            in_band = self.recent_cells // 2 == band
            is_recent = among_latest(self.recent_times[in_band], max(_RECENT_IN_BAND, min_cell))
            treated = self.recent_cells[in_band][is_recent] % 2
            share = int(treated.sum()) / max(len(treated), 1)
            is_blind = can_tell and len(treated) >= _BLIND_EPISODES and share >= _BLIND_SHARE
            name, lower, upper = _BANDS[band]
            shown = len(treated) >= min_cell
            bands.append(
                RiskBand(
                    name=name,
                    lower=lower,
                    upper=upper,
                    episodes=len(treated) if shown else None,
                    share_treated=share if shown else None,
                    blind=is_blind and not self._is_seen_by_hold_out(in_band),
                )
            )
        return bands

    def _is_seen_by_hold_out(self, in_band: NDArray[np.bool_]) -> bool:
        """Tell whether a band's hidden arm goes untreated. It is like the rest, so it speaks for them."""
        is_recent = among_latest(self.recent_times[in_band], _RECENT_FOR_HOLD_OUT)
        treated = self.recent_cells[in_band][is_recent & self.recent_held_out[in_band]] % 2
        return bool(len(treated) - treated.sum() >= _FEWEST_HELD_OUT and treated.mean() < _BLIND_SHARE)

    def over_time(self, min_cell: int) -> list[TreatedInterval]:
        """Return each band's share treated in each interval, but for figures of under `min_cell` episodes."""
        shown = []
        by_interval = self.counts[:, self._bands_with_patients].tolist()
        for interval, counts in zip(self.intervals.tolist(), by_interval, strict=True):
            cells = [(untreated + treated, treated) for untreated, treated in counts]
            shown.append(
                TreatedInterval(
                    start=from_micros(interval * self.days * DAY),
                    end=from_micros((interval + 1) * self.days * DAY),
                    episodes=[total if total >= min_cell else None for total, _ in cells],
                    share_treated=[
                        treated / total if total >= min_cell else None for total, treated in cells
                    ],
                )
            )
        return shown


def blind_spots(bands: list[RiskBand]) -> list[BlindSpot]:
    """A warning for each band in which almost everyone is treated."""
    return [BlindSpot(band=band.name, least_share_treated=_BLIND_SHARE) for band in bands if band.blind]


def among_latest(times: Integers, count: int) -> NDArray[np.bool_]:
    """Mark the latest `count` of some times, and any that tie with them, so that their order cannot matter.

    >>> among_latest(np.array([3, 1, 2, 2]), 2).tolist()
    [True, False, True, True]
    """
    if len(times) <= count:
        return np.ones(len(times), np.bool_)
    is_among: NDArray[np.bool_] = times >= np.partition(times, -count)[-count]
    return is_among


def _by_interval(times: Integers, cells: Integers, earlier: BeforeResults) -> tuple[int, Integers, Integers]:
    """Count episodes by interval and cell. Returns the width in days, the intervals, and a row for each."""
    days = earlier.days
    keys, key_counts = np.unique(times // (days * DAY) * _CELLS + cells, return_counts=True)
    intervals = np.array([*(keys // _CELLS), *(number for number, _ in earlier.intervals)], np.int64)
    parts = np.zeros((len(intervals), _CELLS), np.int64)
    parts[np.arange(len(keys)), keys % _CELLS] = key_counts
    for row, (_, earlier_counts) in enumerate(earlier.intervals, len(keys)):
        parts[row] = earlier_counts

    while len(np.unique(intervals)) > MAX_INTERVALS:
        intervals //= 2
        days *= 2
    distinct, places = np.unique(intervals, return_inverse=True)
    counts = np.zeros((len(distinct), _CELLS), np.int64)
    np.add.at(counts, places, parts)
    return days, distinct, counts
