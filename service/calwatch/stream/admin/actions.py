"""What an operator can do to an alarm or a monitor. Each is a step like the join's, so workers may run."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from redis import Redis, RedisError
from redis.exceptions import WatchError

from calwatch.config import Config, MonitorConfig
from calwatch.config.defaults import gains_calendar_chart
from calwatch.episodes.rules import Rules
from calwatch.errors import InputError, ServiceError
from calwatch.events.alarm_steps import RaisedAlarm
from calwatch.events.status import Action
from calwatch.events.times import LONG_AGO, format_time, from_micros, micros
from calwatch.findings.sizes import AlarmLevels
from calwatch.monitoring import Progress, RunningMonitor
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.results import Interruption
from calwatch.stream.admin.reader import Reader, plain_errors
from calwatch.stream.store import configuration, definitions, migrations
from calwatch.stream.store.alarms import acknowledge_alarm, close_alarm
from calwatch.stream.store.features.history import forget_feature_history
from calwatch.stream.store.history import record
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.liveness import Liveness, raised_alarms
from calwatch.stream.store.monitors import MonitorStore
from calwatch.stream.store.monitors.checkpoints import results_for_alarms
from calwatch.stream.store.monitors.failures import clear_failure
from calwatch.stream.store.monitors.journal import forget_journal, note_intervention
from calwatch.stream.store.monitors.scores import open_score_history
from calwatch.stream.store.monitors.statuses import stored_status
from calwatch.stream.store.step import Step, begin, read_state
from calwatch.wording.alarms import cannot_be_dismissed, dismissal_note

Result = TypeVar("Result")

# A step is tried so many times against workers that keep changing the state.
_ATTEMPTS = 200
# With more results than this, the leader works out the figures after an action, so that the step stays short.
_BLOCKS_IN_A_SHORT_STEP = 2
# An operator's step holds the leader's lease under this name, for at most one of these times.
_OPERATOR = b"operator"
_LEASE_MS = 2_000
_LONG_LEASE_MS = 60_000
# A change of a key that begins so leaves a monitor's episodes and their results as they were.
_KEYS_OF_THE_CHART = ("chart.", "subgroup", "timezone")


def acknowledge(redis: Redis, config: Config, name_or_id: str, by: str, note: str) -> list[RaisedAlarm]:
    """Record that someone has every raised alarm of the named monitor, or the one with this id.

    Returns those alarms. If there are none, it raises `InputError`.
    """

    def fill(step: Step) -> list[RaisedAlarm]:
        taken = _named_alarms(step, config, name_or_id, "acknowledge")
        for alarm in taken:
            acknowledge_alarm(step, alarm, by, note)
            if alarm.monitor:
                record(step, alarm.monitor, action="ack", by=by, note=note, alarm_id=alarm.alarm_id)
        return taken

    return act(redis, config, _monitors_called(name_or_id, config), fill)


def dismiss(redis: Redis, config: Config, name_or_id: str, by: str, note: str) -> RaisedAlarm:
    """Close as needless the calibration alarm of the named monitor, or the one with this id, and return it.

    The monitor goes on with the baseline that it had. For any other kind of alarm, it raises `InputError`.
    """

    def fill(step: Step) -> RaisedAlarm:
        named = _named_alarms(step, config, name_or_id, "dismiss")
        alarm = next((alarm for alarm in named if alarm.kind == "calibration"), None)
        if alarm is None or alarm.monitor is None:
            raise InputError(cannot_be_dismissed(named[0]))
        name = alarm.monitor
        if step.state.monitors[name].skips_episodes:
            raise InputError(f"monitor {name!r} has failed, and only a restart lets it go on")
        stored = definitions.read_definition(step.redis, step.keys, name)
        assert stored is not None
        monitors = MonitorStore(config)
        running = _load(step, monitors, stored.monitor)
        running.dismiss()
        note_intervention(step, name, "dismiss")
        record(step, name, action="dismiss", by=by, note=note)
        close_alarm(step, alarm, by, dismissal_note(note))
        _save(step, monitors, stored.monitor, running, Progress())
        return alarm

    return act(redis, config, _monitors_called(name_or_id, config), fill)


def _monitors_called(name: str, config: Config) -> list[str]:
    return [monitor.name for monitor in config.monitors if monitor.name == name]


def _named_alarms(step: Step, config: Config, name_or_id: str, verb: str) -> list[RaisedAlarm]:
    """Find a monitor's raised alarms, or the one with an id. If there are none, raise `InputError`."""
    raised = raised_alarms(step.state, Liveness.of(step.redis.get(step.keys.liveness)), config.kafka)
    if _monitors_called(name_or_id, config):
        if found := [alarm for alarm in raised if alarm.monitor == name_or_id]:
            return found
        raise InputError(f"monitor {name_or_id!r} has no raised alarm to {verb}")
    if found := [alarm for alarm in raised if alarm.alarm_id == name_or_id]:
        return found
    names = ", ".join(monitor.name for monitor in config.monitors)
    raise InputError(
        f"{name_or_id!r} is not the id of a raised alarm, which `calwatch status` lists, nor the name of a "
        f"monitor; there are: {names}"
    )


