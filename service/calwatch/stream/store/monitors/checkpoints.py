"""Monitors in Redis: a checkpoint now and then, and a log of the episodes since.

The bootstrap state runs to megabytes, and a chart depends on its episodes alone. So a step appends only its
episodes, and a worker that does not have the monitor in memory runs the log through the checkpoint.
"""

import secrets
from typing import NamedTuple

from redis import Redis, RedisError
from redis.exceptions import WatchError

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.episode import Episodes
from calwatch.findings.warnings import NotWatched
from calwatch.monitoring import Progress, RunningMonitor
from calwatch.monitoring.holes.account import FeedsSoFar
from calwatch.monitoring.levels.patients import PatientFigures
from calwatch.monitoring.memory.upgraded import BeforeResults
from calwatch.monitoring.status import bare_status
from calwatch.monitoring.verdicts.alarms import ReadResults
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.results import KeptResults, Results
from calwatch.stream.store.alarms import close_alarm, raise_alarm
from calwatch.stream.store.health.counts import CountsCache
from calwatch.stream.store.health.made_good import without_faults_made_good
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.monitors.episode_log import pack_episodes, unpack_episodes
from calwatch.stream.store.monitors.failures import contained
from calwatch.stream.store.monitors.journal import JournalWriter
from calwatch.stream.store.monitors.scores import open_score_history
from calwatch.stream.store.monitors.statuses import stored_patient_figures
from calwatch.stream.store.packing import pack_point
from calwatch.stream.store.results.reading import read_results
from calwatch.stream.store.step import Step
from calwatch.wording.alarms import dismissal_note
from calwatch.wording.feeds.doubts import why_dismissed

# So many of a monitor's latest chart points are kept, or all of the current period's if those are more.
_KEPT_POINTS = 20_000
# The log is replaced by a checkpoint when it reaches either size, which bounds the time to load a monitor.
_CHECKPOINT_AFTER_STEPS = 500
_CHECKPOINT_AFTER_EPISODES = 10_000


class _LoadedMonitor(NamedTuple):
    version: str
    """The stored version that the monitor is equal to."""
    running: RunningMonitor


