"""The parts of a monitor's status as Redis holds them, for `full_status` to put together."""

from pydantic import ValidationError
from redis import Redis

from calwatch.config import Config, MonitorConfig
from calwatch.events.alarms import Alarm
from calwatch.events.status import MonitorStatus
from calwatch.events.times import LONG_AGO
from calwatch.feeds.patients.placeholders import placeholder_warnings
from calwatch.findings.warnings import Finding, WordedNotWatched, WordedWarning
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.levels.patients import PatientFigures
from calwatch.monitoring.status import OwnStatus
from calwatch.monitoring.verdicts.reporting import Surroundings
from calwatch.monitoring.warnings import miscalibrations
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.monitors.waits import waits_of
from calwatch.stream.store.state import JoinState, MonitorProgress


def stored_status(redis: Redis, keys: Keys, monitor: str) -> MonitorStatus | None:
    """A monitor's state, counts and alarms, with no warnings or verdict. None until it has an episode."""
    text = redis.get(keys.status(monitor))
    return MonitorStatus.model_validate_json(text) if text else None


def stored_patient_figures(redis: Redis, keys: Keys, monitor: str) -> PatientFigures:
    """The figures about patients in a monitor's stored status. A damaged one has none."""
    try:
        return PatientFigures.model_validate_json(redis.get(keys.status(monitor)) or "{}")
    except ValidationError:
        return PatientFigures()


def calibration_alarm_in_status(redis: Redis, keys: Keys, monitor: str) -> Alarm | None:
    """The raised alarm in a monitor's stored status, which can be read before the state has been migrated.

    A damaged status gives None, because an error here would keep every worker from starting.
    """
    try:
        status = stored_status(redis, keys, monitor)
    except ValidationError:
        return None
    return status.raised_alarm if status else None


def own_status_from(text: bytes | None, monitor: MonitorConfig, config: Config) -> OwnStatus:
    """Read the status that any release stored. A monitor that has had no episode has none."""
    if not text:
        return RunningMonitor.under(config, monitor).status()
    status = OwnStatus.model_validate_json(text)
    if not status.warnings:
        return status
    # Up to format 5, warnings were stored as sentences. Those that a verdict needs figures of are made again.
    findings: list[Finding] = [*miscalibrations(status.levels, monitor, config.min_cell)]
    for notice in status.warnings:
        if notice.kind == "not_watched":
            findings.append(WordedNotWatched(message=notice.message, since_day=0))
        elif notice.kind != "miscalibrated":
            findings.append(WordedWarning(kind=notice.kind, message=notice.message))
    return status.model_copy(update={"findings": findings, "warnings": []})


def surroundings(state: JoinState | None, monitor: MonitorConfig) -> Surroundings:
    """What the join's state knows about a monitor. Its chart, scores and history are stored apart."""
    if state is None:
        return Surroundings()
    entry = state.monitors.get(monitor.name) or MonitorProgress()
    # A feed that has not started is the business of `feed_stalled`.
    started = [feed for feed, clock in state.clocks.items() if clock.time != LONG_AGO]
    placeholders = placeholder_warnings(state.census.current_placeholders(), monitor)
    other_warnings = [*entry.unmatched.values(), *placeholders]
    if entry.refused:
        other_warnings.append(entry.refused)
    return Surroundings(
        score_warnings=[*entry.score_warnings, *entry.shifts],
        scores_ended=entry.scores_ended,
        other_warnings=other_warnings,
        profiles={feed: state.profiles[feed] for feed in started},
        omissions=entry.omissions,
        holes=state.holes_of(monitor),
        waits=list(waits_of(state, monitor)),
        open_episodes=entry.open,
        failure=entry.failure,
    )
