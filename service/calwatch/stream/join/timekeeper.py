"""Moves the feed clocks, and notices when one stands still."""

import json
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from calwatch.config.service import KafkaSettings
from calwatch.config.values import format_duration
from calwatch.events.alarms import ServiceAlarm, alarm_id
from calwatch.events.times import LONG_AGO, format_time, from_micros, micros
from calwatch.feeds.clocks import Clock
from calwatch.stream.kafka.ends import Ends
from calwatch.stream.store.step import Step

log = logging.getLogger(__name__)

_ASK_EVERY_SECONDS = 2.0
_STUCK_AFTER_SECONDS = 300.0


class Timekeeper:
    """A time counts only once every record that the brokers held before it, on any partition, is in.

    So it notes the latest time seen, then asks for the end offsets, and waits for the join to get there.
    """

    def __init__(self, settings: KafkaSettings, end_offsets: Callable[[Sequence[str]], Ends]) -> None:
        self._settings, self._end_offsets = settings, end_offsets
        self._pending: dict[str, tuple[Clock, dict[int, int]]] = {}
        self._asked_at = -_ASK_EVERY_SECONDS
        self._last_read: dict[str, tuple[dict[int, int], float]] = {}

    def tick(self, step: Step) -> bool:
        """Update the state's clocks and queue any alarm. Returns whether there is something to commit."""
        topics = step.state.topics
        ahead = {}
        for name, seen in step.state.times_seen(micros(self._settings.max_leap)).items():
            counted = replace(seen, event=LONG_AGO) if self._settings.clock == "heartbeat" else seen
            is_waiting = name in self._pending and topics[name].lag(self._pending[name][1])
            if topics[name].clock.merge(counted) != topics[name].clock and not is_waiting:
                ahead[name] = counted
        changed = self._count_pending(step)
        if not ahead and time.monotonic() - self._asked_at < _ASK_EVERY_SECONDS:
            return changed

        ends, self._asked_at = self._end_offsets(list(topics)), time.monotonic()
        step.redis.set(step.keys.ends, json.dumps(ends))
        self._pending |= {name: (clock, ends[name]) for name, clock in ahead.items()}
        changed |= self._count_pending(step)
        for name in topics:
            changed |= self._check_silence(step, name, ends[name])
        return changed

    def _count_pending(self, step: Step) -> bool:
        changed = False
        for name, (clock, ends) in list(self._pending.items()):
            topic = step.state.topics[name]
            if topic.lag(ends):
                continue
            del self._pending[name]
            if clock.time > topic.clock.time:
                if topic.stalled:
                    log.info("feed resumed", extra={"topic": name})
                topic.moved_at, topic.stalled = time.time(), False
            changed |= topic.clock.merge(clock) != topic.clock
            topic.clock = topic.clock.merge(clock)
        return changed

    def _check_silence(self, step: Step, name: str, ends: dict[int, int]) -> bool:
        topic, max_silence = step.state.topics[name], self._settings.max_silence
        if self._last_read.get(name, (None,))[0] != topic.offsets:
            self._last_read[name] = dict(topic.offsets), time.monotonic()
        # Workers that are catching up after an outage have not heard the feed yet. It is not silent.
        is_catching_up = (
            topic.lag(ends) and time.monotonic() - self._last_read[name][1] < _STUCK_AFTER_SECONDS
        )
        if topic.stalled or is_catching_up or time.time() - topic.moved_at <= max_silence.total_seconds():
            return False
        feeds = [feed for feed, own in step.state.feeds.items() if own == name]
        started = topic.clock.time != LONG_AGO
        alarm = ServiceAlarm(
            alarm_id=alarm_id("feed_stalled", self._settings.group, name, topic.clock.time),
            kind="feed_stalled",
            feed=feeds[0],
            time=from_micros(topic.clock.time) if started else None,
            summary=f"The feed of {' and '.join(feeds)} (topic {name}) has "
            f"{f'stood at {format_time(topic.clock.time)}' if started else 'not started'} for over "
            f"{format_duration(max_silence)}, so no model is being watched until it moves.",
        )
        step.writes.rpush(step.keys.alarms, alarm.model_dump_json())
        topic.stalled = True
        log.warning("alarm", extra={"alarm_id": alarm.alarm_id, "kind": alarm.kind, "topic": name})
        return True
