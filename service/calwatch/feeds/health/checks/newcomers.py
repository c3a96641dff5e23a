"""Finds a new producer of predictions whose treatments or outcomes have not begun.

Its patients should bring events at about the rate that the others' did. Those may come under any producer's
name, so the check goes by the volume of the whole feed.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calwatch.feeds.health.checks.hours import DAY_HOURS, Hourly, first_place, trailing
from calwatch.feeds.health.checks.lists import ListedCodes
from calwatch.feeds.health.checks.sequential import (
    LONGEST_HOLD,
    HoleOnset,
    earliest,
    evidence_for_rate,
    recovery,
)
from calwatch.feeds.health.checks.volumes import FEWEST_LEARNING_HOURS, LEARNING_HOURS
from calwatch.findings.holes import Hole

# These are log likelihood ratios, for a feed without the newcomer's events against one with them.
_SUSPECT_FROM = 1.0
_SURE_FROM = 12.0
_LEAST_SHARE_IF_UNNAMED = 1 / 3
"""By volume alone, a smaller newcomer's missing events cannot be told from a mild season."""
_FEWEST_MISSED = 7
"""A newcomer must also have missed this many events, which chance does to about one in a thousand."""
_FEWEST_MISSED_IF_SUSPECT = 3
_FEWEST_EARLIER_EVENTS = 20
_LONGEST_LOOK = 60 * DAY_HOURS
"""A producer is no longer new after so many hours."""


def newcomers(codes: ListedCodes) -> Iterator[Hole]:
    """Yield a hole for each new producer that scores a material share of the patients, and nothing else."""
    producers = sorted({series.producer for series in codes.scores.tallies} - {""})
    for producer in producers:
        scored = codes.axis.patients(codes.scores.of("predictions", producer=producer))
        began = first_place(scored > 0)
        if began is not None and began >= codes.first + FEWEST_LEARNING_HOURS:
            yield from _judge(codes, producer, scored, began, producers)


def _judge(
    codes: ListedCodes, producer: str, scored: Hourly, began: int, scorers: list[str]
) -> Iterator[Hole]:
    """Judge the producer that has `scored` patients from the place `began` on."""
    axis = codes.axis
    listed = codes.of_kind("listed")
    begun = first_place(axis.records(listed.of(codes.feed, producer=producer)) > 0)
    if begun is not None and begun <= began:
        return

    # A feed that had the newcomer's events all along gains none, but more of them now match a prediction.
    volume = codes.volume(codes.of_kind("matched") or listed)
    by_newcomer = _spread(scored, codes.window)
    all_scored = axis.patients(codes.scores)
    by_all = _spread(all_scored, codes.window)
    before = slice(max(codes.first, began - LEARNING_HOURS), began)
    if volume.patients[before].sum() < _FEWEST_EARLIER_EVENTS or by_all[before].sum() < 1:
        return
    rate = volume.patients[before].sum() / by_all[before].sum()
    # A little is always expected, so that one stray event cannot decide the matter.
    least = rate * by_all[before].mean() / 10
    with_newcomer = rate * by_all + least
    without = with_newcomer - rate * by_newcomer
    evidence = evidence_for_rate(volume.patients, without, rather_than=with_newcomer) / volume.doubt[began]

    hours = slice(began, earliest(begun, began + _LONGEST_LOOK))
    missed = rate * by_newcomer[hours].cumsum()
    share = scored[hours].cumsum() / all_scored[hours].cumsum()
    total = evidence[hours].cumsum()
    is_material = share >= codes.settings.max_missing
    if any(series.producer in scorers for series in listed.tallies if series.producer != producer):
        # The other hospitals name themselves on this feed, so the volume need only not speak against it.
        is_suspect = is_material & (total >= -_SUSPECT_FROM)
        is_sure = is_suspect & (total >= 0)
    else:
        is_suspect = is_material & (share >= _LEAST_SHARE_IF_UNNAMED) & (total >= _SUSPECT_FROM)
        is_sure = is_suspect & (total >= _SURE_FROM)
    is_suspect &= missed >= _FEWEST_MISSED_IF_SUSPECT
    is_sure &= missed >= _FEWEST_MISSED

    found = first_place(is_sure)
    last = len(missed) - 1 if found is None else found
    if not is_suspect[last] or (found is None and began + last < len(axis) - 1):
        return
    # The suspicion is the one that has lasted without a break.
    suspected = max(int(np.flatnonzero(np.append(True, ~is_suspect[:last]))[-1]), last - LONGEST_HOLD)
    onset = HoleOnset(began, began + suspected, None if found is None else began + found)
    over = None if onset.found is None else earliest(begun, recovery(-evidence, onset.found))
    if onset.found is not None:
        over = earliest(over, _has_left(scored, onset.found, codes.window))
    yield replace(codes.hole("not_begun", onset, over), producer=producer, share=round(float(share[last]), 3))


def _spread(scored: Hourly, window: int) -> Hourly:
    """Spread each hour's scored patients evenly over the window in which their events come."""
    return (trailing(scored, window) / window).clip(min=0)


def _has_left(scored: Hourly, found: int, window: int) -> int | None:
    """Return the place after `found` by which the producer has long stopped scoring, if it has."""
    return first_place(trailing(scored, window + 4 * DAY_HOURS) < 0.5, found)
