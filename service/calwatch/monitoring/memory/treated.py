"""Who is treated, by risk band and over time, and the bands that this hides from the chart."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Self

import numpy as np

from calwatch.episodes.episode import Episodes
from calwatch.episodes.fates import Fate
from calwatch.events.status import RiskBand, TreatedInterval
from calwatch.events.times import DAY, from_micros
from calwatch.findings.warnings import BlindSpot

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
# For each band, the cells of all the other bands.
_OTHER_CELLS = [bytes(cell for cell in range(_CELLS) if cell // 2 != band) for band in range(len(_BANDS))]

# By a fate's number, whether an episode with it is known to have gone untreated.
_UNTREATED = np.isin(np.arange(256), (Fate.monitored, Fate.incomplete, Fate.no_outcome, Fate.censored))

MAX_INTERVALS = 24
"""The most intervals of time for which shares are kept and shown."""

# "Recent" is a band's last 200 episodes, as far as they are among the last 5,000 of all.
_RECENT_IN_BAND = 200
_RECENT = 5_000
# A band is a blind spot if this share of its recent episodes was treated, and it has at least this many.
_BLIND_SHARE = 0.95
_BLIND_EPISODES = 30


@dataclass
class TreatedShares:
    """Counts of treated and untreated episodes by risk band. Its size does not grow with their number."""

    days: int = 1
    """The width of an interval, in days. It doubles whenever there would be too many."""
    intervals: dict[int, list[int]] = field(default_factory=dict)
    """The count in each cell, by the interval's number since 1970."""
    recent: bytes = b""
    """The cell of each recent episode, a byte each."""

    def __post_init__(self) -> None:
        # The figures of each interval that has not changed since they were last asked for.
        self._shown: dict[int, TreatedInterval] = {}
        # The bands that have had patients, in order.
        self._seen = sorted(
            {cell // 2 for counts in self.intervals.values() for cell in range(_CELLS) if counts[cell]}
        )

    def save(self) -> dict[str, Any]:
        return {"days": self.days, "intervals": sorted(self.intervals.items()), "recent": self.recent.hex()}

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        return cls(saved["days"], dict(saved["intervals"]), bytes.fromhex(saved["recent"]))

    def update(self, episodes: Episodes) -> None:
        """Count the episodes among these rows that are known to be treated or untreated."""
        treated = episodes.fate == Fate.treated.value
        counted = episodes.counted_for_treatment(treated | _UNTREATED[episodes.fate])
        label_band = len(_EDGES) - 1 + (episodes.risk > 0)
        risk_band = _INNER_EDGES.searchsorted(episodes.risk, "right")
        band = np.where(episodes.is_label, label_band, risk_band)
        cells = (2 * band + treated)[counted]
        self.recent = (self.recent + cells[-_RECENT:].astype(np.uint8).tobytes())[-_RECENT:]

        keys = episodes.time[counted] // (self.days * DAY) * _CELLS + cells
        for key, count in Counter(keys.tolist()).items():
            interval, cell = divmod(key, _CELLS)
            self.intervals.setdefault(interval, [0] * _CELLS)[cell] += count
            self._shown.pop(interval, None)
            if cell // 2 not in self._seen:
                self._seen = sorted([*self._seen, cell // 2])
                self._shown = {}
        while len(self.intervals) > MAX_INTERVALS:
            self._widen()

    def _widen(self) -> None:
        """Double the width of the intervals, by adding them together in pairs."""
        wider: dict[int, list[int]] = {}
        for interval, counts in self.intervals.items():
            so_far = wider.get(interval // 2, [0] * _CELLS)
            wider[interval // 2] = [a + b for a, b in zip(so_far, counts, strict=True)]
        self.days *= 2
        self.intervals = wider
        self._shown = {}

    def bands(self, min_cell: int, settling_days: int = 0) -> list[RiskBand]:
        """Return each band that has had patients, with the share of its recent episodes that were treated.

        Figures of fewer than `min_cell` episodes are left out. No band is called blind until the counts cover
        more than `settling_days`.
        """
        can_tell = len(self.intervals) * self.days > settling_days
        bands = []
        for band in self._seen:
            cells = self.recent.translate(None, _OTHER_CELLS[band])[-max(_RECENT_IN_BAND, min_cell) :]
            share = cells.count(2 * band + 1) / max(len(cells), 1)
            name, lower, upper = _BANDS[band]
            shown = len(cells) >= min_cell
            bands.append(
                RiskBand(
                    name=name,
                    lower=lower,
                    upper=upper,
                    episodes=len(cells) if shown else None,
                    share_treated=share if shown else None,
                    blind=can_tell and len(cells) >= _BLIND_EPISODES and share >= _BLIND_SHARE,
                )
            )
        return bands

    def over_time(self, min_cell: int) -> list[TreatedInterval]:
        """Return each band's share treated in each interval, but for figures of under `min_cell` episodes."""
        for interval in self.intervals.keys() - self._shown.keys():
            counts = self.intervals[interval]
            cells = [(counts[2 * band] + counts[2 * band + 1], counts[2 * band + 1]) for band in self._seen]
            self._shown[interval] = TreatedInterval(
                start=from_micros(interval * self.days * DAY),
                end=from_micros((interval + 1) * self.days * DAY),
                episodes=[total if total >= min_cell else None for total, _ in cells],
                share_treated=[treated / total if total >= min_cell else None for total, treated in cells],
            )
        return [self._shown[interval] for interval in sorted(self._shown)]


def blind_spots(bands: list[RiskBand]) -> list[BlindSpot]:
    """A warning for each band in which almost everyone is treated."""
    return [BlindSpot(band=band.name, least_share_treated=_BLIND_SHARE) for band in bands if band.blind]
