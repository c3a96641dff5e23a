"""A step: any change to the join's state, made whole or not at all."""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from redis import Redis
from redis.client import Pipeline
from redis.exceptions import WatchError

from calwatch.feeds.health.counts import FeedCounts
from calwatch.results import Results
from calwatch.stream.borrowed.redis_py import execute_queued, is_watching
from calwatch.stream.store import migrations
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.state import JoinState


@dataclass
class Step:
    """Read with `redis`, queue commands on `writes`, change `state` in place, and then `commit`.

    `redis` is the one connection that watches and commits. After a failover another may reach another server,
    whose data the guard says nothing about: so never call `redis.pipeline()`.
    """

    redis: Pipeline
    writes: Pipeline
    keys: Keys
    state: JoinState
    began_with: bytes | None
    """The state as it was read, or None if Redis had none."""
    settings: bytes | None
    """The digest of the settings that are in force, if any are."""
    new_results: dict[str, Results] = field(default_factory=dict)
    """By monitor, the rows that are queued, so that the rest of the step can read them."""
    replaced_results: set[str] = field(default_factory=set)
    """The monitors whose queued rows take the place of all that are stored."""
    new_counts: list[FeedCounts] = field(default_factory=list)
    """What `count` has been given."""
    new_spellings: dict[str, dict[int, str]] = field(default_factory=dict)
    """By feature, the spellings that are queued, so that the rest of the step can read them."""
    _warnings: list[tuple[logging.Logger, str, dict[str, object]]] = field(default_factory=list)

    def warn(self, log: logging.Logger, message: str, **extra: object) -> None:
        """Log a warning once the step is made. A step that fails is tried again many times a second."""
        self._warnings.append((log, message, extra))

    def count(self, counts: FeedCounts) -> None:
        """Add to the account of the feeds' health, when the step is made."""
        if counts:
            self.state.health.note_counts(counts)
            self.new_counts.append(counts)

    def write_rows(
        self, command: str, key: str, *columns: Sequence[Any], options: Sequence[str] = ()
    ) -> None:
        """Queue one command with the columns' rows as arguments. redis-py's own methods are far slower."""
        if columns[0]:
            # Slices interleave the columns without a loop over the rows.
            arguments: list[Any] = [None] * (len(columns) * len(columns[0]))
            for place, column in enumerate(columns):
                arguments[place :: len(columns)] = column
            self.writes.execute_command(command, key, *options, *arguments)

    def has_changed(self) -> bool:
        """Whether there is anything to commit: a queued command, counts, or a change to the state."""
        has_writes = bool(len(self.writes) or self.new_counts)
        return has_writes or self.state.model_dump_json().encode() != self.began_with

    def commit(self) -> None:
        """Write the queued commands and the state in one transaction.

        Raises `WatchError`, with nothing written, if anyone else has made a step since this one began.
        """
        if not is_watching(self.redis):
            raise WatchError("the connection was lost, and the guard with it")
        if self.new_counts:
            entry = self.state.health.next_entry(FeedCounts.together(self.new_counts))
            self.writes.rpush(self.keys.feed_counts, entry)
        self.writes.set(self.keys.state, self.state.model_dump_json())
        execute_queued(self.redis, self.writes)
        for log, message, extra in self._warnings:
            log.warning(message, extra=extra)


@contextmanager
def begin(redis: Redis, keys: Keys, *also_watch: str, fresh: JoinState | None = None) -> Iterator[Step]:
    """Begin a step, which is guarded by the state, the settings and the keys in `also_watch`.

    `fresh` is the state to start from if Redis has none. Raises `WatchError` if there is no state to start
    from, or if the stored one has yet to be migrated.
    """
    with redis.pipeline() as watching:
        watching.watch(keys.state, keys.settings, *also_watch)
        text, settings = watching.mget(keys.state, keys.settings)
        document = json.loads(text) if text else None
        is_behind = document and migrations.formats_to_leave(document)
        state = JoinState.of(document) if document else fresh
        if state is None or is_behind:
            raise WatchError("Redis has been emptied, or has yet to be migrated")
        yield Step(watching, redis.pipeline(), keys, state, text, settings)


def read_state(redis: Redis, keys: Keys) -> JoinState | None:
    """Read the state without beginning a step. Returns None if Redis has none."""
    text = redis.get(keys.state)
    return JoinState.from_json(text) if text else None
