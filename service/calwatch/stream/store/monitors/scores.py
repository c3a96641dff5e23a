"""Each monitor's score history in Redis. It is a hash with a field for each block of days."""

from redis import Redis

from calwatch.monitoring.scores.history import ScoreBlock, ScoreHistory
from calwatch.stream.store.features.history import read_feature_history
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.state import JoinState, MonitorProgress
from calwatch.stream.store.step import Step


def read_score_history(redis: Redis, keys: Keys, monitor: str, state: JoinState) -> ScoreHistory:
    """Open a monitor's score history, with its features. Each block is read when it is first needed."""
    entry = state.monitors.get(monitor) or MonitorProgress()

    def load(number: int) -> ScoreBlock:
        (data,) = redis.execute_command("HMGET", keys.score_history(monitor), number)
        return ScoreBlock.from_bytes(data) if data else ScoreBlock()

    history = ScoreHistory(entry.score_blocks, load)
    if entry.features and not entry.features.has_failed:
        history.features = read_feature_history(redis, keys, monitor, state.feature_keys)
    return history


def open_score_history(step: Step, monitor: str) -> ScoreHistory:
    """Open a monitor's score history as it stood when this step of the join began."""
    return read_score_history(step.redis, step.keys, monitor, step.state)


def save_score_history(step: Step, monitor: str, score_history: ScoreHistory) -> None:
    """Write the blocks that have changed, as part of the step's transaction."""
    blocks = [block.to_bytes() for block in score_history.changed.values()]
    step.write_rows("HSET", step.keys.score_history(monitor), list(score_history.changed), blocks)
    step.state.monitors[monitor].score_blocks = sorted(score_history.numbers)
