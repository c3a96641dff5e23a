"""Whether the scores have moved, judged against the model's own history.

A window of days is compared with the same weekdays of the four weeks before. The bar comes from how far
such comparisons have strayed in the past half year, so it takes in seasons, case mix and rescoring.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import rel_entr, stdtrit

from calwatch.charts.sample import Floats
from calwatch.monitoring.scores.history import BINS, EDGES, Counts, DailyScores

Sign = Literal["stuck", "level", "spread"]

_CENTRES = (EDGES[:-1] + EDGES[1:]) / 2
_WIDTHS, _WEEK, _REFERENCE, _HISTORY, _FEWEST_PAST = (1, 2, 7), 7, 28, 182, 7
_FEWEST = {"level": 5, "spread": 20}
# What matters: in standard deviations of the log odds, as the log of a ratio of them, and as a share.
_MARGINS: dict[Sign, float] = {"level": 0.3, "spread": 0.5, "stuck": 0.4}
_CHANCE, _STUCK_EVIDENCE = 2e-4, 14.0
_NEW_NORMAL = 56


@dataclass(frozen=True)
class ScoreShift:
    sign: Sign
    start: int
    """The first day of the window that showed it, as a row of `DailyScores`."""
    noticed: int
    """That window's last day."""
    end: int | None
    """The day on which the scores were back, moved again, or became normal. None while it stands."""
    before: Counts
    """The histogram of the four weeks before."""
    after: Counts
    """That of its first days."""


class _Moments:
    """Of the log odds, for each histogram in the rows."""

    def __init__(self, histograms: Counts) -> None:
        self.histograms, self.count = histograms, histograms.sum(axis=-1)
        self.level: Floats = histograms @ _CENTRES / self.count.clip(1)

    @cached_property
    def deviation(self) -> Floats:
        return _deviation(self.histograms, _CENTRES)

    @cached_property
    def spread(self) -> Floats:
        """The same without scores of 0 and 1, a few of which would rule it."""
        return _deviation(self.histograms[..., 1:-1], _CENTRES[1:-1])

    def beyond(self, other: "_Moments", sign: Sign) -> Floats:
        """In the units of `_MARGINS`."""
        if sign == "level":
            return (self.level - other.level) / other.deviation
        if sign == "spread":
            return np.log(self.spread / other.spread)
        excess: Floats = (self.shares - other.shares).max(axis=-1)
        return excess

    @property
    def shares(self) -> Floats:
        shares: Floats = self.histograms / self.count.clip(1)[..., None]
        return shares


def _deviation(histograms: Counts, centres: Floats) -> Floats:
    count = histograms.sum(axis=-1).clip(1)
    variance = histograms @ centres**2 / count - (histograms @ centres / count) ** 2
    # No narrower than a bin, so that ratios are finite.
    deviation: Floats = np.sqrt(variance.clip(0) + 0.02)
    return deviation


def find_shifts(days: DailyScores) -> list[ScoreShift]:
    """In order. Only the last can still stand."""
    counts, found = _drawn_in(days.histogram), []
    onset = _first_onset(counts, 0)
    while onset:
        noticed, sign, width = onset
        first = noticed - width + 1
        month, window = slice(max(first - _REFERENCE, 0), first), slice(first, noticed + 1)
        before = counts[month].sum(axis=0)
        back = _day_back(counts[first:], width, before, counts[window].sum(axis=0), sign)
        # Stuck scores are never taken as normal.
        is_normal = sign != "stuck" and min(len(counts) - first, back or len(counts)) > _NEW_NORMAL
        end = first + _NEW_NORMAL if is_normal else back and first + back
        onset = None if sign == "stuck" else _further_onset(counts[:end], noticed, before)
        end = onset[0] - onset[2] + 1 if onset else end
        window = _at_its_fullest(counts[:end], before, window, sign)
        as_sent = days.histogram * counts.any(axis=1, keepdims=True)
        found.append(
            ScoreShift(sign, first, noticed, end, as_sent[month].sum(axis=0), as_sent[window].sum(axis=0))
        )
        if end is not None and not onset:
            counts[first:end] *= is_normal
            onset = _first_onset(counts, end)
    return found


def _drawn_in(histograms: Counts) -> Counts:
    """If scores of 0 or 1 are a habit, put them next to the rest. Far out, a few more would seem a shift."""
    counts, usual = histograms.copy(), histograms[:_REFERENCE].sum(axis=0)
    if len(inner := 1 + np.flatnonzero(usual[1:-1])):
        for outer, place in ((0, inner[0] - 2), (BINS - 1, inner[-1] + 2)):
            if 0 < place < BINS - 1 and histograms[:_WEEK, outer].any():
                counts[:, place] += counts[:, outer]
                counts[:, outer] = 0
    return counts


def _at_its_fullest(counts: Counts, before: Counts, window: slice, sign: Sign) -> slice:
    """The window's first day may be only partly shifted, and the week after it say more."""
    week = slice(window.start + 1, min(window.start + 1 + _WEEK, len(counts)))
    first, later = (_Moments(counts[each].sum(axis=0)) for each in (window, week))
    if not first.count or 2 * later.count < first.count:
        return window
    return week if later.beyond(_Moments(before), sign) / first.beyond(_Moments(before), sign) > 1 else window


