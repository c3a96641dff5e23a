"""Notices the clocks that have run ahead of their feeds, and pages the feeds' owners.

Such a clock has closed time that had not happened, so its alarm stays raised until `calwatch mend`, even if
the records catch up with it.
"""

import time

from calwatch.config import Config
from calwatch.events.times import LONG_AGO, NEVER, SECOND
from calwatch.feeds.activity import Hours, heard
from calwatch.feeds.wrong_clocks.ahead import Voids
from calwatch.feeds.wrong_clocks.dating import FURTHEST_AHEAD
from calwatch.findings.alarms import ClockAhead
from calwatch.stream.store.alarms import raise_alarm
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step
from calwatch.stream.store.topic_progress import TopicProgress
from calwatch.wording.feeds.clocks import clock_ahead_alarm


def check_clocks(step: Step, config: Config) -> None:
    """Mark each topic whose clock is newly found to be ahead, and raise its alarm. Does not commit."""
    state = step.state
    for name, topic in state.topics.items():
        reached = None if topic.is_ahead else _true_time(state, topic)
        if reached is None:
            continue
        # A feed with few records would take days to show it, but the others' show it for them.
        voids = Voids.between(hours_heard(state), reached, topic.clock.time)
        beyond_void = int(voids.ends.min(initial=NEVER))
        for other_name, other in state.topics.items():
            if not other.is_ahead and (other_name == name or other.clock.time >= beyond_void):
                other.ahead_of = reached
                _page(step, config, other_name, reached)


def has_run_ahead(state: JoinState) -> bool:
    """Tell whether any clock is ahead, even if that is so new that it has no alarm yet."""
    return any(topic.is_ahead or _true_time(state, topic) is not None for topic in state.topics.values())


def hours_heard(state: JoinState) -> Hours:
    """Return the hours in which any topic has had an event or a heartbeat."""
    activities = (activity for topic in state.topics.values() for activity in topic.activity.values())
    hours, _ = heard(activities, NEVER)
    return hours


def present_of(topic: TopicProgress) -> int:
    """Return the present moment, by this machine or by the topic's timestamps, whichever is later."""
    written = (position.written for position in topic.positions.values() if position.written != NEVER)
    return max(int(time.time() * SECOND), max(written, default=LONG_AGO))


def _true_time(state: JoinState, topic: TopicProgress) -> int | None:
    """Return about where a topic's records stand, if its clock is ahead of them. Otherwise return None."""
    clock = topic.clock.time
    usual = topic.stragglers.usual_time
    if usual is not None and Voids.between(hours_heard(state), usual, clock).fill_most_of(usual, clock):
        return usual
    # An earlier release followed times in the future, and left such clocks behind.
    present = present_of(topic)
    if topic.dating.is_present and clock > present + FURTHEST_AHEAD:
        return present
    return None


def _page(step: Step, config: Config, name: str, reached: int) -> None:
    feeds = step.state.feeds_on(name)
    owners = (config.feeds.of(feed).owner for feed in feeds)
    ahead = ClockAhead(
        group=config.kafka.group,
        topic=name,
        feeds=feeds,
        clock=step.state.topics[name].clock.time,
        reached=reached,
        owner=next(filter(None, owners), None),
    )
    raise_alarm(step, clock_ahead_alarm(ahead, config.zone))
