"""The alarms about feeds: one whose clock stands still, and one that has lost records."""

import logging
import time

from calwatch.config import Config
from calwatch.events.times import LONG_AGO
from calwatch.findings.alarms import FeedStalled, RecordsLost
from calwatch.findings.gaps import Gap
from calwatch.stream.store.alarms import close_alarm, raise_alarm
from calwatch.stream.store.step import Step
from calwatch.wording.alarms import ENDED, feed_stalled_alarm, records_lost_alarm
from calwatch.wording.gaps import gap_in_words

log = logging.getLogger(__name__)


def check_silence(step: Step, name: str, config: Config) -> None:
    """Raise one alarm each time that a topic's clock stands still. Call it only when the topic is read."""
    settings = config.kafka
    topic = step.state.topics[name]
    too_long_ago = time.time() - settings.max_silence.total_seconds()
    hold = topic.hold
    producers: list[str] = []
    partitions: list[int] = []
    if hold and hold.is_outage and not hold.is_reported and hold.since < too_long_ago:
        # This is news even if the whole feed has had its alarm: the others have come back without these.
        hold.is_reported = True
        producers = hold.producers
        partitions = hold.partitions
    elif topic.stalled or max(topic.heard_at, topic.moved_at) >= too_long_ago:
        return
    topic.stalled = True
    stall = FeedStalled(
        group=settings.group,
        topic=name,
        feeds=step.state.feeds_on(name),
        time=topic.clock.time,
        max_silence=settings.max_silence,
        producers=producers,
        partitions=partitions,
    )
    raise_alarm(step, feed_stalled_alarm(stall, config.feeds.of(stall.feeds[0]).owner))


def close_resumed(step: Step) -> None:
    """Close the alarm of each feed that is no longer stalled."""
    for alarm in step.state.raised("feed_stalled"):
        assert alarm.feed
        if not step.state.topics[step.state.feeds[alarm.feed]].stalled:
            close_alarm(step, alarm, note=ENDED["feed_stalled"])


def report_gap(step: Step, gap: Gap, config: Config) -> None:
    """Log a new gap, and raise an alarm if Kafka itself lost the records.

    A silence has had its alarm already, and a gap at a feed's start is nobody's fault.
    """
    name = step.state.feeds[gap.feed]
    step.warn(log, "episodes are left out", topic=name, cause=gap_in_words(gap))
    if gap.is_lost_by_kafka and gap.after != LONG_AGO:
        loss = RecordsLost(config.kafka.group, name, gap)
        raise_alarm(step, records_lost_alarm(loss, config.zone, config.feeds.of(gap.feed).owner))
