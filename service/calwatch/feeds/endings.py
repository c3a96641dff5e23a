"""Where a whole feed of an extract ends early, or has a hole, judged against its own rate."""

from collections.abc import Iterator, Mapping

import numpy as np

from calwatch.config import Config
from calwatch.events.inputs import FEEDS, Feed
from calwatch.events.times import HOUR, micros
from calwatch.feeds.activity import Hours, heard
from calwatch.feeds.gaps import Gap
from calwatch.feeds.profiles import FeedProfile
from calwatch.feeds.silences import HABIT

# A steady feed misses this many events by chance six times in a million. Events that come in clusters, or on
# weekdays alone, are allowed for by also asking for a multiple of the third longest wait nearby.
_FEWEST_MISSED, _TIMES_THE_HABIT = 12, 3
_NEARBY_WAITS, _SHORTEST_HOURS, _LAST_WAITS = 200, 24, 6


def shortfalls(config: Config, profiles: Mapping[Feed, FeedProfile], now: int) -> Iterator[Gap]:
    """The service finds none of these: for it, a feed that has ended only holds its clock."""
    scored, _ = heard(profiles["predictions"].producers.values(), now)
    window = max(micros(monitor.outcome.window) for monitor in config.monitors) // HOUR
    for feed in FEEDS[1:]:
        own, _ = heard(profiles[feed].producers.values(), now)
        if not (len(own) and len(scored)):
            continue
        # Dates put a whole day's events in one hour. Otherwise those of one hour may be one patient's.
        each = profiles[feed].events / len(own) if profiles[feed].dated else 1
        ends = np.append(own[1:], now // HOUR)
        # In the hours that had a score, so that it is no silence when all feeds are quiet.
        waits = scored.searchsorted(ends, "right") - scored.searchsorted(own, "right")
        for place in np.flatnonzero(ends - own > _SHORTEST_HOURS).tolist():
            is_short, is_last = _is_too_long(own, waits, place, each), place == len(own) - 1
            if is_last and feed == "outcomes" and not is_short:
                # They should go on after the last score too, unless they had thinned out towards their end.
                hours = np.minimum(ends, scored[-1] + window) - own
                is_short = _is_too_long(own, hours, place, each) and (
                    hours[-1] * each >= _FEWEST_MISSED * hours[-1 - _LAST_WAITS : -1].mean()
                )
            if is_short:
                before = now if is_last else int(ends[place]) * HOUR
                yield Gap(feed, "ended_early" if is_last else "hole", int(own[place]) * HOUR, before)


def _is_too_long(own: Hours, waits: Hours, place: int, each: float) -> bool:
    """`waits` follow the hours in which the feed was heard, and `each` is the number of events in one."""
    first, beyond = own.searchsorted(own[place] + np.array([-HABIT, HABIT]) // HOUR)
    first, beyond = max(0, min(first, place - _NEARBY_WAITS)), max(beyond, place + _NEARBY_WAITS)
    others = np.append(waits[first:place], waits[place + 1 : beyond])
    if len(others := others[others > 0]) < _FEWEST_MISSED:
        return False
    habit = np.partition(others, -3)[-3]
    return bool(
        waits[place] * each >= _FEWEST_MISSED * others.mean() and waits[place] > _TIMES_THE_HABIT * habit
    )
