"""Asks the brokers how far the topics go, and from that moves the clocks and paces the workers."""

import json
import time
from dataclasses import replace

from calwatch.config import Config
from calwatch.events.times import LONG_AGO
from calwatch.feeds.backlog import on_the_way
from calwatch.feeds.clocks import Clock
from calwatch.stream.join.breaks import follow_breaks
from calwatch.stream.join.coverage import move_clocks
from calwatch.stream.join.feed_alarms import check_silence, report_gap
from calwatch.stream.join.pacing import Pace
from calwatch.stream.kafka.ends import Brokers
from calwatch.stream.kafka.offset_ranges import Partition
from calwatch.stream.store.durability import memory
from calwatch.stream.store.step import Step
from calwatch.stream.store.topic_progress import TopicProgress

_ASK_EVERY_SECONDS, _ASKS_PER_STALL = 2.0, 10
NEARLY_READ = 1_000


class Timekeeper:
    """A time counts only once every record that the brokers held before it, on any partition, is in.

    So it notes the latest time seen, then asks for the end offsets, and waits for the join to get there. In a
    backlog too large for that, the clock follows the slowest partition.
    """

    def __init__(self, config: Config, brokers: Brokers) -> None:
        self._config, self._brokers = config, brokers
        self._rest = min(_ASK_EVERY_SECONDS, config.kafka.max_stall.total_seconds() / _ASKS_PER_STALL)
        self._pending: dict[str, tuple[Clock, dict[int, int], str]] = {}
        self._asked_at, self._asked_with = -_ASK_EVERY_SECONDS, ""

    def tick(self, step: Step) -> dict[Partition, int] | None:
        """Update the state and queue any alarm. Returns where workers are behind, or None if too soon."""
        state, settings = step.state, self._config.kafka
        offsets = repr([topic.offsets for topic in state.topics.values()])
        if offsets == self._asked_with and time.monotonic() - self._asked_at < self._rest:
            return None

        # 1. Ask, and make sure that the topics are still those that were read.
        answers = self._brokers.ends(list(state.topics))
        self._asked_at, self._asked_with = time.monotonic(), offsets
        for name, answer in answers.items():
            follow_breaks(step, name, answer, self._brokers)
        ends = {name: answer.offsets for name, answer in answers.items()}
        pace = Pace.of(state, ends, *memory(step.redis))

        # 2. Move the clocks.
        seen = state.times_seen(self._config)
        read = [
            name
            for name, topic in state.topics.items()
            if self._reach(name, topic, seen[name], ends[name], pace)
        ]
        for gap in move_clocks(state, self._config, ends):
            report_gap(step, gap, settings)
        for name in read:
            if {*state.feeds_on(name)} & {*self._config.needed_feeds}:
                check_silence(step, name, settings)
            else:
                state.topics[name].stalled = False

        # 3. Tell the workers how far to read.
        limits = pace.limits(state, ends, state.slowest(self._config))
        step.redis.mset({step.keys.ends: json.dumps(ends), step.keys.limits: json.dumps(limits)})
        return {
            (name, number): offset
            for name, topic in state.topics.items()
            for number, end in ends[name].items()
            if (offset := topic.offsets.get(number, 0)) < min(end, limits[name][number])
        }

    def _reach(self, name: str, topic: TopicProgress, seen: Clock, ends: dict[int, int], pace: Pace) -> bool:
        """Move `topic.reached`. Returns whether all that the brokers held a moment ago is in."""
        by_heartbeat, before, is_read = self._config.kafka.clock == "heartbeat", topic.reached, False
        seen = replace(seen, event=LONG_AGO) if by_heartbeat else seen
        clock, then, generation = self._pending.get(name) or (seen, ends, topic.generation)
        if generation != topic.generation or not topic.lag(ends):
            clock, then = seen, ends
        if not topic.lag(then):
            topic.reached, is_read = topic.reached.merge(clock), True
            clock, then = seen, ends
        self._pending[name] = clock, then, topic.generation
        if pace.in_step and (lagging := list(topic.lagging(ends).values())):
            topic.reached = topic.reached.merge(
                on_the_way(seen, lagging, topic.promises, by_heartbeat=by_heartbeat)
            )
        if topic.reached.time > before.time:
            topic.heard_at = time.time()
        # Workers that are catching up after an outage have not heard the feed yet. It is not silent.
        return is_read and topic.lag(ends) < NEARLY_READ
