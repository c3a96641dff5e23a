"""Fails one monitor when the work on it raises, so that the step goes on with the others."""

from collections.abc import Iterator
from contextlib import contextmanager

from redis import RedisError

from calwatch.config import MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, LONG_AGO
from calwatch.findings.alarms import MonitorFailed, Stage
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.stream.store.alarms import close_alarm, raise_alarm
from calwatch.stream.store.features.history import forget_feature_history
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
    entry = step.state.monitors[monitor.name]
    if stage == "charting" and not entry.skips_episodes:
        # The chart has gone on through any earlier failure, so whoever has that one must hear of this too.
        entry.skips_episodes = True
        entry.failure = attempt.failure
        _raise_failure(step, monitor, attempt.failure)
    else:
        fail(step, monitor, attempt.failure)


@contextmanager
def contained_join(step: Step, rules: Rules) -> Iterator[None]:
    """Run a part of one monitor's join. After an error its episodes cannot be trusted, so none is charted.

    Its results are still written, and are marked as interrupted until it is restarted.
    """
    has_failed = True
    with contained(step, rules.monitor, "charting"):
        yield
        has_failed = False
    if has_failed:
        step.state.monitors[rules.monitor.name].results.has_failed_join = True


def fail(step: Step, monitor: MonitorConfig, reason: str) -> None:
    """Mark a monitor as failed until it is restarted, and page once, however many errors follow."""
    entry = step.state.monitors[monitor.name]
    entry.failure = entry.failure or reason
    if not step.state.raised("monitor_failed", monitor=monitor.name):
        _raise_failure(step, monitor, entry.failure)


def _raise_failure(step: Step, monitor: MonitorConfig, reason: str) -> None:
    entry = step.state.monitors[monitor.name]
    time = None if entry.closed_through == LONG_AGO else entry.closed_through
    # The id is the same if a restored Redis meets the failure again, and another after each restart.
    place = (entry.restarts, entry.closed_through // DAY, reason)
    raise_alarm(step, failure_alarm(MonitorFailed(monitor.name, monitor.model, reason, time, place)))


def clear_failure(step: Step, monitor: str, by: str, note: str) -> None:
    """Give a monitor a fresh start. If the cause is still there, it soon fails again.

    A score history that has missed scores is begun anew, since its hole would read as a silent model. So is
    a feature history that has failed.
    """
    entry = step.state.monitors[monitor]
    if entry.has_missed_scores:
        step.writes.delete(step.keys.score_history(monitor))
        entry.score_blocks = []
        entry.score_warnings = []
        entry.scores_ended = None
    if entry.features and entry.features.has_failed:
        forget_feature_history(step, monitor)
    entry.failure = None
    entry.skips_episodes = False
    entry.results.has_failed_join = False
    entry.has_missed_scores = False
    entry.restarts += 1
    for alarm in step.state.raised("monitor_failed", monitor=monitor):
        close_alarm(step, alarm, by, note)
