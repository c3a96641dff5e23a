"""Tells a source, which is a producer or a partition, that has an outage from one that is quiet as usual.

A silence is counted in the hours in which other sources of the feed were heard. So a weekend on which all are
quiet, or the thin end of an extract, is no silence, and the only source of a feed never has one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import log

import numpy as np

from calwatch.config.feeds import FeedSettings
from calwatch.events.inputs import match_key
from calwatch.events.times import HOUR, LONG_AGO
from calwatch.feeds.activity import Activity, Hours, heard
from calwatch.feeds.profiles import FeedProfile
from calwatch.feeds.stops.usual import LEARNING_SPAN, shortest_stop, usual_silence

_FEWEST_HOURS_TO_LEARN = 14 * 24
"""The usual silence is not known until the source's past spans two weekends."""
_FEWEST_TURNS = 50
"""Nor is it known until the source has taken turns with the others this often, to show how long one takes."""

_SHORTEST_OUTAGE_HOURS = 24
_WAIT_FROM = 1 / 6
"""The clock waits for a source once its silence is this share of an outage.

An episode that has closed cannot be mended, whereas waiting costs only time.
"""

# A Kafka client may send its records to other partitions for long, so a partition's outage must be this many
# times its usual silence. The smaller factor is enough if the whole feed has become thinner too.
_PARTITION_FACTOR = 10
_THINNER_FEED_FACTOR = 5
_ENOUGH_EVIDENCE = 4.0
"""The log likelihood ratio above which the whole feed is taken to have become thinner: odds of 55 to 1."""


@dataclass(frozen=True)
class Silence:
    """A stretch of event time in which nothing came from one source."""

    source: str | int
    """A producer's name, or a partition's number."""
    after: int
    """The source was last heard no earlier than this time."""
    before: int | None
    """The source was heard again by this time. It is None while the silence lasts."""
    is_outage: bool
    """Whether it is far longer than the source's usual silence. If not, it is just worth waiting for."""


def of_producers(profile: FeedProfile, since: int, now: int) -> Iterator[Silence]:
    """Yield the named producers' outages that ended after `since`, and their silences that last at `now`."""
    by_name = {activity.name: activity for activity in profile.producers.values()}
    for silence in _silences_among(by_name, since, now, may_be_rerouted=False):
        # Records that name no producer show that the feed goes on, but nobody can be asked for more of them.
        if silence.source:
            yield silence


def of_partitions(partitions: Mapping[int, Activity], since: int, now: int) -> Iterator[Silence]:
    """Yield the partitions' outages that ended after `since`, and their silences that last at `now`."""
    return _silences_among(partitions, since, now, may_be_rerouted=True)


def of_expected(
    profile: FeedProfile, settings: FeedSettings, now: int, *, by_heartbeat: bool
) -> Iterator[Silence]:
    """Yield an outage for each producer that the configuration lists and that has not reached `now`.

    The site has said to wait for these, so their usual silence plays no part. With `by_heartbeat`, only a
    heartbeat shows how far one has got.
    """
    for name in settings.producers:
        activity = profile.producers.get(match_key(name), Activity())
        hours = activity.hours(now)
        last_heard = LONG_AGO if by_heartbeat or not len(hours) else int(hours[-1]) * HOUR
        if activity.heartbeat_time < now and last_heard + HOUR <= now:
            yield Silence(
                activity.name or name, max(last_heard, activity.heartbeat_time), None, is_outage=True
            )


def _silences_among(
    sources: Mapping[str, Activity] | Mapping[int, Activity], since: int, now: int, *, may_be_rerouted: bool
) -> Iterator[Silence]:
    """Judge each source against the rest. `may_be_rerouted` says that the rest may carry its records."""
    if len(sources) < 2:
        return
    all_hours, sources_heard = heard(sources.values(), now)
    for source, activity in sources.items():
        hours = activity.hours(now)
        if len(hours) <= _FEWEST_TURNS:
            continue
        others_heard = sources_heard.copy()
        others_heard[all_hours.searchsorted(hours)] -= 1
        waits = _Waits(hours, all_hours[others_heard > 0], now)
        yield from waits.silences(source, since, may_be_rerouted)


