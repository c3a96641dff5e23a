"""All that Redis holds of a monitor that is to be mended, as of one moment."""

from dataclasses import dataclass
from typing import Self

from calwatch.config import Config, MonitorConfig
from calwatch.events.status import Action, ChartPoint
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.features.blocks import FeatureBlock
from calwatch.monitoring.scores.history import ScoreBlock
from calwatch.results import KeptResults
from calwatch.stream.store.features.history import stored_days
from calwatch.stream.store.monitors import MonitorStore
from calwatch.stream.store.monitors.journal import Journal
from calwatch.stream.store.packing import unpack_point
from calwatch.stream.store.results.reading import read_results
from calwatch.stream.store.step import Step


@dataclass(frozen=True)
class StoredMonitor:
    """A monitor as it stood when the mending began."""

    monitor: MonitorConfig
    running: RunningMonitor
    journal: Journal
    """If it has yet to begin one, this is the journal that would begin now."""
    history: list[Action]
    points: list[ChartPoint]
    score_blocks: dict[int, ScoreBlock]
    feature_days: dict[int, FeatureBlock]
    results: KeptResults

    @classmethod
    def read(cls, step: Step, config: Config, monitor: MonitorConfig) -> Self:
        """Read it in a step, whose commit shows that nothing changed between the reads."""
        name = monitor.name
        redis = step.redis
        keys = step.keys
        running = MonitorStore(config).take(step, monitor)
        entries = redis.lrange(keys.journal(name), 0, -1)
        numbers = step.state.monitors[name].score_blocks
        blocks = redis.hmget(keys.score_history(name), numbers) if numbers else []
        return cls(
            monitor,
            running,
            Journal.of(entries) if entries else Journal(running.to_bytes(), None, []),
            history=list(map(Action.model_validate_json, redis.lrange(keys.history(name), 0, -1))),
            points=list(map(unpack_point, redis.lrange(keys.points(name), 0, -1))),
            score_blocks={
                number: ScoreBlock.from_bytes(block)
                for number, block in zip(numbers, blocks, strict=True)
                if block
            },
            feature_days=stored_days(step, name),
            results=read_results(step, name),
        )
