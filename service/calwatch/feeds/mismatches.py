"""Notices when the feeds are about different patients, which would make every patient a survivor.

It reads the account's counts of `matched` and `unmatched` events. A low share alone means nothing, since the
outcomes of a whole hospital may stand beside the scores of one ward. So it takes the look of the ids too, or
next to no match at all. The events that name only their stay are judged in the same way, by the stays' ids.
"""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.rules import Rules
from calwatch.events.inputs import Feed, match_key
from calwatch.events.times import DAY
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.health.tallies import HourlyTally
from calwatch.feeds.profiles import FeedProfile, tracked
from calwatch.findings.feed_warnings import UnmatchedPatients

_MOST_DAYS = 90
"""Only the days on which the model scored are judged, and the last so many of those."""
# A feed is judged once it has so many events on those days.
_FEWEST_EVENTS = 20
# Where the ids look wrong, only the last days that have so many are judged, so that a repair soon shows.
_RECENT_EVENTS = 200
# The least share of matched events: if ids have lost their zeros, if they look different, and otherwise.
_LEAST_SHARE_WITHOUT_ZEROS = 0.9
_LEAST_SHARE_OF_OTHER_SHAPES = 0.2
_LEAST_SHARE = 0.002

_SHAPE_OF_A_NUMBER = re.compile(r"(\d+) digits?( with a leading zero)?")


class _IdLook(NamedTuple):
    """What one feed's ids of patients, or of stays, look like."""

    shapes: Mapping[str, int]
    has_zero: bool


def judge_matches(
    counts: FeedCounts,
    rules: Rules,
    profiles: Mapping[Feed, FeedProfile],
    feeds: Iterable[Feed] = ("outcomes", "treatments"),
) -> dict[Feed, UnmatchedPatients | None]:
    """Give each feed with events enough to tell a warning if too few are matched, and otherwise None."""
    model = match_key(rules.monitor.scorer_name)
    days = _days_of(counts.of("predictions", ["listed"], [model]))[-_MOST_DAYS:]
    judged: dict[Feed, UnmatchedPatients | None] = {}
    for feed in feeds:
        labels = [label for names in rules.monitor.listed(feed) for label in tracked(names)]
        matches = counts.of(feed, ["matched", "unmatched"], labels)
        predictions = profiles["predictions"]
        if profiles[feed].placements.days and len(days):
            in_reach = _days_of(matches.between(int(days[0]) * DAY, int(days[-1] + 1) * DAY + rules.window))
            judged[feed] = _judge_stays(feed, profiles, in_reach.tolist())
            if judged[feed] or not profiles[feed].id_shapes:
                continue

        matched, events = _by_day(matches, model, days)
        lost_zeros = _have_lost_zeros(
            _IdLook(predictions.id_shapes, predictions.has_zero_ids),
            _IdLook(profiles[feed].id_shapes, profiles[feed].has_zero_ids),
        )
        is_plain_already = lost_zeros and events.any() and not matched.any()
        if events.sum() < _FEWEST_EVENTS and not is_plain_already:
            continue

        look_alike = not lost_zeros and bool(predictions.id_shapes.keys() & profiles[feed].id_shapes.keys())
        last_days = len(days) if look_alike else int(events[::-1].cumsum().searchsorted(_RECENT_EVENTS)) + 1
        share = float(matched[-last_days:].sum() / events[-last_days:].sum())
        judged[feed] = None
        if share < _least_share(lost_zeros=lost_zeros, look_alike=look_alike):
            judged[feed] = UnmatchedPatients(
                feed=feed,
                share_predicted=share,
                prediction_id_shapes=commonest(predictions.id_shapes, 2),
                feed_id_shapes=commonest(profiles[feed].id_shapes, 2),
                lost_zeros=lost_zeros,
                ids_look_alike=look_alike,
            )
    return judged


