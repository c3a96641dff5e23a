"""Each monitor's trace of scores in Redis. Blocks are read when they are needed."""

from redis import Redis

from calwatch.monitoring.scores.trace import Block, Trace
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.state import MonitorProgress
from calwatch.stream.store.step import Step


def read_trace(redis: Redis, keys: Keys, monitor: str, entry: MonitorProgress) -> Trace:
    def load(number: int) -> Block:
        (data,) = redis.execute_command("HMGET", keys.trace(monitor), number)
        return Block.from_bytes(data) if data else Block()

    return Trace(entry.score_blocks, load)


def open_trace(step: Step, monitor: str) -> Trace:
    return read_trace(step.redis, step.keys, monitor, step.state.monitors[monitor])


def save_trace(step: Step, monitor: str, trace: Trace) -> None:
    blocks = [block.to_bytes() for block in trace.changed.values()]
    step.write_rows("HSET", step.keys.trace(monitor), list(trace.changed), blocks)
    step.state.monitors[monitor].score_blocks = sorted(trace.numbers)
