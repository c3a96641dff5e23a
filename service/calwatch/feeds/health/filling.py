"""Tells how much of a hole has been filled, once its records have been sent again or have come late.

A rejected record stays counted when it is sent again. So this goes by the accepted records, and compares them
with the rate around the hole.
"""

import math

import numpy as np

from calwatch.config import Config
from calwatch.events.times import DAY, HOUR
from calwatch.feeds.health.checks.hours import DAY_HOURS, HourAxis, Hourly, first_place, trailing
from calwatch.feeds.health.checks.lists import ListedCodes, lists_on
from calwatch.feeds.health.checks.sequential import EvidenceRuns
from calwatch.feeds.health.counts import FeedCounts
from calwatch.findings.holes import Hole

_COMPARED = 56 * DAY
"""The rate around a hole is that of so long on either side."""
_FEWEST_TO_COMPARE = 20
"""With fewer patients than this around it, there is no rate to go by."""
_STILL_SHORT = 0.6
"""A part of a hole is tried for having only this share of its events."""
# These are the log likelihood ratios at which a part is still short. The last part is the likeliest to be.
_EVIDENCE_WITHIN = 10.0
_EVIDENCE_AT_THE_END = 4.0
_MARGIN_IF_LATE = 0.5
"""Late records thin out gradually, so the part that is still short is taken to be longer by this share."""
_STANDARD_ERRORS = 2.5
"""A filled part may be short by so many standard errors, besides what `max_missing` allows."""


def made_good_through(counts: FeedCounts, hole: Hole, config: Config, now: int) -> int:
    """Return the time up to which the events that a hole lacked are now in the counts.

    It is the hole's `began` if none are. If all are, it is its `before`, or `now` for a hole that lasts.
    """
    end = min(hole.end, now)
    axis = HourAxis.of(counts, min(now, end + _COMPARED))
    lists = [
        ListedCodes(config, hole.feed, codes, monitors, counts, axis)
        for codes, monitors in lists_on(config, hole.feed)
        if not hole.codes or set(codes) & set(hole.codes)
    ]
    return min((_filled_through(codes, hole, end) for codes in lists), default=end)


def _filled_through(codes: ListedCodes, hole: Hole, end: int) -> int:
    axis = codes.axis
    usable = codes.listed.patients - axis.patients(codes.of_kind("placeholder"))
    if hole.cause == "unmatched":
        usable = axis.patients(codes.of_kind("matched"))
    first, beyond = axis.hours.searchsorted([hole.began // HOUR, end // HOUR]).tolist()
    expected = _expected(codes, usable, slice(first, beyond), hole)
    if expected is None:
        # The accepted records must at least be enough to have replaced the refused.
        refused = codes.counts.of(hole.feed, ["rejected", "dropped", "placeholder"], {"", *codes.labels})
        replaced = usable[first:beyond].sum() * (hole.share or 1)
        return end if replaced > 0.9 * axis.patients(refused)[first:beyond].sum() else hole.began

    came = usable[first:beyond]
    short_from = _first_short_part(came, expected, float(codes.listed.doubt[min(first, len(axis) - 1)]))
    if short_from is not None and hole.cause == "late":
        short_from = max(0, short_from - int(_MARGIN_IF_LATE * (len(came) - short_from)))
    filled = slice(short_from)
    if not _is_about_whole(came[filled].sum(), expected[filled].sum(), hole, codes.settings.max_missing):
        return hole.began
    return end if short_from is None else max(hole.began, axis.start(first + short_from))


def _expected(codes: ListedCodes, usable: Hourly, inside: slice, hole: Hole) -> Hourly | None:
    """Return the patients due in each hour `inside` a hole, or None if too few came around it to tell."""
    # Events follow the scores. The predictions themselves have only the passing of time to follow.
    exposure = trailing(codes.axis.patients(codes.scores), max(codes.window, DAY_HOURS))
    if hole.feed == "predictions":
        exposure = np.ones(len(exposure))
    is_around = codes.axis.hours * HOUR >= hole.began - _COMPARED
    is_around[: codes.first] = False
    is_around[inside] = False
    if usable[is_around].sum() < _FEWEST_TO_COMPARE or not exposure[is_around].any():
        return None
    expected: Hourly = exposure[inside] * usable[is_around].sum() / exposure[is_around].sum()
    return expected


def _first_short_part(came: Hourly, expected: Hourly, doubt: float) -> int | None:
    """Return the index of the hour from which events are clearly still missing, or None if they never are."""
    # Whole days are compared, since events keep to certain hours of the day.
    daily_came = trailing(came, DAY_HOURS) / DAY_HOURS
    daily_expected = trailing(expected, DAY_HOURS) / DAY_HOURS
    runs = EvidenceRuns.of((daily_came * np.log(_STILL_SHORT) + (1 - _STILL_SHORT) * daily_expected) / doubt)
    is_short = runs.height >= _EVIDENCE_WITHIN
    is_short[-1:] = runs.height[-1:] >= _EVIDENCE_AT_THE_END
    short = first_place(is_short)
    return None if short is None else max(0, int(runs.starts[short]) - DAY_HOURS)


def _is_about_whole(came: float, expected: float, hole: Hole, allowed: float) -> bool:
    """Tell whether a count is nearer to the expected than to what the hole left, and not clearly short."""
    is_nearer_whole = came >= expected * (1 - (hole.share or 1) / 2)
    return is_nearer_whole and came >= expected * (1 - allowed) - _STANDARD_ERRORS * math.sqrt(expected)
