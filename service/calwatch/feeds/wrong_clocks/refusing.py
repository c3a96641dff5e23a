"""Picks out, as records are decoded, the events and heartbeats that must be rejected as in the future."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from calwatch.events.codes import CodeBook
from calwatch.events.inputs import EVENT_TYPES, Event, Feed, Heartbeat, Item, Prediction, rejected
from calwatch.events.times import LONG_AGO, to_micros
from calwatch.feeds.wrong_clocks.dating import FURTHEST_AHEAD, Dating, in_future

KnownDating = Callable[[str], Dating | None]
"""Gives what the join has learnt of how a topic is dated, by the topic's name."""

_REASON = "time: is in the future"
_FEED_OF_TYPE: dict[type, Feed] = {kind: feed for feed, kind in EVENT_TYPES.items()}


class DatingMemory:
    """Remembers how the records that one reader has seen of each topic were dated."""

    def __init__(self) -> None:
        self._seen: dict[str, Dating] = defaultdict(Dating)

    def must_refuse(
        self, topic: str, times: NDArray[np.int64], written: NDArray[np.int64], known: KnownDating
    ) -> bool:
        """Take in the times of more records, and tell whether some are wrongly in the future.

        `known` is asked only if any is in the future, since the answer has to be read from Redis.
        """
        dating = self._seen[topic]
        dating.read(times, written)
        if not in_future(times, written).any():
            return False
        dating.add(known(topic) or Dating())
        return dating.is_present


def without_future(
    items: Sequence[Item | Heartbeat], written: int, zone: tzinfo, books: Mapping[Feed, CodeBook]
) -> tuple[list[Item | Heartbeat], list[int]]:
    """Take what is in the future out of one record's items. Returns the rest, and the times taken out.

    An event leaves a remnant with no time, so that it is counted beside its neighbours. A retraction stays,
    since it may be there to withdraw just such an event. An event whose code is not in the feed's book is
    dropped without being refused, unless it may correct one that was.
    """
    kept: list[Item | Heartbeat] = []
    refused = []
    for item in items:
        time = _time_of(item, zone)
        if time is None or time - FURTHEST_AHEAD <= written:
            kept.append(item)
            continue
        if isinstance(item, Event):
            code = item.model if isinstance(item, Prediction) else item.code
            feed = _FEED_OF_TYPE[type(item)]
            if not (books[feed].matching(code) or (item.event_id and item.recorded_at)):
                continue
            kept.append(rejected(item, feed, _REASON, LONG_AGO))
        refused.append(time)
    return kept, refused


def _time_of(item: Item | Heartbeat, zone: tzinfo) -> int | None:
    if isinstance(item, Heartbeat):
        return to_micros(item.heartbeat, zone)
    if isinstance(item, Event) and not item.retracted:
        return to_micros(item.time, zone)
    return None