def restart(
    redis: Redis, config: Config, monitor: MonitorConfig, by: str, note: str, since: int | None
) -> Action:
    """Begin a new baseline at `since`, or with the next episode, and close the monitor's alarms.

    The monitor takes on this configuration's settings. If those have changed, its calibration alarm stays
    raised. So does `not_watched`, which ends only with its cause. A monitor that has a period chart
    only because it was stored with one gets its calendar chart, which counts as no change of the settings.
    """
    name = monitor.name
    alarm_sizes = _sizes_of_alarms(redis, config, name)

    def fill(step: Step) -> Action:
        configuration.check_identity(step.state, config)
        _refuse_a_distant_start(step, config, since)
        stored = definitions.read_definition(step.redis, step.keys, name)
        assert stored is not None
        monitors = MonitorStore(config)
        running = _load(step, monitors, stored.monitor)
        wanted = definitions.as_stored(stored, monitor, config)
        changed_keys = definitions.changes_asked_for(stored, monitor, config)
        if changed_keys:
            if since is not None:
                raise InputError(
                    f"--from cannot go with a change of {', '.join(changed_keys)}: restart without it"
                )
            running = monitors.open(running.to_bytes(), monitor)
            _take_on_settings(step, stored, monitor, config)
        elif gains_calendar_chart(wanted, monitor):
            wanted = wanted.model_copy(update={"chart": monitor.chart})
            running = monitors.open(running.to_bytes(), wanted)
            _take_on_settings(step, stored, wanted, config)
            change = "it has a calendar chart in place of its period chart"
            record(step, name, action="configure", by=by, changes=[change], alarm_id=None)

        action = record(
            step,
            name,
            action="restart",
            by=by,
            note=note,
            since=None if since is None else from_micros(since),
            changes=definitions.changes_in_words(stored, monitor, config) if changed_keys else [],
        )
        if running.state.outdated or changed_keys or step.state.monitors[name].skips_episodes:
            forget_journal(step, name)
        note_intervention(step, name, "restart", since)
        clear_failure(step, name, by, note)
        if not changed_keys:
            for alarm in step.state.raised("calibration", monitor=name):
                close_alarm(step, alarm, by, note)

        # This comes last, since a baseline in the past can raise a new alarm at once.
        running.keep_sizes_of_alarms(alarm_sizes)
        progress = running.restart(
            since,
            open_score_history(step, name),
            results_for_alarms(step, name),
            monitors.feeds(step, wanted),
            keep_alarm=bool(changed_keys),
        )
        _save(step, monitors, wanted, running, progress)
        entry = step.state.monitors[name]
        entry.restarted_at = step.state.clocks["predictions"].time
        entry.judged = None
        if entry.features:
            entry.features.judged = None
        return action

    return act(redis, config, [name], fill)


def _sizes_of_alarms(redis: Redis, config: Config, name: str) -> dict[str, AlarmLevels]:
    """Return, by its id, what sizes each of a monitor's alarms since its last restart.

    This comes before the restart's step, which on years of results would be too slow to win its race.
    An error here may be the very failure that the restart is to clear.
    """
    keys = Keys(config.kafka.group)
    with Attempt("reviewing"):
        stored = definitions.read_definition(redis, keys, name)
        status = stored_status(redis, keys, name)
        if stored and status and status.alarms:
            reader = Reader(redis, config)
            running, _ = reader.running(stored.monitor)
            return running.sizes_of_alarms(reader.results(stored.monitor))
    return {}


def _load(step: Step, monitors: MonitorStore, monitor: MonitorConfig) -> RunningMonitor:
    """An action keeps the earlier periods and alarms, so it refuses a monitor that cannot be loaded."""
    with Attempt("charting", passing=(RedisError,)) as loading:
        return monitors.take(step, monitor)
    raise ServiceError(
        f"monitor {monitor.name!r} cannot be restarted, since what is stored of it cannot be loaded: "
        f"{loading.failure}. Restore Redis from a backup, or give the monitor a new name"
    )


