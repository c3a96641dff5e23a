"""Finds a listed code that no longer comes, although its feed goes on.

A code's **lull** runs from one hour in which it came to the next. Its length is the number of patients that
were expected in it, so weekends, nights and closed wards do not lengthen it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calwatch.events.codes import fits
from calwatch.events.inputs import match_key
from calwatch.feeds.health.checks.hours import DAY_HOURS, WEEK_HOURS, Hourly, first_place
from calwatch.feeds.health.checks.lists import ListedCodes
from calwatch.feeds.health.checks.sequential import HoleOnset, earliest, evidence_for_rate, recovery, surprise
from calwatch.feeds.health.checks.volumes import LEARNING_HOURS, Volume
from calwatch.feeds.stops.usual import usual_silence
from calwatch.findings.holes import Hole

_SUSPECT_FROM = 6
"""A steady code misses this many patients by chance once in 400 lulls."""
_SURE_FROM = 18
"""It misses this many once in 65 million lulls, and a code whose rate has halved once in 8,000."""
_SURE_IF_REPLACED_FROM = 8
"""This many are enough if as many records of unlisted codes have appeared in their place."""
_EVIDENCE_OF_REPLACEMENT = 10.0
_TIMES_THE_USUAL_LULL = 2.5
_SHORTEST_SUSPECT_DAYS = 0.25
_LONGEST_HOLD = 2 * WEEK_HOURS
"""A rare code takes many weeks to miss enough patients, and its monitors lag by no more hours than this."""
_LONGEST_LOOK = LEARNING_HOURS
"""After a lull of so many hours nothing more is expected of its code, so it is then a stop or never one."""
_FEWEST_DAYS_OF_CODE = 14
"""A code that came on fewer days of the weeks before has no usual lull."""
_DISPERSION_BY_CHANCE = 1.7
"""A few weeks of a steady code can seem this much more varied than Poisson counts."""
_TRICKLE = 0.1
"""A code has not recovered while it comes at this share of its former rate."""


def stops(codes: ListedCodes) -> Iterator[Hole]:
    """Yield a hole for each stop of a code that has a material share of its list's events."""
    exempt = [match_key(pattern) for pattern in codes.settings.no_warning_for]
    for label, names in codes.labels.items():
        if any(fits(pattern, label) for pattern in exempt):
            continue
        counts = codes.counts.of(codes.feed, ["listed"], [label])
        if not counts:
            continue
        volume = codes.listed if len(codes.labels) == 1 else codes.volume(counts)
        for onset, over, share in _Lulls(codes, volume).stops():
            hole = codes.hole("code_stopped", onset, over)
            yield replace(hole, codes=tuple(names), reason=label, share=round(share, 3))


