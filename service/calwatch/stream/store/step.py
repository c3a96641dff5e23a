"""A step: any change to the join's state, made whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from redis import Redis
from redis.client import Pipeline
from redis.exceptions import WatchError

from calwatch.stream.store.keys import Keys
from calwatch.stream.store.state import Ledger


@dataclass
class Step:
    """Read with `redis`, queue commands on `writes`, change `ledger` in place, and then `commit`."""

    redis: Redis
    writes: Pipeline
    keys: Keys
    ledger: Ledger

    def commit(self) -> None:
        """Raises `WatchError`, with nothing written, if anyone else has made a step since this one began."""
        self.writes.set(self.keys.ledger, self.ledger.model_dump_json())
        self.writes.execute()


@contextmanager
def begin(redis: Redis, keys: Keys, *also_watch: str, fresh: Ledger | None = None) -> Iterator[Step]:
    """Begin a step. `fresh` is the ledger to start from if Redis has none."""
    with redis.pipeline() as writes:
        writes.watch(keys.ledger, keys.settings, *also_watch)
        ledger = read_ledger(redis, keys) or fresh
        if ledger is None:
            raise WatchError("Redis has been emptied")
        writes.multi()
        yield Step(redis, writes, keys, ledger)


def read_ledger(redis: Redis, keys: Keys) -> Ledger | None:
    text = redis.get(keys.ledger)
    return Ledger.from_json(text) if text else None
