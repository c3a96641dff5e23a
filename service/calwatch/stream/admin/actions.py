"""What an operator can do to a monitor. Each is a step like the join's, so workers may be running."""

from collections.abc import Callable
from datetime import UTC, datetime

from redis import Redis
from redis.exceptions import WatchError

from calwatch.config import Config, MonitorConfig
from calwatch.errors import InputError, ServiceError
from calwatch.events.status import Action, MonitorStatus
from calwatch.events.times import LONG_AGO, format_time, from_micros, micros
from calwatch.stream.admin.reader import plain_errors
from calwatch.stream.store import configuration, definitions, migrations
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.monitors import MonitorStore
from calwatch.stream.store.step import Step, begin, read_state

_ATTEMPTS = 200


def acknowledge(redis: Redis, config: Config, monitor: MonitorConfig, by: str, note: str) -> Action:
    """Record that someone has the raised alarm. It stays raised."""

    def fill(step: Step) -> Action:
        status = _status(step, monitor)
        if status is None or status.state not in ("alarmed", "failed"):
            raise InputError(f"monitor {monitor.name!r} has no raised alarm to acknowledge")
        return Action(action="ack", at=_now(), by=by, note=note, alarm_id=_raised(status))

    return _act(redis, config, monitor, fill)


def restart(
    redis: Redis, config: Config, monitor: MonitorConfig, by: str, note: str, since: int | None
) -> Action:
    """Begin a new baseline, under this configuration's settings for the monitor."""

    def fill(step: Step) -> Action:
        configuration.check_identity(step.state, config)
        _refuse_a_distant_start(step, config, since)
        stored = definitions.read_definition(step.redis, step.keys, monitor.name)
        assert stored is not None
        raised, monitors = _raised(_status(step, monitor)), MonitorStore(config)
        running = monitors.take(step, stored.monitor)
        wanted = definitions.as_stored(stored, monitor, config)
        if changed := definitions.changes(stored, wanted, config):
            if since is not None:
                raise InputError(
                    f"--from cannot go with a change of {', '.join(changed)}: restart without it"
                )
            running = monitors.open(running.to_bytes(), monitor)
            if definitions.needs_other_events(stored, monitor):
                configuration.start_from_now(step, [monitor], config)
            definitions.define(step, monitor, config)
            # Workers with the old settings must stop. The next to start puts its configuration in force.
            step.writes.set(step.keys.settings, "changed by a restart")
        monitors.save(step, wanted, running, running.restart(since), None)
        start = None if since is None else from_micros(since)
        return Action(action="restart", at=_now(), by=by, note=note, alarm_id=raised, since=start)

    return _act(redis, config, monitor, fill)


def _act(redis: Redis, config: Config, monitor: MonitorConfig, fill: Callable[[Step], Action]) -> Action:
    keys = Keys(config.kafka.group)
    with plain_errors():
        state = read_state(redis, keys)
        if state is None or monitor.name not in state.monitors:
            raise InputError(f"monitor {monitor.name!r} has never run under the group {keys.group!r}")
        if migrations.pending(redis.get(keys.state)):
            if redis.exists(keys.lease):
                raise ServiceError(
                    "the state in Redis has an earlier format and a worker is running, which a migration "
                    "would stop: first start this release's `calwatch serve`, or use the worker's release"
                )
            migrations.migrate(redis, keys)
        for _ in range(_ATTEMPTS):
            # Taking the lease makes the leader stand back, so that this step can win the race.
            redis.set(keys.lease, "operator", px=2_000)
            try:
                with begin(redis, keys, keys.inbox) as step:
                    action = fill(step)
                    step.writes.rpush(keys.history(monitor.name), action.model_dump_json())
                    step.writes.delete(keys.lease)
                    step.commit()
                    return action
            except WatchError:
                continue
    raise ServiceError("the workers kept changing the state, and nothing was recorded: try again")


def _refuse_a_distant_start(step: Step, config: Config, since: int | None) -> None:
    """A mistyped year would turn the monitor off, and nothing would say so."""
    reached = step.state.clocks["predictions"].time
    if since is not None and reached != LONG_AGO and since > reached + micros(config.kafka.max_leap):
        raise InputError(
            f"--from: that is more than kafka.max_leap after the latest prediction ({format_time(reached)}), "
            "and nothing would be watched until then; check the date"
        )


def _status(step: Step, monitor: MonitorConfig) -> MonitorStatus | None:
    text = step.redis.get(step.keys.status(monitor.name))
    return MonitorStatus.model_validate_json(text) if text else None


def _raised(status: MonitorStatus | None) -> str | None:
    return status.alarms[-1].alarm_id if status and status.state == "alarmed" else None


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)
