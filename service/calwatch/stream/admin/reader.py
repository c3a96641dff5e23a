"""Reads the stored state for `status`, `explain` and HTTP. It changes nothing."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from redis import Redis, RedisError
from redis.exceptions import WatchError

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.explanation import ExplainedEpisode
from calwatch.episodes.facts import Facts
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.episodes.rules import Rules
from calwatch.errors import InputError, ServiceError
from calwatch.events.health import Health
from calwatch.events.status import Action, MonitorStatus, Status
from calwatch.events.times import HOUR, LONG_AGO
from calwatch.feeds.health.counts import FeedCounts
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.findings.holes import Hole
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.holes.records import LATELY, FeedRecords, feed_records
from calwatch.monitoring.memory.recall import recall
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.scores.intervals import scores_over_time
from calwatch.monitoring.state import MonitorState
from calwatch.monitoring.status import bare_status
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.monitoring.verdicts.reporting import full_status
from calwatch.results import KeptResults
from calwatch.stream.admin.feed_health import feed_health
from calwatch.stream.admin.series import SERIES_FIELDS, SeriesCache
from calwatch.stream.connections import connect_redis
from calwatch.stream.join.joiner import Joiner
from calwatch.stream.outages import cause_of
from calwatch.stream.store.configuration import check_compatible, resolve
from calwatch.stream.store.health.counts import read_counts
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.liveness import Liveness, raised_alarms
from calwatch.stream.store.monitors import MonitorStore
from calwatch.stream.store.monitors.scores import read_score_history
from calwatch.stream.store.monitors.statuses import own_status_from, surroundings
from calwatch.stream.store.packing import unpack_point
from calwatch.stream.store.patients import loading
from calwatch.stream.store.patients.merged import merges_of
from calwatch.stream.store.results.reading import load_results
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import read_state
from calwatch.stream.store.topic_progress import TopicProgress, stored_ends

# A patient's events or a monitor's results are read so many times at most, while workers keep changing them.
_ATTEMPTS = 20


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn an error of Redis, whose text may quote a command, into one that can be shown to a user."""
    try:
        yield
    except RedisError as error:
        raise ServiceError(cause_of(error)) from None


def connect(config: Config) -> tuple[Redis, Config]:
    """Redis, and the configuration with the monitors as they are running."""
    redis = connect_redis(config.redis)
    with plain_errors():
        return redis, resolve(redis, config).config


def _awaits_figures(state: JoinState) -> bool:
    """Whether a running monitor lacks the figures about patients that its warnings should come from."""
    return any(entry.active and entry.version and not entry.is_assessed for entry in state.monitors.values())


