"""Reads the stored state for `status`, `explain` and HTTP. It changes nothing."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from redis import Redis, RedisError
from redis.exceptions import WatchError

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.explanation import ExplainedEpisode
from calwatch.episodes.facts import Facts
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.episodes.rules import Rules
from calwatch.errors import InputError, ServiceError
from calwatch.events.health import FeedHealth, Health
from calwatch.events.status import Action, MonitorStatus, Status
from calwatch.events.times import LONG_AGO, from_micros
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.memory.recall import recall
from calwatch.monitoring.scores.history import score_history
from calwatch.monitoring.scores.trace import Trace
from calwatch.monitoring.status import with_join
from calwatch.stream.connections import connect_redis
from calwatch.stream.join.joiner import Joiner
from calwatch.stream.outages import cause_of
from calwatch.stream.store.configuration import check_compatible, resolve
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.monitors import MonitorStore
from calwatch.stream.store.packing import unpack_point
from calwatch.stream.store.patients import held
from calwatch.stream.store.patients.merged import merges_of
from calwatch.stream.store.pulse import Pulse
from calwatch.stream.store.state import JoinState, MonitorProgress
from calwatch.stream.store.step import read_state
from calwatch.stream.store.topic_progress import TopicProgress
from calwatch.stream.store.traces import read_trace

_ATTEMPTS = 20


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except RedisError as error:
        raise ServiceError(cause_of(error)) from None


def connect(config: Config) -> tuple[Redis, Config]:
    """Redis, and the configuration with the monitors as they are running."""
    redis = connect_redis(config.redis)
    with plain_errors():
        return redis, resolve(redis, config).config


class Reader:
    def __init__(self, redis: Redis, config: Config) -> None:
        self._redis, self._config, self._keys = redis, config, Keys(config.kafka.group)
        self._rules = {monitor.name: Rules.of(monitor) for monitor in config.monitors}
        self._loaded: dict[str, tuple[object, RunningMonitor]] = {}

    def status(self, *, charts: bool, only: str | None = None) -> Status:
        """Every configured monitor, or the one that is named, as of one moment."""
        keys, monitors = self._keys, [m for m in self._config.monitors if only in (None, m.name)]
        with plain_errors(), self._redis.pipeline() as reads:
            reads.get(keys.state)
            for name in (monitor.name for monitor in monitors):
                reads.get(keys.status(name)).lrange(keys.history(name), 0, -1)
                reads.lrange(keys.points(name), *((0, -1) if charts else (1, 0)))
            text, *replies = reads.execute()
            state = JoinState.from_json(text) if text else None
            return Status(
                monitors=[
                    self._monitor(monitor, state, charts, *replies[3 * place : 3 * place + 3])
                    for place, monitor in enumerate(monitors)
                ]
            )

    def running(self, monitor: MonitorConfig) -> tuple[RunningMonitor, Trace]:
        """Loading a monitor runs its log through the chart. The trace reads Redis as it is used."""
        with plain_errors():
            state = read_state(self._redis, self._keys)
            if state is None or monitor.name not in state.monitors:
                raise InputError(
                    f"monitor {monitor.name!r} has never run under the group {self._keys.group!r}"
                )
            trace = read_trace(self._redis, self._keys, monitor.name, state.monitors[monitor.name])
            wanted = monitor, state.monitors[monitor.name].version
            if monitor.name not in self._loaded or self._loaded[monitor.name][0] != wanted:
                self._loaded[monitor.name] = (
                    wanted,
                    MonitorStore(self._config).load(self._redis, self._keys, monitor),
                )
            return self._loaded[monitor.name][1], trace

    def health(self) -> Health:
        keys = self._keys
        with plain_errors(), self._redis.pipeline() as reads:
            reads.get(keys.state).get(keys.ends).get(keys.pulse).exists(keys.lease)
            reads.llen(keys.inbox).llen(keys.alarms).llen(keys.dead_letters)
            text, ends_text, pulse_text, joining, backlog, *unsent = reads.execute()
        topics = JoinState.from_json(text).topics if text else {}
        ends, now, feeds = json.loads(ends_text or "{}"), time.time(), []
        for feed, name in self._config.kafka.topics.feeds.items():
            topic = topics.get(name) or TopicProgress(moved_at=now)
            leap = max((partition.furthest_leap for partition in topic.partitions.values()), default=LONG_AGO)
            feeds.append(
                FeedHealth(
                    feed=feed,
                    topic=name,
                    clock=from_micros(topic.clock.time) if topic.clock.time != LONG_AGO else None,
                    held_back=from_micros(leap) if leap > topic.reached.time else None,
                    waits_for=topic.hold.in_words if topic.hold else [],
                    silent_seconds=max(0.0, now - topic.moved_at),
                    lag=topic.lag({int(partition): end for partition, end in ends.get(name, {}).items()}),
                    **topic.model_dump(include={"stalled", "events", "ignored", "rejected", "late", "leaps"}),
                )
            )
        # With no pulse yet, the last sign of work is a clock that moved, or the state being made.
        pulse = Pulse.of(pulse_text)
        age = max(0.0, now - pulse.at) if pulse else min(feed.silent_seconds for feed in feeds)
        return Health(
            feeds=feeds,
            unsent=sum(unsent),
            backlog=backlog,
            joining=bool(joining),
            progress_age_seconds=age,
            stalled=age > self._config.kafka.max_stall.total_seconds(),
        )

    def explain(self, patient_id: str) -> list[ExplainedEpisode]:
        """The patient's episodes: with their events within `redis.retention`, and earlier ones without."""
        patient = Pseudonyms(self._config.key).of([patient_id])
        with plain_errors():
            config = check_compatible(self._redis, self._config).config
            state = read_state(self._redis, self._keys)
            patient = merges_of(self._redis, self._keys, patient).of(patient)
            facts = self._facts_of(patient)
        if state is None or any(name not in state.monitors for name in self._rules):
            raise ServiceError("`calwatch serve` has not yet run with this configuration")
        explained = []
        for frontier in Joiner(config).frontiers(state):
            rules, through = frontier.rules, frontier.closed_through
            running, _ = self.running(rules.monitor)
            held_episodes = rules.follow_up.explain(
                facts, through, running.refusal, frontier.starts_after, frontier.held_from
            )
            explained += recall(running.state, int(patient[0]), held_episodes) + held_episodes
        return explained

    def _facts_of(self, patient: held.Patients) -> Facts:
        for _ in range(_ATTEMPTS):
            with suppress(WatchError):
                return held.load(self._redis, self._keys, patient).facts
        raise ServiceError("the workers kept changing the patient's events: try again")

    def _monitor(
        self,
        monitor: MonitorConfig,
        state: JoinState | None,
        charts: bool,
        text: bytes | None,
        history: list[bytes],
        points: list[bytes],
    ) -> MonitorStatus:
        config = self._config
        status = (
            MonitorStatus.model_validate_json(text)
            if text
            else RunningMonitor.under(config, monitor).status()
        )
        if state and state.start_waits:
            status = status.model_copy(update={"waiting": state.start_waits})
        entry = (state and state.monitors.get(monitor.name)) or MonitorProgress()
        # A feed that has not started is the business of `feed_stalled`.
        started = (
            {f: state.profiles[f] for f, clock in state.clocks.items() if clock.time != LONG_AGO}
            if state
            else {}
        )
        now = state.clocks["predictions"].time if state and charts else LONG_AGO
        trace = read_trace(self._redis, self._keys, monitor.name, entry)
        return with_join(
            status,
            self._rules[monitor.name],
            config,
            findings=entry.findings,
            scores=score_history(trace, monitor, now, config.min_cell),
            open_episodes=entry.open,
            profiles=started,
            notices=filter(None, (*entry.unmatched.values(), entry.refused)),
            chart=list(map(unpack_point, points)),
            omissions=entry.omissions,
            history=[Action.model_validate_json(action) for action in history],
        )
