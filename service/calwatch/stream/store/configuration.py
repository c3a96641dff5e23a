"""Puts a configuration in force over the stored state, or says why that would spoil it."""

import hashlib
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

from redis import Redis
from redis.client import Pipeline
from redis.exceptions import WatchError

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.follow_up import MissingStretch
from calwatch.episodes.rules import Rules
from calwatch.errors import InputError, MonitorsChangedError
from calwatch.events.times import LONG_AGO, micros
from calwatch.findings.warnings import ChangeRefused, RemovalRefused
from calwatch.results import Interruption
from calwatch.storage import FORMAT
from calwatch.stream.store import migrations
from calwatch.stream.store.alarms import close_alarm, raise_alarm
from calwatch.stream.store.batches import Batch
from calwatch.stream.store.definitions import (
    as_stored,
    changes_asked_for,
    changes_in_words,
    define,
    read_definition,
)
from calwatch.stream.store.features.settings import take_on_features
from calwatch.stream.store.history import record
from calwatch.stream.store.keys import UNSEEN, Keys
from calwatch.stream.store.monitors.statuses import calibration_alarm_in_status
from calwatch.stream.store.patients.indexes import index_key
from calwatch.stream.store.results.writing import finish_results
from calwatch.stream.store.state import JoinState, MonitorProgress
from calwatch.stream.store.step import Step, begin, read_state
from calwatch.stream.store.topic_progress import TopicProgress

CHANGED_BY_A_RESTART = b"changed by a restart"
"""What stands in place of the settings' digest from a restart that changes them until a worker starts."""


@cache
def key_check(key: str) -> str:
    """Hash the pseudonym key, to notice another one. The hash is slow, so that it gives no key away."""
    return hashlib.scrypt(key.encode(), salt=b"calwatch key check", n=2**14, r=8, p=1, dklen=8).hex()


def settings_digest(config: Config) -> str:
    """Hash the settings. It is equal for workers that would store the same facts and close the same
    episodes."""
    monitors = sorted(monitor.model_dump_json() for monitor in config.monitors)
    text = repr((FORMAT, key_check(config.key), config.timezone, config.kafka.topics.feeds, monitors))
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
        raise MonitorsChangedError(
            "the monitors in Redis are no longer those that this worker was started with: "
            "start it again with the configuration that is now in use"
        )


def check_identity(state: JoinState, config: Config) -> None:
    """Raise if the stored state belongs to another pseudonym key or to other topics."""
    if state.key_check != key_check(config.key):
        raise InputError(
            "pseudonym_key is not the key that the state in Redis was made with, so no patient would match: "
            "use that key, or stop the workers and run `calwatch rekey` with the new one"
        )
    if state.feeds != config.kafka.topics.feeds:
        raise InputError(
            f"kafka.topics: the state in Redis was read from {', '.join(state.feeds.values())}: "
            "name those topics again, or start afresh from what Kafka holds by choosing another kafka.group"
        )


class Resolved(NamedTuple):
    """A configuration, after it has been reconciled with the stored state."""

    config: Config
    """The configuration to work under."""
    refused: dict[str, ChangeRefused | RemovalRefused]
    """By monitor, why it goes on as it was stored and not as the file says."""


def resolve(redis: Redis, config: Config) -> Resolved:
    """Work out the configuration to run, given what is stored. It writes nothing.

    Each monitor keeps the defaults that it was stored with. A change that would spoil a monitor's chart is
    refused, as is the removal of a monitor whose calibration alarm is raised. Such a monitor goes on under
    its stored settings.
    """
    keys = Keys(config.kafka.group)
    monitors = []
    refused: dict[str, ChangeRefused | RemovalRefused] = {}
    for monitor in config.monitors:
        stored = read_definition(redis, keys, monitor.name)
        # Another time zone is refused for the whole configuration, by `check_compatible`.
        changed = [key for key in changes_asked_for(stored, monitor, config) if key != "timezone"]
        if stored and changed:
            monitors.append(stored.monitor)
            refused[monitor.name] = ChangeRefused(keys=changed)
        else:
            monitors.append(as_stored(stored, monitor, config))

    state = read_state(redis, keys)
    named = {monitor.name for monitor in monitors}
    for name in _removed_while_alarmed(redis, keys, state, named) if state else []:
        if stored := read_definition(redis, keys, name):
            monitors.append(stored.monitor)
            refused[name] = RemovalRefused()
    return Resolved(config.model_copy(update={"monitors": tuple(monitors)}), refused)


