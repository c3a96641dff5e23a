"""Asks the brokers how far the topics go, and from that moves the clocks and paces the workers."""

import json
import time
from dataclasses import dataclass, replace

from calwatch.config import Config
from calwatch.events.times import LONG_AGO
from calwatch.feeds.backlog import on_the_way
from calwatch.feeds.clocks import Clock
from calwatch.stream.join.ahead.noticing import check_clocks
from calwatch.stream.join.breaks import follow_breaks
from calwatch.stream.join.coverage import move_clocks
from calwatch.stream.join.feed_alarms import check_silence, report_gap
from calwatch.stream.join.pacing import Pace
from calwatch.stream.kafka.ends import Brokers
from calwatch.stream.kafka.offset_ranges import Partition
from calwatch.stream.store.durability import memory
from calwatch.stream.store.step import Step
from calwatch.stream.store.topic_progress import TopicProgress

# While no record comes in, the brokers are asked at this interval, and at least this often in `max_stall`.
_ASK_EVERY_SECONDS = 2.0
_ASKS_PER_STALL = 10

NEARLY_READ = 1_000
"""With fewer unread records than this, the workers are keeping up and are not in a backlog."""


@dataclass(frozen=True)
class _Target:
    """A clock that a topic will have reached once it has been read up to some end offsets."""

    clock: Clock
    ends: dict[int, int]
    generation: str
    """The topic's generation at the time. The offsets mean nothing in another."""


class Timekeeper:
    """Decides how far in event time each topic has been read. The leader has one, and calls `tick`.

    A time counts only once every record that the brokers held before it, on any partition, is in. So the
    timekeeper notes the latest time seen, asks for the end offsets, and waits for the join to get there. In a
    backlog too large for that, it follows the slowest partition.
    """

    def __init__(self, config: Config, brokers: Brokers) -> None:
        self._config = config
        self._brokers = brokers
        self._idle_seconds = min(_ASK_EVERY_SECONDS, config.kafka.max_stall.total_seconds() / _ASKS_PER_STALL)
        self._targets: dict[str, _Target] = {}
        self._asked_at = -_ASK_EVERY_SECONDS
        self._offsets_when_asked = ""

    def tick(self, step: Step) -> dict[Partition, int] | None:
        """Move the clocks in the step's state, queue any alarm about a feed, and set the workers' limits.

        Returns the offset of each partition that has unread records which the workers are allowed to read.
        If nothing has come in and the brokers were asked a moment ago, it does nothing and returns None.
        The caller commits the step.
        """
        state = step.state
        offsets = repr([topic.offsets for topic in state.topics.values()])
        if offsets == self._offsets_when_asked and time.monotonic() - self._asked_at < self._idle_seconds:
            return None

        # 1. Ask for the end offsets, and make sure that the topics are still those that were read.
        answers = self._brokers.ends(list(state.topics))
        self._asked_at = time.monotonic()
        self._offsets_when_asked = offsets
        for name, answer in answers.items():
            follow_breaks(step, name, answer, self._brokers)
        ends = {name: answer.offsets for name, answer in answers.items()}
        pace = Pace.of(state, ends, *memory(step.redis))

        # 2. Work out how far each topic has been read.
        seen = state.times_seen(self._config)
        caught_up = []
        for name, topic in state.topics.items():
            future = topic.future.at(topic.reached.time)
            has_met_target = self._move_reached(name, topic, seen[name], ends[name], pace)
            if topic.backlog and future.count:
                # A backlog runs through weeks in seconds, and nobody would see the status in time.
                topic.future = replace(future, seen_at=topic.reached.time)
            if topic.lag(ends[name]) >= NEARLY_READ:
                topic.backlog = "reading"
            elif has_met_target:
                caught_up.append(name)
                if topic.backlog:
                    topic.backlog = "closing"

        # 3. Move the clocks, and report gaps and clocks that stand still. A topic on which the workers are
        #    still catching up after an outage is not silent: they have just not heard it yet.
        for gap in move_clocks(state, self._config, ends):
            report_gap(step, gap, self._config)
        check_clocks(step, self._config)
        for name in caught_up:
            if any(feed in self._config.needed_feeds for feed in state.feeds_on(name)):
                check_silence(step, name, self._config)
            else:
                state.topics[name].stalled = False

        # 4. Tell the workers how far to read.
        limits = pace.limits(state, ends, state.slowest(self._config))
        step.redis.mset({step.keys.ends: json.dumps(ends), step.keys.limits: json.dumps(limits)})
        behind = {}
        for name, topic in state.topics.items():
            for partition, end in ends[name].items():
                offset = topic.offsets.get(partition, 0)
                if offset < min(end, limits[name][partition]):
                    behind[name, partition] = offset
        return behind

    def _move_reached(
        self, name: str, topic: TopicProgress, seen: Clock, ends: dict[int, int], pace: Pace
    ) -> bool:
        """Move `topic.reached` towards `seen`, the latest times in the records that have been taken in.

        Returns whether the topic has met its target, so that all that the brokers held a moment ago is in.
        """
        by_heartbeat = self._config.kafka.clock == "heartbeat"
        if by_heartbeat:
            seen = replace(seen, event=LONG_AGO)
        reached_before = topic.reached.time

        # A busy topic is never read to its very end, so an earlier target is kept until it has been met.
        newest = _Target(seen, ends, topic.generation)
        target = self._targets.get(name, newest)
        is_set_back = target.clock.time > seen.time
        if target.generation != topic.generation or is_set_back or not topic.lag(ends):
            target = newest
        has_met_target = not topic.lag(target.ends)
        if has_met_target:
            topic.reached = topic.reached.merge(target.clock)
            target = newest
        self._targets[name] = target

        lagging = list(topic.lagging(ends).values()) if pace.in_step else []
        if lagging:
            so_far = on_the_way(seen, lagging, topic.promises, by_heartbeat=by_heartbeat)
            topic.reached = topic.reached.merge(so_far)
        if topic.reached.time > reached_before:
            topic.heard_at = time.time()
        return has_met_target