def _judge_stays(
    feed: Feed, profiles: Mapping[Feed, FeedProfile], days: list[int]
) -> UnmatchedPatients | None:
    """Warn if too few of the events that name only their stay, on some days, are of a stay that is known."""
    profile = profiles[feed]
    scored = _IdLook(profiles["predictions"].stay_shapes, profiles["predictions"].has_zero_stays)
    named = _IdLook(profile.stay_shapes, profile.has_zero_stays)
    lost_zeros = _have_lost_zeros(scored, named)
    look_alike = not lost_zeros and bool(scored.shapes.keys() & named.shapes.keys())
    counts = profile.placements.total(days)
    events = sum(counts)
    # A shared stay has a warning of its own.
    known = events - counts.unknown
    # A few events show a fault only if none is placed, and if the ids differ or the feed has no others.
    is_plain_already = events > 0 and not known and not (look_alike and profile.id_shapes)
    if events < _FEWEST_EVENTS and not is_plain_already:
        return None
    if known / events >= _least_share(lost_zeros=lost_zeros, look_alike=look_alike):
        return None
    return UnmatchedPatients(
        feed=feed,
        share_predicted=known / events,
        prediction_id_shapes=commonest(scored.shapes, 2),
        feed_id_shapes=commonest(named.shapes, 2),
        lost_zeros=lost_zeros,
        by_stay=True,
    )


def _days_of(counts: FeedCounts) -> NDArray[np.int64]:
    """List in order the days, since 1970, on which anything was counted."""
    hours = (tally.hours for tally in counts.tallies.values())
    return np.unique(np.concatenate([np.zeros(0, np.int64), *hours]) // 24)


def commonest(counts: Mapping[str, int], most: int) -> list[str]:
    """The `most` names with the highest counts, in that order. Ties go by the alphabet."""
    return sorted(counts, key=lambda name: (-counts[name], name))[:most]


def _least_share(*, lost_zeros: bool, look_alike: bool) -> float:
    if lost_zeros:
        return _LEAST_SHARE_WITHOUT_ZEROS
    return _LEAST_SHARE if look_alike else _LEAST_SHARE_OF_OTHER_SHAPES


def _by_day(
    counts: FeedCounts, model: str, days: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Count for each of some days the events that a model matches, and all events.

    An event that several models match is under one of them. So a model is given all that others match too,
    unless it has next to none of its own.
    """
    unmatched: list[HourlyTally] = []
    of_others: list[HourlyTally] = []
    of_model: list[HourlyTally] = []
    for series, tally in counts.tallies.items():
        if series.kind != "matched":
            unmatched.append(tally)
        elif series.reason in ("", model):
            of_model.append(tally)
        else:
            of_others.append(tally)
    of_this_model = _records_on(days, of_model)
    of_any_model = of_this_model + _records_on(days, of_others)
    events = of_any_model + _records_on(days, unmatched)
    has_its_share = of_this_model.sum() >= _LEAST_SHARE * events.sum()
    return of_any_model if has_its_share else of_this_model, events


def _records_on(days: NDArray[np.int64], tallies: list[HourlyTally]) -> NDArray[np.float64]:
    """Add up the records on each of some days. A fleet has a tally for each model, so one pass takes all."""
    if not (tallies and len(days)):
        return np.zeros(len(days))
    day = np.concatenate([tally.hours for tally in tallies]) // 24
    records = np.concatenate([tally.records for tally in tallies])
    place = days.searchsorted(day).clip(max=len(days) - 1)
    return np.bincount(place, records * (days[place] == day), len(days)).astype(np.float64)


def _have_lost_zeros(one: _IdLook, other: _IdLook) -> bool:
    return _has_lost_zeros(one, other) or _has_lost_zeros(other, one)


def _has_lost_zeros(padded: _IdLook, other: _IdLook) -> bool:
    """Tell whether only one feed pads its ids with zeros, and only the other has numbers that are shorter."""
    if other.has_zero:
        return False
    numbers = filter(None, map(_SHAPE_OF_A_NUMBER.fullmatch, padded.shapes))
    padded_length = max((int(number[1]) for number in numbers if number[2]), default=0)
    others = filter(None, map(_SHAPE_OF_A_NUMBER.fullmatch, other.shapes.keys() - padded.shapes.keys()))
    return any(int(number[1]) < padded_length for number in others)