def _further_onset(counts: Counts, noticed: int, before: Counts) -> tuple[int, Sign, int] | None:
    """A shift that stands must not hide the next, which is judged against the scores since."""
    since = counts * (np.arange(len(counts)) >= noticed)[:, None]
    onsets = [_first_onset(counts, noticed + 1, only_stuck=True), _first_onset(since, noticed + 1)]
    for day, sign, width in sorted(filter(None, onsets)):
        window = _Moments(counts[day - width + 1 : day + 1].sum(axis=0))
        if abs(window.beyond(_Moments(before), sign)) > _MARGINS[sign] * (1 if sign == "stuck" else 2):
            return day, sign, width
    return None


def _sums(counts: Counts, width: int, lag: int = 0) -> Counts:
    """For each day, the sum of `width` days that end `lag` days before it."""
    below, last = (
        np.vstack([np.zeros(BINS, np.int64), counts.cumsum(axis=0)]),
        np.arange(len(counts)) + 1 - lag,
    )
    sums: Counts = below[last.clip(0)] - below[(last - width).clip(0)]
    return sums


def _first_onset(counts: Counts, start: int, *, only_stuck: bool = False) -> tuple[int, Sign, int] | None:
    """The last day of the first window that shows a shift, the sign that shows it, and its width."""
    daily, onsets = _Moments(counts), []
    for width in _WIDTHS:
        window, month = _Moments(_sums(counts, width)), _Moments(_sums(counts, _REFERENCE, width))
        alike = np.zeros_like(counts)
        for lag in range(_WEEK, _REFERENCE + 1, _WEEK):
            alike[lag:] += window.histograms[:-lag]
        is_due = np.arange(len(counts)) >= start + width - 1
        piled = is_due & (window.beyond(month, "stuck") >= _MARGINS["stuck"])
        firsts: dict[Sign, int | None] = {
            "stuck": next((day for day in _rows(piled) if _is_stuck(daily, window, month, day, width)), None),
            "level": _first_moved("level", counts, window, _Moments(alike), is_due, width),
            "spread": _first_moved("spread", counts, window, _Moments(alike), is_due, width),
        }
        onsets += [
            (day, sign, width)
            for sign, day in firsts.items()
            if day is not None and (sign == "stuck" or not only_stuck)
        ]
    if not onsets:
        return None
    first = min(onsets, key=lambda onset: (onset[0], onset[2]))
    # A score that sticks part way through a day first shows as some other change.
    stuck = [onset for onset in onsets if onset[1] == "stuck" and onset[0] <= first[0] + 2]
    return min(stuck, key=lambda onset: onset[0] - onset[2], default=first)


def _rows(among: NDArray[np.bool_]) -> list[int]:
    return list(map(int, np.flatnonzero(among)))


def _is_stuck(daily: _Moments, window: _Moments, month: _Moments, day: int, width: int) -> bool:
    """A likelihood ratio for one bin's share, in which the scores count for what they are worth."""
    past = slice(max(day - width - _REFERENCE + 1, 0), max(day - width + 1, 0))
    count, level = daily.count[past], daily.level[past]
    if (seen := np.count_nonzero(count)) < _FEWEST_PAST:
        return False
    effect = max(1.0, float(count @ (level - month.level[day]) ** 2 / month.deviation[day] ** 2 / (seen - 1)))
    now, then = window.histograms[day] / window.count[day], month.histograms[day] / month.count[day]
    place = (now - then).argmax()
    usual = (then[place] * month.count[day] + effect) / (month.count[day] + 2 * effect)
    evidence = rel_entr(now[place], usual) + rel_entr(1 - now[place], 1 - usual)
    return bool(window.count[day] / effect * evidence > _STUCK_EVIDENCE)


def _first_moved(
    sign: Sign, counts: Counts, window: _Moments, alike: _Moments, is_due: NDArray[np.bool_], width: int
) -> int | None:
    moved, margin = window.beyond(alike, sign), _MARGINS[sign]
    is_known = (window.count >= _FEWEST[sign]) & (alike.count >= 2 * _FEWEST[sign])
    # For independent normal scores this makes `moved` a standard normal.
    weight = np.sqrt((1 + (sign == "spread")) / (1 / window.count.clip(1) + 1 / alike.count.clip(1)))
    size = np.abs(moved) * weight
    for day in _rows(is_due & is_known & (np.abs(moved) >= margin) & (size > 4)):
        past = slice(max(day - _HISTORY, 0), max(day - width + 1, 0))
        if len(usual := size[past][is_known[past]]) < _FEWEST_PAST:
            continue
        noise = max(1.0, float(np.sqrt(np.mean(usual.clip(max=5 * np.median(usual)) ** 2))))
        if size[day] <= noise * -stdtrit(len(usual) / width**0.5, _CHANCE / 2):
            continue
        if width == _WEEK:
            return day
        # A holiday is like another day of the week.
        month = counts[max(day - width - _REFERENCE + 1, 0) : day - width + 1]
        weekdays = _Moments(np.array([month[each::_WEEK].sum(axis=0) for each in range(_WEEK)]))
        apart = _Moments(window.histograms[day]).beyond(weekdays, sign) * np.sign(moved[day])
        if apart[weekdays.count >= _FEWEST[sign]].min(initial=np.inf) > max(margin / 2, noise / weight[day]):
            return day
    return None


def _day_back(counts: Counts, width: int, before: Counts, after: Counts, sign: Sign) -> int | None:
    """How many days from a shift's start it took for a week's scores to be near the old ones again."""
    week, old = _Moments(_sums(counts, _WEEK)), _Moments(before)
    shift = _Moments(after).beyond(old, sign)
    is_back = (week.beyond(old, sign) / shift < 1 / 3) & (week.count >= _FEWEST["level"])
    return next((day + 1 for day in _rows(is_back) if day >= width), None)
