"""Finds in the join's state what holds a monitor back, apart from the holes."""

from collections.abc import Iterator

from calwatch.config import MonitorConfig
from calwatch.events.inputs import FEEDS
from calwatch.findings.waits import FeedAwaited, FeedRanAhead, StartInDoubt, Wait
from calwatch.stream.store.state import JoinState


def waits_of(state: JoinState, monitor: MonitorConfig) -> Iterator[Wait]:
    """Yield the gravest first. A source that is merely quiet holds a clock only for hours, and is omitted."""
    topics = {feed: state.topics[state.feeds[feed]] for feed in FEEDS if monitor.listed(feed)}
    for feed, topic in topics.items():
        if topic.ahead_of is not None:
            yield FeedRanAhead(feed, topic.ahead_of)
    for feed, topic in topics.items():
        if topic.hold and topic.hold.is_outage:
            yield FeedAwaited(feed, topic.clock.time, topic.hold.producers, topic.hold.partitions)
        elif topic.stalled:
            yield FeedAwaited(feed, topic.clock.time)
    if state.start_waits:
        yield StartInDoubt(state.start_waits)