def _save(
    step: Step, monitors: MonitorStore, monitor: MonitorConfig, running: RunningMonitor, progress: Progress
) -> None:
    """Write a monitor's checkpoint, and renew its figures about patients if that will not take long."""
    monitors.save(step, monitor, running, progress, None)
    if step.state.monitors[monitor.name].results.sealed_blocks <= _BLOCKS_IN_A_SHORT_STEP:
        monitors.assess(step, monitor)


def _take_on_settings(
    step: Step, stored: definitions.Definition, monitor: MonitorConfig, config: Config
) -> None:
    """Store a monitor's new settings, and forget what was kept for the old ones and cannot serve the new."""
    changed_keys = definitions.changes(stored, monitor, config)
    entry = step.state.monitors[monitor.name]
    if definitions.needs_other_events(stored, monitor):
        configuration.start_from_now(step, [monitor], config, changed_keys)
    elif redefined := tuple(key for key in changed_keys if not key.startswith(_KEYS_OF_THE_CHART)):
        entry.results.interrupt(
            Interruption("redefined", entry.closed_through, entry.closed_through, redefined)
        )
    if Rules.of(stored.monitor).model != Rules.of(monitor).model:
        step.writes.delete(step.keys.score_history(monitor.name))
        entry.score_blocks = []
        forget_feature_history(step, monitor.name)
        _forget_unread_index(step, stored.monitor)
    definitions.define(step, monitor, config)
    # Workers with the old settings must stop. The next to start puts its configuration in force.
    step.writes.set(step.keys.settings, configuration.CHANGED_BY_A_RESTART)


def _forget_unread_index(step: Step, former: MonitorConfig) -> None:
    """Delete the index of the scores that a monitor no longer watches, unless another monitor reads it."""
    others = (name for name, entry in step.state.monitors.items() if entry.active and name != former.name)
    stored = filter(None, (definitions.read_definition(step.redis, step.keys, name) for name in others))
    model = Rules.of(former).model
    if all(Rules.of(other.monitor).model != model for other in stored):
        step.writes.delete(step.keys.predictions(model))


def act(
    redis: Redis,
    config: Config,
    monitors: Sequence[str],
    fill: Callable[[Step], Result],
    *,
    is_long: bool = False,
) -> Result:
    """Have `fill` make one step about the named monitors, and return what it returns.

    It is called again whenever a worker wins the race. A step that `is_long` goes on while workers store
    events, so it must not read the inbox.
    """
    keys = Keys(config.kafka.group)
    also_watched = [] if is_long else [keys.inbox]
    with plain_errors():
        _prepare(redis, keys, monitors)
        try:
            for _ in range(_ATTEMPTS):
                # Taking the lease makes the leader stand back, so that this step can win the race.
                redis.set(keys.lease, _OPERATOR, px=_LONG_LEASE_MS if is_long else _LEASE_MS)
                with suppress(WatchError), begin(redis, keys, *also_watched) as step:
                    result = fill(step)
                    step.commit()
                    return result
        finally:
            if redis.get(keys.lease) == _OPERATOR:
                redis.delete(keys.lease)
    raise ServiceError("the workers kept changing the state, and nothing was recorded: try again")


def _prepare(redis: Redis, keys: Keys, monitors: Sequence[str]) -> None:
    """Make sure that the named monitors have run, and that the state has this release's format."""
    state = read_state(redis, keys)
    for name in monitors:
        if state is None or name not in state.monitors:
            raise InputError(f"monitor {name!r} has never run under the group {keys.group!r}")
    if state is None:
        raise InputError(f"no monitor has ever run under the group {keys.group!r}")
    if migrations.pending(redis.get(keys.state)):
        if redis.exists(keys.lease):
            raise ServiceError(
                "the state in Redis has an earlier format and a worker is running, which a migration "
                "would stop: first start this release's `calwatch serve`, or use the worker's release"
            )
        migrations.migrate(redis, keys)


def _refuse_a_distant_start(step: Step, config: Config, since: int | None) -> None:
    """A mistyped year would turn the monitor off, and nothing would say so."""
    reached = step.state.clocks["predictions"].time
    if since is not None and reached != LONG_AGO and since > reached + micros(config.kafka.max_leap):
        raise InputError(
            f"--from: that is more than kafka.max_leap after the latest prediction ({format_time(reached)}), "
            "and nothing would be watched until then; check the date"
        )