class _Lulls:
    """The lulls of one code. `lull` is an index into the arrays, and the last lull runs to the axis' end."""

    def __init__(self, codes: ListedCodes, volume: Volume) -> None:
        self._codes = codes
        self._volume = volume
        self._expected = volume.expected
        self._came = np.flatnonzero(volume.patients)
        self._ends = np.append(self._came[1:], len(codes.axis))
        sums = np.append(0.0, self._expected.cumsum())
        self._lengths = sums[self._ends[: len(self._came)]] - sums[self._came + 1]

    def stops(self) -> Iterator[tuple[HoleOnset, int | None, float]]:
        """Yield each stop's onset, the place by which it was over, and the code's share of its list."""
        last = len(self._came) - 1
        is_candidate = self._lengths >= _SURE_IF_REPLACED_FROM
        is_candidate[last:] = self._lengths[last:] >= _SUSPECT_FROM
        durations = self._ends[: last + 1] - self._came
        is_candidate |= durations > _LONGEST_LOOK
        is_candidate &= durations > _SHORTEST_SUSPECT_DAYS * DAY_HOURS
        start = 0
        for lull in np.flatnonzero(is_candidate).tolist():
            onset = self._onset(lull) if self._came[lull] >= start else None
            if onset is None or (onset.found is None and lull != last):
                continue
            share = self._share_of_list(onset.began)
            over = None if onset.found is None else self._recovery(onset.began, onset.found, share)
            yield onset, over, share
            if over is None:
                return
            start = over

    def _onset(self, lull: int) -> HoleOnset | None:
        """Return the onset of a lull that is suspect or sure, or None if it is neither."""
        began = int(self._came[lull]) + 1
        earlier = slice(int(self._came.searchsorted(began - LEARNING_HOURS)), lull)
        if len(np.unique(self._came[earlier] // DAY_HOURS)) < _FEWEST_DAYS_OF_CODE:
            return None
        if self._share_of_list(began) < self._codes.settings.max_missing:
            return None

        hours = slice(began, min(int(self._ends[lull]), began + _LONGEST_LOOK))
        missed = self._expected[hours].cumsum()
        usual = usual_silence(np.ceil(self._lengths[earlier]).astype(np.int64))
        clustering = self._clustering(began)
        patience = self._volume.patience(began)
        is_suspect = missed >= max(_SUSPECT_FROM * clustering, usual, _SHORTEST_SUSPECT_DAYS * patience)
        if not is_suspect.any():
            return None
        is_sure = missed >= max(_SURE_FROM * clustering, _TIMES_THE_USUAL_LULL * usual, patience)
        is_sure |= (missed >= _SURE_IF_REPLACED_FROM * clustering) & self._is_replaced(hours, missed)
        is_sure[_LONGEST_LOOK - 1 :] = True
        # A code that has given way to another of the same list has lost nothing.
        is_lost = self._gain_of_other_listed(hours) < missed / 2
        found = first_place(is_suspect & is_sure & is_lost)
        if found is None and not is_lost[-1]:
            return None
        last = len(missed) - 1 if found is None else found
        suspected = max(int(is_suspect.argmax()), last - _LONGEST_HOLD)
        return HoleOnset(began, began + suspected, None if found is None else began + found)

    def _is_replaced(self, hours: slice, missed: Hourly) -> NDArray[np.bool_]:
        """Tell for each hour of a lull whether unlisted codes have gained about what this one has missed."""
        unlisted = self._codes.unlisted
        came = unlisted.patients[hours].cumsum()
        usual = unlisted.usual[hours].cumsum() + 1
        evidence = surprise(came, usual) / unlisted.doubt[hours.start]
        is_replaced: NDArray[np.bool_] = came - usual >= missed / 2
        is_replaced &= evidence >= _EVIDENCE_OF_REPLACEMENT
        return is_replaced

    def _gain_of_other_listed(self, hours: slice) -> Hourly:
        """Return how many more patients than usual the list's other codes have had, by each hour."""
        listed = self._codes.listed
        gain: Hourly = (listed.patients[hours] - (listed.usual[hours] - self._volume.usual[hours])).cumsum()
        return gain

    def _clustering(self, place: int) -> float:
        """Return how many of the code's patients say as much as one would, if they came independently."""
        dispersion = max(self._volume.dispersion[place], self._volume.slow_dispersion[place])
        return max(1.0, float(dispersion) / _DISPERSION_BY_CHANCE)

    def _share_of_list(self, place: int) -> float:
        before = slice(max(0, place - LEARNING_HOURS), place)
        return float(self._volume.patients[before].sum() / self._codes.listed.patients[before].sum())

    def _recovery(self, began: int, found: int, share: float) -> int | None:
        """Return the place by which the code, or else its list as a whole, is back at its former rate."""
        places = []
        for volume, left in ((self._volume, _TRICKLE), (self._codes.listed, max(1 - share, _TRICKLE))):
            expected = volume.expected_as_of(began) + 1e-3
            evidence = evidence_for_rate(volume.patients, expected, rather_than=left * expected)
            places.append(recovery(evidence / self._clustering(began), found))
        return earliest(*places)
