"""Puts a configuration in force over the stored state, or says why that would spoil it."""

import hashlib
import time
from collections.abc import Iterable
from functools import cache

from redis import Redis
from redis.client import Pipeline
from redis.exceptions import WatchError

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.errors import InputError, ServiceError
from calwatch.events.times import LONG_AGO, micros
from calwatch.storage import FORMAT
from calwatch.stream.store import migrations
from calwatch.stream.store.batches import Batch
from calwatch.stream.store.definitions import as_stored, changes, define, read_definition
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.state import JoinState, MonitorProgress
from calwatch.stream.store.step import Step, begin, read_state
from calwatch.stream.store.topic_progress import TopicProgress

_START_AFRESH = "or start afresh from what Kafka holds by choosing another kafka.group"


@cache
def _key_check(key: str) -> str:
    return hashlib.scrypt(key.encode(), salt=b"calwatch key check", n=2**14, r=8, p=1, dklen=8).hex()


def settings_digest(config: Config) -> str:
    """Equal for workers that would store the same facts and close the same episodes."""
    monitors = sorted(monitor.model_dump_json() for monitor in config.monitors)
    text = repr((FORMAT, _key_check(config.key), config.timezone, config.kafka.topics.feeds, monitors))
    return hashlib.sha256(text.encode()).hexdigest()


def check_in_force(redis: Redis, watching: Pipeline, config: Config, digest: str) -> None:
    """Raise unless this configuration is the one in force on the server that is being watched.

    A Redis that was emptied, or restored from an earlier release's backup, is set up again.
    """
    keys = Keys(config.kafka.group)
    if watching.get(keys.settings) == digest.encode():
        return
    stored, state = watching.mget(keys.settings, keys.state)
    if stored is None or migrations.pending(state):
        put_in_force(redis, config)
        raise WatchError("Redis has been set up again")
    if stored.decode() != digest:
        raise ServiceError(
            "the monitors in Redis are no longer those that this worker was started with: "
            "start it again with the configuration that is now in use"
        )


def check_identity(state: JoinState, config: Config) -> None:
    """Raise if the stored state belongs to another pseudonym key or to other topics."""
    if state.key_check != _key_check(config.key):
        raise InputError(
            "pseudonym_key is not the key that the state in Redis was made with, so no patient would match: "
            f"use that key, {_START_AFRESH}"
        )
    if state.feeds != config.kafka.topics.feeds:
        raise InputError(
            f"kafka.topics: the state in Redis was read from {', '.join(state.feeds.values())}: "
            f"name those topics again, {_START_AFRESH}"
        )


def with_stored_settings(redis: Redis, config: Config) -> Config:
    """The configuration, in which each monitor has the defaults that it was stored with."""
    keys = Keys(config.kafka.group)
    monitors = (as_stored(read_definition(redis, keys, m.name), m, config) for m in config.monitors)
    return config.model_copy(update={"monitors": tuple(monitors)})


def check_compatible(redis: Redis, config: Config) -> Config:
    """What `put_in_force` would return or raise. Changes nothing."""
    keys = Keys(config.kafka.group)
    if state := read_state(redis, keys):
        config = with_stored_settings(redis, config)
        check_identity(state, config)
        for monitor in config.monitors:
            if changed := changes(read_definition(redis, keys, monitor.name), monitor, config):
                raise InputError(
                    f"monitor {monitor.name!r}: changing {', '.join(changed)} would invalidate its running "
                    "chart. Put the old settings back, give the new ones a new monitor name, or begin a new "
                    "baseline under them: run `calwatch restart` on this monitor with this configuration"
                )
    return config


def put_in_force(redis: Redis, config: Config) -> Config:
    """Migrate the stored state, start the configuration's new monitors, and put the missing ones to rest.

    Returns the configuration to work under: see `with_stored_settings`.
    """
    # A configuration that is refused must leave the workers of an earlier release running.
    config = check_compatible(redis, config)
    keys, digest = Keys(config.kafka.group), settings_digest(config)
    while True:
        migrations.migrate(redis, keys)
        if redis.get(keys.settings) == digest.encode():
            return config
        try:
            with begin(redis, keys, keys.inbox, fresh=fresh_state(config)) as step:
                check_compatible(step.redis, config)
                _rest_all_but(step, config.monitors)
                starting = [m for m in config.monitors if not _is_active(step.state, m.name)]
                start_from_now(step, starting, config)
                for monitor in config.monitors:
                    define(step, monitor, config)
                step.writes.set(keys.settings, digest)
                step.commit()
        except WatchError:
            continue


def fresh_state(config: Config) -> JoinState:
    now = time.time()
    topics = {topic: TopicProgress(moved_at=now, heard_at=now) for topic in config.kafka.topics.inputs}
    return JoinState.model_validate(
        {"key_check": _key_check(config.key), "feeds": config.kafka.topics.feeds, "topics": topics}
    )


def start_from_now(step: Step, monitors: Iterable[MonitorConfig], config: Config) -> None:
    """Begin at the first prediction none of whose events can have been read, and dropped, before."""
    seen, max_leap = step.state.model_copy(deep=True), micros(config.kafka.max_leap)
    for waiting in step.redis.lrange(step.keys.inbox, 0, -1):
        seen.take_in(Batch.from_bytes(waiting), max_leap)
    latest = max(clock.event for clock in seen.times_seen(max_leap).values())
    for monitor in monitors:
        entry = step.state.monitors.setdefault(monitor.name, MonitorProgress())
        entry.active, entry.open = True, 0
        if latest != LONG_AGO:
            entry.closed_through = max(entry.closed_through, latest + Rules.of(monitor).lookback)
            entry.starts_after = entry.closed_through


def _is_active(state: JoinState, name: str) -> bool:
    return name in state.monitors and state.monitors[name].active


def _rest_all_but(step: Step, monitors: Iterable[MonitorConfig]) -> None:
    """Also delete the indexes that no monitor reads any more."""
    rules = {monitor.name: Rules.of(monitor) for monitor in monitors}
    indexed = {each.model for each in rules.values() if not each.continuous}
    for name, entry in step.state.monitors.items():
        if entry.active:
            entry.active = name in rules
            stored = read_definition(step.redis, step.keys, name)
            if stored and (model := Rules.of(stored.monitor).model) not in indexed:
                step.writes.delete(step.keys.predictions(model))
            if not (entry.active and rules[name].continuous):
                step.writes.delete(step.keys.followed(name))