class MonitorStore:
    """Loads and saves monitors, and keeps each in memory for as long as nobody else changes it."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.counts = CountsCache()
        self._in_memory: dict[str, _LoadedMonitor] = {}
        # The figures about patients in the stored status of each monitor that is in memory.
        self._patients: dict[str, PatientFigures] = {}

    def take(self, step: Step, monitor: MonitorConfig) -> RunningMonitor:
        """The monitor as stored. It is forgotten until it is saved, since the caller will change it."""
        name = monitor.name
        version, running = self._in_memory.pop(name, (None, None))
        if running is not None and version == step.state.monitors[name].version:
            return running
        self._patients.pop(name, None)
        checkpoint = step.redis.get(step.keys.checkpoint(name))
        log = step.redis.lrange(step.keys.log(name), 0, -1)
        if step.redis.get(step.keys.state) != step.began_with:
            raise WatchError("another worker may have advanced the monitor between the two reads")
        return self._caught_up(checkpoint, log, monitor)

    def load(self, redis: Redis, keys: Keys, monitor: MonitorConfig) -> RunningMonitor:
        """The monitor as Redis has it now, for a caller that only reads."""
        with redis.pipeline() as reads:
            reads.get(keys.checkpoint(monitor.name))
            reads.lrange(keys.log(monitor.name), 0, -1)
            checkpoint, log = reads.execute()
        return self._caught_up(checkpoint, log, monitor)

    def open(self, checkpoint: bytes | None, monitor: MonitorConfig) -> RunningMonitor:
        """The monitor in a checkpoint, or a new one if there is none."""
        return RunningMonitor.under(self._config, monitor, checkpoint)

    def feeds(self, step: Step, monitor: MonitorConfig) -> FeedsSoFar:
        """What a monitor is told of the feeds' health in this step."""
        made_good = step.state.monitors[monitor.name].made_good
        return FeedsSoFar(
            step.state.holes_of(monitor),
            lambda: without_faults_made_good(self.counts.stored(step), made_good),
        )

    def advance(self, step: Step, monitor: MonitorConfig, episodes: Episodes) -> Progress:
        """Give a monitor its closed episodes and save it. If that raises, it fails and stays as it was."""
        if step.state.monitors[monitor.name].skips_episodes:
            return Progress()
        with contained(step, monitor, "charting"):
            running = self.take(step, monitor)
            journal = JournalWriter.in_step(step, monitor.name)
            journal.before_episodes(running)
            score_history = open_score_history(step, monitor.name)
            results = results_for_alarms(step, monitor.name)
            progress = running.update(episodes, score_history, results, self.feeds(step, monitor))
            self.save(step, monitor, running, progress, episodes)
            journal.add_episodes(episodes)
            return progress
        return Progress()

    def assess(self, step: Step, monitor: MonitorConfig) -> None:
        """Renew the figures about patients in a monitor's status."""
        name = monitor.name
        entry = step.state.monitors[name]
        entry.is_assessed = True
        entry.has_new_results = False
        if entry.skips_episodes or not entry.version:
            return
        with contained(step, monitor, "charting"):
            running = self.take(step, monitor)
            patients = PatientFigures()
            with contained(step, monitor, "reviewing"):
                results = read_results(step, name, with_features=False)
                earlier = step.redis.get(step.keys.before_results(name)) or "{}"
                patients = running.assess(
                    results,
                    BeforeResults.model_validate_json(earlier),
                    open_score_history(step, name),
                    self.feeds(step, monitor),
                    entry.shifts,
                    results_for_alarms(step, name),
                )
            # A new version tells any other worker that the figures which it remembers are out of date.
            entry.version = secrets.token_hex(8)
            self._save_status(step, monitor, running, patients)
            self._in_memory[name] = _LoadedMonitor(entry.version, running)

    def save(
        self,
        step: Step,
        monitor: MonitorConfig,
        running: RunningMonitor,
        progress: Progress,
        episodes: Episodes | None,
    ) -> None:
        """Queue a monitor's new state, status and points, and raise its new alarms.

        `episodes` are those that it has just taken. Without them, as at a restart, a checkpoint is written.
        The status keeps the figures about patients that it had, until `assess` renews them.
        """
        name = monitor.name
        entry = step.state.monitors[name]
        points = [pack_point(point) for point in progress.points]
        # The log is read back with no results, scores or holes, so a step that used any is not logged.
        is_checkpointed = progress.alarms or progress.needs_checkpoint
        self._save_state(step, name, running, None if is_checkpointed else episodes)
        entry.version = secrets.token_hex(8)
        self._take_steps_of_alarms(step, progress)
        patients = self._patients.get(name) or stored_patient_figures(step.redis, step.keys, name)
        entry.has_new_results = True
        if episodes is None or progress.has_moved_an_alarm:
            # The figures that it had were of other stretches than those that the status now speaks of.
            patients = patients.of_whole_life()
            entry.is_assessed = False
        self._save_status(step, monitor, running, patients)
        if points:
            in_period = running.state.charting.pacing.points_in_period
            step.writes.rpush(step.keys.points(name), *points)
            step.writes.ltrim(step.keys.points(name), -max(_KEPT_POINTS, in_period), -1)
        self._in_memory[name] = _LoadedMonitor(entry.version, running)

    def _take_steps_of_alarms(self, step: Step, progress: Progress) -> None:
        """Raise the new alarms, and close each that a hole explains before a later one can supersede it."""

        def close_explained() -> None:
            for alarm_id, hole in progress.explained.items():
                if raised := step.state.alarms.get(alarm_id):
                    close_alarm(step, raised, note=dismissal_note(why_dismissed(hole, self._config.zone)))

        close_explained()
        for alarm in progress.alarms:
            raise_alarm(step, alarm)
            close_explained()

    def _save_state(self, step: Step, name: str, running: RunningMonitor, episodes: Episodes | None) -> None:
        """Log the episodes or write a checkpoint. Nothing is changed unless the packing has succeeded."""
        entry = step.state.monitors[name]
        if (
            episodes is not None
            and entry.logged_steps + 1 < _CHECKPOINT_AFTER_STEPS
            and entry.logged_episodes + len(episodes) < _CHECKPOINT_AFTER_EPISODES
        ):
            step.writes.rpush(step.keys.log(name), pack_episodes(episodes))
            entry.logged_steps += 1
            entry.logged_episodes += len(episodes)
        else:
            write_checkpoint(step, name, running.to_bytes())

    def _save_status(
        self, step: Step, monitor: MonitorConfig, running: RunningMonitor, patients: PatientFigures
    ) -> None:
        """If the figures cannot be worked out, the counts and the alarms are stored without them."""
        entry = step.state.monitors[monitor.name]
        text = None
        with contained(step, monitor, "reviewing"):
            status = running.status(patients)
            text = status.model_dump_json()
            not_watched = (finding for finding in status.findings if isinstance(finding, NotWatched))
            entry.nothing_charted = next(not_watched, None)
        step.writes.set(step.keys.status(monitor.name), text or bare_status(running.state).model_dump_json())
        self._patients[monitor.name] = patients

    def _caught_up(
        self, checkpoint: bytes | None, log: list[bytes], monitor: MonitorConfig
    ) -> RunningMonitor:
        running = self.open(checkpoint, monitor)
        if log:
            running.update(unpack_episodes(log))
        return running


def results_for_alarms(step: Step, name: str) -> ReadResults:
    """Return what reads a monitor's results for an alarm. Damaged ones cost it its level, and no more."""

    def read(since: int) -> KeptResults:
        with Attempt("reviewing", passing=(RedisError,)):
            return read_results(step, name, since)
        return KeptResults(Results.none())

    return read


def write_checkpoint(step: Step, name: str, checkpoint: bytes) -> None:
    """Store a monitor's whole state, and empty its log, since the checkpoint has all that was in it."""
    step.writes.set(step.keys.checkpoint(name), checkpoint)
    step.writes.delete(step.keys.log(name))
    entry = step.state.monitors[name]
    entry.logged_steps = 0
    entry.logged_episodes = 0
