"""What an operator can do to a monitor. Each is a step like the join's, so workers may be running."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from redis import Redis
from redis.exceptions import WatchError

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.errors import InputError, ServiceError
from calwatch.events.status import Action
from calwatch.events.times import LONG_AGO, format_time, from_micros, micros
from calwatch.stream.admin.reader import plain_errors
from calwatch.stream.store import configuration, definitions, migrations
from calwatch.stream.store.history import record, stored_status
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.monitors import MonitorStore
from calwatch.stream.store.step import Step, begin, read_state
from calwatch.stream.store.traces import open_trace

Result = TypeVar("Result")

_ATTEMPTS, _OPERATOR = 200, b"operator"


def acknowledge(redis: Redis, config: Config, monitor: MonitorConfig, by: str, note: str) -> Action:
    """Record that someone has the raised alarm. It stays raised."""

    def fill(step: Step) -> Action:
        status = stored_status(step.redis, step.keys, monitor.name)
        if status is None or status.state not in ("alarmed", "failed"):
            raise InputError(f"monitor {monitor.name!r} has no raised alarm to acknowledge")
        return record(step, monitor.name, action="ack", by=by, note=note)

    return act(redis, config, [monitor.name], fill)


def restart(
    redis: Redis, config: Config, monitor: MonitorConfig, by: str, note: str, since: int | None
) -> Action:
    """Begin a new baseline, under this configuration's settings. If those have changed, an alarm stays."""

    def fill(step: Step) -> Action:
        configuration.check_identity(step.state, config)
        _refuse_a_distant_start(step, config, since)
        stored = definitions.read_definition(step.redis, step.keys, monitor.name)
        assert stored is not None
        monitors, entry = MonitorStore(config), step.state.monitors[monitor.name]
        running = monitors.take(step, stored.monitor)
        wanted, in_words = definitions.as_stored(stored, monitor, config), []
        if changed := definitions.changes(stored, wanted, config):
            if since is not None:
                raise InputError(
                    f"--from cannot go with a change of {', '.join(changed)}: restart without it"
                )
            running = monitors.open(running.to_bytes(), monitor)
            if definitions.needs_other_events(stored, monitor):
                configuration.start_from_now(step, [monitor], config)
            if Rules.of(stored.monitor).model != Rules.of(monitor).model:
                step.writes.delete(step.keys.trace(monitor.name))
                entry.trace = []
            definitions.define(step, monitor, config)
            in_words = definitions.changes_in_words(stored, monitor, config)
            # Workers with the old settings must stop. The next to start puts its configuration in force.
            step.writes.set(step.keys.settings, "changed by a restart")
        progress = running.restart(since, open_trace(step, monitor.name), keep_alarm=bool(changed))
        monitors.save(step, wanted, running, progress, None)
        entry.restarted_at, entry.judged = step.state.clocks["predictions"].time, None
        start = None if since is None else from_micros(since)
        return record(step, monitor.name, action="restart", by=by, note=note, since=start, changes=in_words)

    return act(redis, config, [monitor.name], fill)


def act(
    redis: Redis,
    config: Config,
    monitors: Sequence[str],
    fill: Callable[[Step], Result],
    *,
    is_long: bool = False,
) -> Result:
    """Make one step. A long one goes on while workers store events, so it must not read the inbox."""
    keys = Keys(config.kafka.group)
    with plain_errors():
        state = read_state(redis, keys)
        for name in monitors:
            if state is None or name not in state.monitors:
                raise InputError(f"monitor {name!r} has never run under the group {keys.group!r}")
        if migrations.pending(redis.get(keys.state)):
            if redis.exists(keys.lease):
                raise ServiceError(
                    "the state in Redis has an earlier format and a worker is running, which a migration "
                    "would stop: first start this release's `calwatch serve`, or use the worker's release"
                )
            migrations.migrate(redis, keys)
        try:
            for _ in range(_ATTEMPTS):
                # Taking the lease makes the leader stand back, so that this step can win the race.
                redis.set(keys.lease, _OPERATOR, px=60_000 if is_long else 2_000)
                with suppress(WatchError), begin(redis, keys, *[keys.inbox] * (not is_long)) as step:
                    result = fill(step)
                    step.commit()
                    return result
        finally:
            if redis.get(keys.lease) == _OPERATOR:
                redis.delete(keys.lease)
    raise ServiceError("the workers kept changing the state, and nothing was recorded: try again")


def _refuse_a_distant_start(step: Step, config: Config, since: int | None) -> None:
    """A mistyped year would turn the monitor off, and nothing would say so."""
    reached = step.state.clocks["predictions"].time
    if since is not None and reached != LONG_AGO and since > reached + micros(config.kafka.max_leap):
        raise InputError(
            f"--from: that is more than kafka.max_leap after the latest prediction ({format_time(reached)}), "
            "and nothing would be watched until then; check the date"
        )