class _Waits:
    """The waits of one source: from each hour in which it was heard, to the next. The last runs up to `now`.

    `hours` are those in which the source was heard, and `others` those in which any other source was. Each
    array but `others` has an entry for each wait, and `wait` is an index into them.
    """

    def __init__(self, hours: Hours, others: Hours, now: int) -> None:
        self._others = others
        self._starts = hours
        self._ends = np.append(hours[1:], now // HOUR + 1)
        self._lengths = self._ends - hours
        # The hours strictly within the wait in which others were heard.
        self._silent_hours = others.searchsorted(self._ends) - others.searchsorted(hours, "right")
        # Whether others were heard at all during the wait, its two ends included.
        self._is_turn = others.searchsorted(self._ends, "right") > others.searchsorted(hours)

    def silences(self, source: str | int, since: int, may_be_rerouted: bool) -> Iterator[Silence]:
        """Yield the outages that ended after `since`, and the last wait if the clock should wait for it."""
        last = len(self._starts) - 1
        is_candidate = (self._silent_hours >= _SHORTEST_OUTAGE_HOURS) & (self._ends > since // HOUR)
        is_candidate[last] = self._silent_hours[last] >= _SHORTEST_OUTAGE_HOURS * _WAIT_FROM
        for wait in np.flatnonzero(is_candidate).tolist():
            past = self._past_to_learn_from(wait)
            if past is None:
                continue
            silent_hours = int(self._silent_hours[wait])
            usual = usual_silence(self._silent_hours[past])
            outage_hours = shortest_stop(usual, at_least=_SHORTEST_OUTAGE_HOURS)
            # Silent hours also grow when the others merely become busier, so the wait must be long too.
            is_long = int(self._lengths[wait]) > usual_silence(self._lengths[past])
            is_outage = silent_hours >= outage_hours and is_long
            if is_outage and may_be_rerouted:
                is_outage = self._is_more_than_rerouting(wait, past, usual)

            after = int(self._starts[wait]) * HOUR
            if wait == last and silent_hours >= outage_hours * _WAIT_FROM:
                yield Silence(source, after, None, is_outage)
            elif is_outage:
                yield Silence(source, after, int(self._ends[wait] + 1) * HOUR, is_outage)

    def _past_to_learn_from(self, wait: int) -> slice | None:
        """Return the waits within the learning span before this one, or None if they show too little."""
        first = int(self._starts.searchsorted(self._starts[wait] - LEARNING_SPAN // HOUR))
        past = slice(first, wait)
        span = self._starts[wait] - self._starts[first]
        if self._is_turn[past].sum() < _FEWEST_TURNS or span < _FEWEST_HOURS_TO_LEARN:
            return None
        return past

    def _is_more_than_rerouting(self, wait: int, past: slice, usual: int) -> bool:
        """Tell whether a partition's records are missing, and have not just gone to other partitions."""
        silent_hours = self._silent_hours[wait]
        if silent_hours >= _PARTITION_FACTOR * usual:
            return True
        if silent_hours < _THINNER_FEED_FACTOR * usual:
            return False
        return self._evidence_of_thinner_feed(wait, past) > _ENOUGH_EVIDENCE

    def _evidence_of_thinner_feed(self, wait: int, past: slice) -> float:
        """Return the log likelihood ratio of the others going on as before, against their taking over.

        Each hour of the wait is a Bernoulli trial of whether the others are heard. If they go on as before,
        its chance is the share of past hours in which they were heard. If they have taken over this source's
        records, it is the share in which any source was.
        """
        first_hour = self._starts[past.start]
        last_hour = self._starts[wait]
        past_hours = last_hour - first_hour + 1
        hours_with_others = self._others.searchsorted(last_hour) - self._others.searchsorted(first_hour)
        hours_with_source = wait - past.start
        hours_with_anyone = self._silent_hours[past].sum() + hours_with_source
        chance_as_before = hours_with_others / past_hours
        chance_if_taken_over = hours_with_anyone / past_hours

        heard_hours = int(self._silent_hours[wait])
        quiet_hours = int(self._lengths[wait]) - 1 - heard_hours
        from_heard = heard_hours * log(chance_as_before / chance_if_taken_over)
        from_quiet = quiet_hours * log((1 - chance_as_before) / (1 - chance_if_taken_over))
        return from_heard + from_quiet
