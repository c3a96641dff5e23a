"""Tells a producer or a partition that has fallen silent from one that is quiet, as it often is.

A silence is counted in the hours in which others on the feed were heard. So a weekend on which all are quiet,
or the thin end of an extract, is none.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import log

import numpy as np

from calwatch.config.feeds import FeedSettings
from calwatch.events.inputs import match_key
from calwatch.events.times import DAY, HOUR, LONG_AGO
from calwatch.feeds.activity import Activity, Hours, heard
from calwatch.feeds.profiles import FeedProfile

HABIT = 180 * DAY
"""How far back a source's habit is learnt."""

# A habit needs two weekends, and enough turns among the others to show how long one can take.
_SHORTEST_HABIT, _FEWEST_TURNS = 14 * 24, 50
# Of n independent exponential waits, the next is over three times the second longest with chance 24 / n³.
_TIMES_THE_HABIT, _SHORTEST_OUTAGE = 3, 24
# Partitioners have longer tails. A partition needs a larger factor, less so with evidence of a thinner feed.
_FOR_A_PARTITION, _IF_THINNED, _SURE = 10, 5, 4.0
# What has closed cannot be mended, and waiting costs only time: so the clock waits before an outage is sure.
_WAIT_FROM = 1 / 6


@dataclass(frozen=True)
class Silence:
    source: str | int
    """A producer's name, or a partition."""
    after: int
    """It was last heard no earlier than this."""
    before: int | None
    """It was heard again by this time. None while it is silent."""
    is_outage: bool
    """It is far longer than the source's habit. Otherwise it is only long enough to wait for."""


def in_words(source: str | int) -> str:
    return f"partition {source}" if isinstance(source, int) else f"producer {source}"


def of_producers(profile: FeedProfile, since: int, now: int) -> Iterator[Silence]:
    """The outages that ended after `since`, and the silences that last at `now`."""
    by_name = {each.name: each for each in profile.producers.values()}
    for silence in _among(by_name, since, now, may_be_rerouted=False):
        if silence.source:
            yield silence


def of_expected(
    profile: FeedProfile, settings: FeedSettings, now: int, *, by_heartbeat: bool
) -> Iterator[Silence]:
    """The listed producers that have not reached `now`. They need no habit."""
    for name in settings.producers:
        activity = profile.producers.get(match_key(name), Activity())
        hours, promised = activity.hours(now), activity.heartbeat[0]
        last = LONG_AGO if by_heartbeat or not len(hours) else int(hours[-1]) * HOUR
        if promised < now and last + HOUR <= now:
            yield Silence(activity.name or name, max(last, promised), None, is_outage=True)


def of_partitions(partitions: Mapping[int, Activity], since: int, now: int) -> Iterator[Silence]:
    """As `of_producers`. A client may send its records elsewhere for long, so this asks for more."""
    return _among(partitions, since, now, may_be_rerouted=True)


def _among(
    sources: Mapping[str, Activity] | Mapping[int, Activity], since: int, now: int, *, may_be_rerouted: bool
) -> Iterator[Silence]:
    if len(sources) < 2:
        return
    everyone, count = heard(sources.values(), now)
    for source, activity in sources.items():
        if len(own := activity.hours(now)) > _FEWEST_TURNS:
            rest = count.copy()
            rest[everyone.searchsorted(own)] -= 1
            yield from _of_one(source, own, everyone[rest > 0], since, now, may_be_rerouted)


def _of_one(
    source: str | int, own: Hours, others: Hours, since: int, now: int, may_be_rerouted: bool
) -> Iterator[Silence]:
    ends = np.append(own[1:], now // HOUR + 1)
    silent = others.searchsorted(ends) - others.searchsorted(own, "right")
    is_turn = others.searchsorted(ends, "right") > others.searchsorted(own)
    is_worth_a_look = (silent >= _SHORTEST_OUTAGE) & (ends > since // HOUR)
    is_worth_a_look[-1] = silent[-1] >= _SHORTEST_OUTAGE * _WAIT_FROM
    for place in np.flatnonzero(is_worth_a_look).tolist():
        past = slice(int(own.searchsorted(own[place] - HABIT // HOUR)), place)
        span, length = int(own[place] - own[past.start]), int(ends[place] - own[place])
        if is_turn[past].sum() < _FEWEST_TURNS or span < _SHORTEST_HABIT:
            continue
        # The second longest, so that one earlier outage is no habit.
        usual, usual_length = (int(np.partition(each[past], -2)[-2]) for each in (silent, ends - own))
        limit = max(_SHORTEST_OUTAGE, _TIMES_THE_HABIT * usual)
        # The length guards against others that have merely become busier.
        is_outage = bool(silent[place] >= limit and length > usual_length)
        if is_outage and may_be_rerouted and silent[place] < _FOR_A_PARTITION * usual:
            heard_before = (
                np.diff(others.searchsorted(own[[past.start, place]]))[0],
                silent[past].sum() + place - past.start,
            )
            is_outage = silent[place] >= _IF_THINNED * usual and (
                _evidence_of_loss(int(silent[place]), length, *np.divide(heard_before, span + 1)) > _SURE
            )
        if place == len(own) - 1 and silent[place] >= limit * _WAIT_FROM:
            yield Silence(source, int(own[place]) * HOUR, None, is_outage)
        elif is_outage:
            yield Silence(source, int(own[place]) * HOUR, int(ends[place] + 1) * HOUR, is_outage)


def _evidence_of_loss(heard_in: int, hours: int, others_share: float, whole_share: float) -> float:
    """The log likelihood ratio of the others going on as before, against their taking over the records.

    The shares are those of past hours in which they, and anyone, were heard.
    """
    return heard_in * log(others_share / whole_share) + (hours - 1 - heard_in) * log(
        (1 - others_share) / (1 - whole_share)
    )
