"""Who is treated, by risk band and over time, and the bands that this hides from the chart."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Self

import numpy as np

from calwatch.episodes.episode import Episodes, Mark
from calwatch.episodes.fates import Fate
from calwatch.events.status import RiskBand, TreatedInterval
from calwatch.events.times import DAY, from_micros
from calwatch.findings.warnings import BlindSpot

# Fixed, so that a band means the same on every day and for every model.
_EDGES = (0.0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0)
_BANDS = (
    *((f"{100 * a:.0f}-{b:.0%}", a, b) for a, b in pairwise(_EDGES)),
    ("label 0", 0.0, 0.0),
    ("label 1", 1.0, 1.0),
)
_INNER_EDGES = np.array(_EDGES[1:-1])
# An episode is one cell: twice its band, plus one if it was treated.
_CELLS = 2 * len(_BANDS)
_OTHER_CELLS = [bytes(cell for cell in range(_CELLS) if cell // 2 != band) for band in range(len(_BANDS))]

_UNTREATED = np.isin(np.arange(256), (Fate.monitored, Fate.incomplete, Fate.no_outcome, Fate.censored))

MAX_INTERVALS = 24
# "Recent" is a band's last 200 episodes, as far as they are among the last 5,000 of all.
_RECENT_IN_BAND, _RECENT = 200, 5_000
_BLIND_SHARE, _BLIND_EPISODES = 0.95, 30
_SETTLING_DAYS = 10


@dataclass
class TreatedShares:
    """Counts of treated and untreated episodes. Its size does not grow with them."""

    days: int = 1
    """The width of an interval. It doubles whenever there would be too many."""
    intervals: dict[int, list[int]] = field(default_factory=dict)
    """The count in each cell, by the interval's number since 1970."""
    recent: bytes = b""
    """The cell of each recent episode."""

    def __post_init__(self) -> None:
        self._shown: dict[int, TreatedInterval] = {}
        self._seen = sorted(
            {cell // 2 for counts in self.intervals.values() for cell in range(_CELLS) if counts[cell]}
        )

    def save(self) -> dict[str, Any]:
        return {"days": self.days, "intervals": sorted(self.intervals.items()), "recent": self.recent.hex()}

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        return cls(saved["days"], dict(saved["intervals"]), bytes.fromhex(saved["recent"]))

    def update(self, episodes: Episodes) -> None:
        treated = episodes.fate == Fate.treated.value
        counted = treated | _UNTREATED[episodes.fate]
        # A long follow-up counts as untreated after a week. Were it to wait for its end, only those who had
        # been treated or had died would be counted for most of a long window.
        counted = (counted & (episodes.marks != Mark.after_first_week)) | (episodes.marks == Mark.first_week)
        of_label = len(_EDGES) - 1 + (episodes.risk > 0)
        band = np.where(episodes.is_label, of_label, _INNER_EDGES.searchsorted(episodes.risk, "right"))
        cells = (2 * band + treated)[counted]
        self.recent = (self.recent + cells[-_RECENT:].astype(np.uint8).tobytes())[-_RECENT:]

        keys = episodes.time[counted] // (self.days * DAY) * _CELLS + cells
        for key, count in Counter(keys.tolist()).items():
            interval, cell = divmod(key, _CELLS)
            self.intervals.setdefault(interval, [0] * _CELLS)[cell] += count
            self._shown.pop(interval, None)
            if cell // 2 not in self._seen:
                self._seen, self._shown = sorted([*self._seen, cell // 2]), {}
        while len(self.intervals) > MAX_INTERVALS:
            self._widen()

    def _widen(self) -> None:
        wider: dict[int, list[int]] = {}
        for interval, counts in self.intervals.items():
            so_far = wider.get(interval // 2, [0] * _CELLS)
            wider[interval // 2] = [a + b for a, b in zip(so_far, counts, strict=True)]
        self.days, self.intervals, self._shown = 2 * self.days, wider, {}

    def bands(self, min_cell: int, *, continuous: bool = False) -> list[RiskBand]:
        """Each band that has had patients, with its recent share treated."""
        # Continuous follow-up counts the treated up to a week sooner than the rest, so at first they are all.
        can_tell = not continuous or len(self.intervals) * self.days > _SETTLING_DAYS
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