class Reader:
    """Answers questions about the service from Redis alone, so every worker and command gives the same."""

    def __init__(self, redis: Redis, config: Config) -> None:
        self._redis = redis
        self._config = config
        self._keys = Keys(config.kafka.group)
        self._rules = {monitor.name: Rules.of(monitor) for monitor in config.monitors}
        self._series = SeriesCache(redis, config)
        # By name, the settings and the stored version that a monitor was loaded with, and the monitor.
        self._loaded: dict[str, tuple[tuple[MonitorConfig, str], RunningMonitor]] = {}
        # The feeds' latest records, and the judgement of the feeds at which they were summed up.
        self._lately: tuple[object, list[FeedRecords]] = (None, [])

    def status(self, *, charts: bool, only: str | None = None) -> Status:
        """Every configured monitor, or the one named by `only`, as of one moment.

        Without `charts` it leaves out their points and the scores over time, which is far cheaper.
        """
        monitors = [monitor for monitor in self._config.monitors if only in (None, monitor.name)]
        with plain_errors():
            state, stored = self._read_statuses(monitors, charts)
            return Status(
                monitors=[
                    self._monitor(monitor, state, charts, *stored[monitor.name]) for monitor in monitors
                ]
            )

    def status_json(self) -> str:
        """The JSON of `status` with charts. It is far cheaper, once the series have been written before."""
        documents = []
        with plain_errors():
            state, stored = self._read_statuses(self._config.monitors, charts=True)
            for monitor in self._config.monitors:
                text, history, points = stored[monitor.name]
                series = None
                with Attempt("reviewing", passing=(RedisError,)):
                    series = state and self._series.members(monitor, state, points)
                if series:
                    status = self._monitor(monitor, state, False, text, history, [])
                    documents.append(f"{status.model_dump_json(exclude=SERIES_FIELDS)[:-1]},{series}}}")
                else:
                    # This meets any error again, and shows the monitor as failed.
                    documents.append(
                        self._monitor(monitor, state, True, text, history, points).model_dump_json()
                    )
        return f'{{"monitors":[{",".join(documents)}]}}'

    def _read_statuses(
        self, monitors: Sequence[MonitorConfig], charts: bool
    ) -> tuple[JoinState | None, dict[str, list[Any]]]:
        """Read at one moment the join's state and, by name, each monitor's status, history and points."""
        keys = self._keys
        # The range from 1 to 0 is empty.
        points = (0, -1) if charts else (1, 0)
        with self._redis.pipeline() as reads:
            reads.get(keys.state)
            for monitor in monitors:
                reads.get(keys.status(monitor.name))
                reads.lrange(keys.history(monitor.name), 0, -1)
                reads.lrange(keys.points(monitor.name), *points)
            state_text, *replies = reads.execute()
        state = JoinState.from_json(state_text) if state_text else None
        return state, {
            monitor.name: replies[3 * place : 3 * place + 3] for place, monitor in enumerate(monitors)
        }

    def running(self, monitor: MonitorConfig) -> tuple[RunningMonitor, ScoreHistory]:
        """Load a monitor, which runs its log through the chart, and its score history.

        The score history reads Redis as it is used.
        """
        name = monitor.name
        with plain_errors():
            state = read_state(self._redis, self._keys)
            if state is None or name not in state.monitors:
                raise self._never_ran(name)
            entry = state.monitors[name]
            wanted = (monitor, entry.version)
            if name not in self._loaded or self._loaded[name][0] != wanted:
                running = MonitorStore(self._config).load(self._redis, self._keys, monitor)
                self._loaded[name] = (wanted, running)
            return self._loaded[name][1], read_score_history(self._redis, self._keys, name, state)

    def results(self, monitor: MonitorConfig, since: int = LONG_AGO) -> KeptResults:
        """A monitor's results as of one moment: all of them, or those that opened from `since` on.

        Raises `DamagedBlockError` if some of them cannot be read.
        """
        for _ in range(_ATTEMPTS):
            with plain_errors(), suppress(WatchError):
                kept = load_results(self._redis, self._keys, monitor.name, since)
                if kept is None:
                    raise self._never_ran(monitor.name)
                return kept
        raise ServiceError("the workers kept changing the results: try again")

    def shifts(self, monitor: MonitorConfig) -> list[FeaturesShifted]:
        """A monitor's warnings `features_shifted`, with their figures."""
        with plain_errors():
            around = surroundings(read_state(self._redis, self._keys), monitor)
        return [warning for warning in around.score_warnings if isinstance(warning, FeaturesShifted)]

    def holes(self, monitor: MonitorConfig) -> Sequence[Hole]:
        """The holes in the feeds that concern a monitor, whether they are suspected, found or over."""
        with plain_errors():
            return surroundings(read_state(self._redis, self._keys), monitor).holes

    def feed_counts(self) -> FeedCounts:
        """The account of what each feed has carried, as of one moment."""
        with plain_errors():
            return read_counts(self._redis, self._keys)

    def records(self, span: tuple[int, int] | None = None) -> list[FeedRecords]:
        """Sum up each feed's account between two times or, with none, of late.

        The pages ask for the latter every few seconds, so it is renewed only when a feed enters another hour.
        """
        with plain_errors():
            state = read_state(self._redis, self._keys)
        if state is None:
            return []
        holes = state.health.holes
        if span:
            return feed_records(self.feed_counts(), holes, *span)
        judgement = (state.health.judged, holes)
        summed_at, records = self._lately
        if summed_at != judgement:
            # A clock that has run ahead must not take the pages with it.
            reached = [topic.ahead_of or topic.reached.time for topic in state.topics.values()]
            end = max(reached) + HOUR
            records = feed_records(self.feed_counts(), holes, max(LONG_AGO, end - LATELY), end)
            self._lately = (judgement, records)
        return records

    def health(self) -> Health:
        """The feeds, the queues and the raised alarms, as of one moment."""
        keys = self._keys
        kafka = self._config.kafka
        with plain_errors(), self._redis.pipeline() as reads:
            reads.get(keys.state).get(keys.ends).get(keys.liveness).exists(keys.lease)
            reads.llen(keys.inbox).llen(keys.alarms).llen(keys.dead_letters)
            state_text, ends_text, liveness_text, joining, backlog, *unsent = reads.execute()
        state = JoinState.from_json(state_text) if state_text else None
        now = time.time()

        feeds = []
        for feed, name in kafka.topics.feeds.items():
            topic = (state and state.topics.get(name)) or TopicProgress(moved_at=now)
            holes = [hole for hole in state.health.holes if hole.feed == feed] if state else []
            feeds.append(feed_health(feed, name, topic, holes, stored_ends(ends_text, name), now))
        liveness = Liveness.of(liveness_text)
        # Until a leader has worked, the last sign of life is a clock that moved, or the state being made.
        age = max(0.0, now - liveness.at) if liveness else min(feed.silent_seconds for feed in feeds)
        topics = list(state.topics.values()) if state else []
        rebuilt_at = min((topic.rebuilt_at for topic in topics if topic.rebuilt_at), default=None)
        return Health(
            feeds=feeds,
            unsent=sum(unsent),
            backlog=backlog,
            joining=bool(joining),
            progress_age_seconds=age,
            stalled=age > kafka.max_stall.total_seconds(),
            catching_up=state is None
            or _awaits_figures(state)
            or any(topic.is_catching_up for topic in topics),
            rebuilt_at=datetime.fromtimestamp(rebuilt_at, UTC) if rebuilt_at else None,
            alarms=raised_alarms(state, liveness, kafka) if state else [],
        )

    def explain(
        self, patient_id: str, on_failure: Callable[[str, str], None] | None = None
    ) -> list[ExplainedEpisode]:
        """The patient's episodes: with their events within `redis.retention`, and earlier ones without.

        A monitor that raises an error is left out, and `on_failure` is given its name and the cause.
        """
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
            rules = frontier.rules
            with Attempt("charting") as attempt:
                running, _ = self.running(rules.monitor)
                with_events = rules.follow_up.explain(
                    facts, frontier.closed_through, running.refusal, frontier.starts_after, frontier.held_from
                )
                explained += recall(running.state, int(patient[0]), with_events) + with_events
            if attempt.failure and on_failure:
                on_failure(rules.monitor.name, attempt.failure)
        return explained

    def _never_ran(self, monitor: str) -> InputError:
        return InputError(f"monitor {monitor!r} has never run under the group {self._keys.group!r}")

    def _facts_of(self, patient: loading.Patients) -> Facts:
        for _ in range(_ATTEMPTS):
            with suppress(WatchError):
                return loading.load(self._redis, self._keys, patient).facts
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
        """One monitor's status from what Redis held. If that cannot be read, it is shown as failed."""
        config = self._config
        around = surroundings(state, monitor)
        own_status = None
        with Attempt("reviewing", passing=(RedisError,)) as reading:
            own_status = own_status_from(text, monitor, config)
            around = replace(
                around,
                chart=[unpack_point(point) for point in points],
                history=[Action.model_validate_json(action) for action in history],
            )
            if state and charts:
                score_history = read_score_history(self._redis, self._keys, monitor.name, state)
                now = state.clocks["predictions"].time
                scores, versions = scores_over_time(score_history, monitor, now, config.min_cell)
                around = replace(around, scores=scores, versions=versions)
        own_status = own_status or bare_status(MonitorState.new(monitor))
        if state and state.start_waits:
            own_status = own_status.model_copy(update={"waiting": state.start_waits})
        around = replace(around, failure=around.failure or reading.failure)
        return full_status(own_status, around, self._rules[monitor.name], config)
