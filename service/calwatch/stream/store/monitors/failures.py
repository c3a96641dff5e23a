"""Fails one monitor when the work on it raises, so that the step goes on with the others."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from redis import RedisError

from calwatch.config import MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.events.times import LONG_AGO
from calwatch.findings.alarms import MonitorFailed, Stage
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.stream.store.alarms import close_alarm, raise_alarm
from calwatch.stream.store.step import Step
from calwatch.wording.alarms import failure_alarm


@contextmanager
def contained(step: Step, monitor: MonitorConfig, stage: Stage) -> Iterator[None]:
    """Run a stage of the work on a monitor. An error ends the block and fails the monitor.

    Nothing is rolled back, so the block must do all that may fail before it queues a write. An error of Redis
    is no fault of the monitor: it abandons the whole step, which is tried again.
    """
    with Attempt(stage, passing=(RedisError,)) as attempt:
        yield
    if attempt.failure is None:
        return
    if stage == "charting":
        step.state.monitors[monitor.name].skips_episodes = True
    fail(step, monitor, attempt.failure)


def contained_join(step: Step, rules: Rules) -> AbstractContextManager[None]:
    """Run a part of one monitor's join. After an error its episodes cannot be trusted, so none is charted."""
    return contained(step, rules.monitor, "charting")


def fail(step: Step, monitor: MonitorConfig, reason: str) -> None:
    """Mark a monitor as failed until it is restarted, and page once, however many errors follow."""
    entry = step.state.monitors[monitor.name]
    entry.failure = entry.failure or reason
    if step.state.raised("monitor_failed", monitor=monitor.name):
        return
    time = None if entry.closed_through == LONG_AGO else entry.closed_through
    # A restart gives the monitor a new version, so a failure that comes back after one pages again.
    failure = MonitorFailed(monitor.name, monitor.model, entry.failure, time, place=(entry.version,))
    raise_alarm(step, failure_alarm(failure))


def clear_failure(step: Step, monitor: str, by: str, note: str) -> None:
    """Give a monitor a fresh start. If the cause is still there, it soon fails again."""
    entry = step.state.monitors[monitor]
    entry.failure = None
    entry.skips_episodes = False
    for alarm in step.state.raised("monitor_failed", monitor=monitor):
        close_alarm(step, alarm, by, note)