def _removed_while_alarmed(redis: Redis, keys: Keys, state: JoinState, named: set[str]) -> list[str]:
    """The running monitors that are not among those `named`, and whose calibration alarm is raised."""
    removed = [name for name, entry in state.monitors.items() if entry.active and name not in named]
    return [
        name
        for name in removed
        if state.raised("calibration", monitor=name) or calibration_alarm_in_status(redis, keys, name)
    ]


def check_compatible(redis: Redis, config: Config) -> Resolved:
    """Return what `put_in_force` would work under, or raise if it would refuse. It writes nothing."""
    keys = Keys(config.kafka.group)
    state = read_state(redis, keys)
    if not state:
        return Resolved(config, {})
    check_identity(state, config)
    for monitor in config.monitors:
        stored = read_definition(redis, keys, monitor.name)
        if stored and stored.timezone != config.timezone:
            raise InputError(
                f"monitor {monitor.name!r}: changing timezone would invalidate its running chart. Put the "
                "old one back, or run `calwatch restart` on each monitor with this configuration"
            )
    return resolve(redis, config)


def put_in_force(redis: Redis, wanted: Config) -> Config:
    """Migrate the stored state, start the configuration's new monitors, and stop those that it lacks.

    Returns the configuration to work under: see `resolve`.
    """
    keys = Keys(wanted.kafka.group)
    while True:
        # A configuration that is refused must leave the workers of an earlier release running.
        config, refused = check_compatible(redis, wanted)
        migrations.migrate(redis, keys)
        state = read_state(redis, keys)
        digest = settings_digest(config)
        if state and _has_noted(state, refused) and redis.get(keys.settings) == digest.encode():
            return config
        # Whether this commits or loses a race, the next turn checks what is in force.
        with suppress(WatchError), begin(redis, keys, keys.inbox, fresh=fresh_state(config)) as step:
            if check_compatible(step.redis, wanted).refused != refused:
                continue
            if step.began_with is None:
                for name, topic in step.state.topics.items():
                    topic.generation = UNSEEN
                    step.writes.set(keys.generation(name), UNSEEN)
            _deactivate_all_but(step, config.monitors)
            for monitor in config.monitors:
                _note_changes(step, monitor, config)
                _raise_alarm_of_returning(step, monitor.name)
                if monitor.name not in refused:
                    define(step, monitor, config)
            starting = [monitor for monitor in config.monitors if not _is_active(step.state, monitor.name)]
            start_from_now(step, starting, config)
            latest_read = cache(partial(_latest_read, step, config))
            for monitor in config.monitors:
                is_starting = monitor in starting
                take_on_features(step, monitor, latest_read, is_starting=is_starting)
                trials = step.state.monitors[monitor.name].results.trials
                trials.take_on(Rules.of(monitor), latest_read, is_starting=is_starting)
            for name, entry in step.state.monitors.items():
                entry.refused = refused.get(name)
            step.writes.set(keys.settings, digest)
            step.commit()


def _has_noted(state: JoinState, refused: Mapping[str, ChangeRefused | RemovalRefused]) -> bool:
    """Whether the state has exactly these refusals, from which each monitor's status gets its warning."""
    return all(entry.refused == refused.get(name) for name, entry in state.monitors.items())


def _note_changes(step: Step, monitor: MonitorConfig, config: Config) -> None:
    """Add to a monitor's history any way in which these settings differ from those that were stored."""
    stored = read_definition(step.redis, step.keys, monitor.name)
    if not stored:
        return
    changed = changes_in_words(stored, monitor, config)
    if not _is_active(step.state, monitor.name):
        changed.append("it is back in the configuration")
    entry = step.state.monitors.get(monitor.name)
    if changed and entry:
        entry.is_assessed = False
        record(step, monitor.name, action="configure", by="calwatch serve", changes=changed)


