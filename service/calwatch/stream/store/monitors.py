"""Monitors in Redis: a checkpoint now and then, and a log of the episodes since.

The bootstrap state runs to megabytes, and a chart depends on its episodes alone. So a step appends only its
episodes, and a worker that does not have the monitor in memory runs the log through the checkpoint.
"""

import secrets

from redis import Redis
from redis.exceptions import WatchError

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.episode import Episodes
from calwatch.monitoring import Progress, RunningMonitor
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.packing import pack_episodes, pack_point, unpack_episodes
from calwatch.stream.store.step import Step
from calwatch.stream.store.traces import open_trace

_KEPT_POINTS = 20_000
_CHECKPOINT_AFTER_STEPS = 500
_CHECKPOINT_AFTER_EPISODES = 10_000


class MonitorStore:
    """Loads and saves monitors, and remembers each with the version that it had."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._known: dict[str, tuple[str, RunningMonitor]] = {}

    def take(self, step: Step, monitor: MonitorConfig) -> RunningMonitor:
        """The monitor as stored. It is forgotten until it is saved, since the caller will change it."""
        version, running = self._known.pop(monitor.name, (None, None))
        if running is not None and version == step.state.monitors[monitor.name].version:
            return running
        keys, name = step.keys, monitor.name
        checkpoint, log = step.redis.get(keys.checkpoint(name)), step.redis.lrange(keys.log(name), 0, -1)
        if step.redis.get(keys.state) != step.began_with:
            raise WatchError("another worker may have advanced the monitor between the two reads")
        return self._caught_up(checkpoint, log, monitor)

    def load(self, redis: Redis, keys: Keys, monitor: MonitorConfig) -> RunningMonitor:
        """The monitor as Redis has it now."""
        with redis.pipeline() as reads:
            reads.get(keys.checkpoint(monitor.name)).lrange(keys.log(monitor.name), 0, -1)
            checkpoint, log = reads.execute()
        return self._caught_up(checkpoint, log, monitor)

    def _caught_up(
        self, checkpoint: bytes | None, log: list[bytes], monitor: MonitorConfig
    ) -> RunningMonitor:
        running = self.open(checkpoint, monitor)
        if log:
            running.update(unpack_episodes(log))
        return running

    def open(self, checkpoint: bytes | None, monitor: MonitorConfig) -> RunningMonitor:
        return RunningMonitor.under(self._config, monitor, checkpoint)

    def advance(self, step: Step, monitor: MonitorConfig, episodes: Episodes) -> Progress:
        """Give a monitor its closed episodes."""
        running = self.take(step, monitor)
        progress = running.update(episodes, open_trace(step, monitor.name))
        self.save(step, monitor, running, progress, episodes)
        return progress

    def save(
        self,
        step: Step,
        monitor: MonitorConfig,
        running: RunningMonitor,
        progress: Progress,
        episodes: Episodes | None,
    ) -> None:
        """Queue the monitor's new state, points and alarms. Without `episodes` it is a checkpoint."""
        name = monitor.name
        keys, writes, entry = step.keys, step.writes, step.state.monitors[name]
        entry.logged_steps += 1
        entry.logged_episodes += len(episodes or ())
        if (
            episodes is None
            or progress.alarms
            or entry.logged_steps >= _CHECKPOINT_AFTER_STEPS
            or entry.logged_episodes >= _CHECKPOINT_AFTER_EPISODES
        ):
            writes.set(keys.checkpoint(name), running.to_bytes())
            writes.delete(keys.log(name))
            entry.logged_steps = entry.logged_episodes = 0
        else:
            writes.rpush(keys.log(name), pack_episodes(episodes))
        status = running.status()
        writes.set(keys.status(name), status.model_dump_json())
        entry.lapse, entry.is_assessed = running.state.totals.daily.lapse(), True
        if progress.points:
            writes.rpush(keys.points(name), *map(pack_point, progress.points))
            # However many that is, the current period's points all stay.
            chart = monitor.counted_chart
            in_period = len(status.latest) * -(-chart.horizon // chart.batch)
            writes.ltrim(keys.points(name), -max(_KEPT_POINTS, in_period), -1)
        if progress.alarms:
            writes.rpush(keys.alarms, *(alarm.model_dump_json() for alarm in progress.alarms))
        entry.version = secrets.token_hex(8)
        self._known[name] = entry.version, running
