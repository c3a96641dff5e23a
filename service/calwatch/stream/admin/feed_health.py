"""What `/api/health` and the status say of one feed."""

from collections.abc import Sequence

from calwatch.events.health import FeedHealth
from calwatch.events.times import LONG_AGO, from_micros
from calwatch.findings.holes import Hole
from calwatch.stream.store.topic_progress import TopicProgress
from calwatch.wording.gaps import sources_in_words


def feed_health(
    feed: str, name: str, topic: TopicProgress, holes: Sequence[Hole], ends: dict[int, int], now: float
) -> FeedHealth:
    """Describe a feed by its topic's progress. `ends` has the brokers' end offset of each partition."""
    leap = max((partition.furthest_leap for partition in topic.partitions.values()), default=LONG_AGO)
    future = topic.future.at(topic.reached.time)
    leap = max(leap, future.furthest)
    hold = topic.hold
    return FeedHealth(
        feed=feed,
        topic=name,
        clock=None if topic.clock.time == LONG_AGO else from_micros(topic.clock.time),
        held_back=from_micros(leap) if leap > topic.reached.time else None,
        future_dated=future.count,
        ahead=topic.is_ahead,
        holes=sum(hole.found is not None and hole.recovered is None for hole in holes),
        suspected_holes=sum(hole.found is None for hole in holes),
        waits_for=sources_in_words(hold.producers, hold.partitions) if hold else [],
        silent_seconds=max(0.0, now - topic.moved_at),
        lag=topic.lag(ends),
        **topic.model_dump(include={"stalled", "events", "ignored", "rejected", "late", "leaps"}),
    )