def _raise_alarm_of_returning(step: Step, name: str) -> None:
    """Release 0.1.0 let a monitor leave with its calibration alarm raised, and it comes back with it."""
    if _is_active(step.state, name):
        return
    if alarm := calibration_alarm_in_status(step.redis, step.keys, name):
        raise_alarm(step, alarm)


def fresh_state(config: Config) -> JoinState:
    """Make the join's state for a Redis that holds none: no monitors, and nothing read of any topic."""
    now = time.time()
    topics = {topic: TopicProgress(moved_at=now, heard_at=now) for topic in config.kafka.topics.inputs}
    return JoinState.model_validate(
        {"key_check": key_check(config.key), "feeds": config.kafka.topics.feeds, "topics": topics}
    )


def start_from_now(
    step: Step, monitors: Iterable[MonitorConfig], config: Config, changed: Sequence[str] = ()
) -> None:
    """Activate these monitors, from the first prediction whose events cannot have been read yet.

    Events that were read before a monitor named their codes were dropped, so its earlier episodes might be
    incomplete. `changed` are the keys of the new settings with which a running monitor starts again.
    """
    latest = _latest_read(step, config)
    for monitor in monitors:
        entry = step.state.monitors.setdefault(monitor.name, MonitorProgress())
        entry.active = True
        entry.open = 0
        if latest == LONG_AGO:
            continue
        stood_at = entry.closed_through
        rules = Rules.of(monitor)
        entry.closed_through = max(stood_at, latest + rules.lookback)
        if "version" in changed:
            entry.closed_through = _past_stays_under_way(entry, rules, latest)
        entry.starts_after = entry.closed_through

        finish_results(step, monitor.name)
        if stood_at == LONG_AGO:
            entry.results.begin_at(entry.starts_after + 1)
        elif changed:
            entry.results.interrupt(Interruption("redefined", stood_at, entry.starts_after, tuple(changed)))
        else:
            entry.results.interrupt(Interruption("removed", stood_at, entry.starts_after))


def _past_stays_under_way(entry: MonitorProgress, rules: Rules, latest: int) -> int:
    """Put off the start of a monitor with another `version` until no stay that is under way can pass for new.

    None of that version's scores up to `latest` are held, unless it was a challenger.
    """
    held_after = entry.results.trials.challengers_after.get(rules.model, latest)
    missing = MissingStretch("predictions", LONG_AGO, LONG_AGO, held_after)
    left_out = rules.follow_up.left_out_by(missing, entry.closed_through)
    return max(entry.closed_through, left_out[1]) if left_out else entry.closed_through


def _latest_read(step: Step, config: Config) -> int:
    """Return the latest event time that any feed has been read to."""
    # The batches in the inbox have been read too, so they count. A copy takes them in, and is not stored.
    seen = step.state.model_copy(deep=True)
    max_leap = micros(config.kafka.max_leap)
    for waiting in step.redis.lrange(step.keys.inbox, 0, -1):
        seen.take_in(Batch.from_bytes(waiting), max_leap)
    return max(clock.event for clock in seen.times_seen(config).values())


def _is_active(state: JoinState, name: str) -> bool:
    return name in state.monitors and state.monitors[name].active


def _deactivate_all_but(step: Step, monitors: Iterable[MonitorConfig]) -> None:
    """Mark every other monitor as inactive, and delete the indexes that no monitor reads any more."""
    staying = {monitor.name: Rules.of(monitor) for monitor in monitors}
    in_use = {index_key(step.keys, rules) for rules in staying.values()}
    for name, entry in step.state.monitors.items():
        if not entry.active:
            continue
        entry.active = name in staying
        if not entry.active:
            _note_removal(step, name)
        may_have_read = {step.keys.followed(name)}
        if stored := read_definition(step.redis, step.keys, name):
            may_have_read.add(step.keys.predictions(Rules.of(stored.monitor).model))
        for key in sorted(may_have_read - in_use):
            step.writes.delete(key)


def _note_removal(step: Step, name: str) -> None:
    """Record that a monitor has left, and close its alarms, which no review will do any more."""
    change = "it left the configuration"
    record(step, name, action="configure", by="calwatch serve", changes=[change])
    finish_results(step, name)
    for alarm in list(step.state.alarms.values()):
        if alarm.monitor == name:
            close_alarm(step, alarm, note=change)
