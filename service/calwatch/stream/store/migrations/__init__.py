"""Brings the state that an earlier release stored up to `FORMAT`, while workers of any release run.

The first transaction raises the format in the join's state and removes the settings digest. Every release
guards its writes with one of the two, and stops at a format that it does not know, so from then on only the
migration writes. Each later transaction rewrites a part and notes its place in the join's state. Any worker
can therefore go on from where another was killed, and two that race cannot both rewrite a part.
"""

import json
import logging
from collections.abc import Callable
from contextlib import suppress

from redis import Redis
from redis.exceptions import WatchError

from calwatch.errors import ServiceError
from calwatch.storage import FORMAT, unreadable
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.migrations import (
    from_1,
    from_2,
    from_3,
    from_4,
    from_5,
    from_6,
    from_7,
    from_8,
    from_9,
    from_10,
    from_11,
)
from calwatch.stream.store.migrations.migration import Command, Document, Migration

log = logging.getLogger(__name__)

MIGRATIONS = {
    1: from_1.MIGRATION,
    2: from_2.MIGRATION,
    3: from_3.MIGRATION,
    4: from_4.MIGRATION,
    5: from_5.MIGRATION,
    6: from_6.MIGRATION,
    7: from_7.MIGRATION,
    8: from_8.MIGRATION,
    9: from_9.MIGRATION,
    10: from_10.MIGRATION,
    11: from_11.MIGRATION,
}
"""Each migration, by the format that it starts from."""

# While a migration is under way, the join's state has its next task and cursor under this key.
_PLACE = "migrating"


def upgraded(document: Document, upgrade: Callable[[Migration], Callable[[Document], Document]]) -> Document:
    """Return a stored document as this release would have written it. Nothing is stored.

    `upgrade` picks from a migration the function for this kind of document.
    """
    for older in range(_format(document), FORMAT):
        document = upgrade(MIGRATIONS[older])(document) | {"format": older + 1}
    return document


def formats_to_leave(state: Document) -> list[int]:
    """List the formats from which the join's state has yet to be migrated, or is only partly migrated."""
    oldest = _format(state)
    if _PLACE in state:
        # A migration raises the format when it begins.
        oldest -= 1
    return list(range(oldest, FORMAT))


def pending(state: bytes | None) -> list[int]:
    """List the formats to migrate from, given the join's state as Redis returns it: JSON, or None."""
    return formats_to_leave(json.loads(state)) if state else []


def migrate(redis: Redis, keys: Keys) -> None:
    """Run every migration that is pending, one transaction at a time, until none is left."""
    formats = pending(redis.get(keys.state))
    if not formats:
        return
    log.info("migrating the stored state", extra={"from_format": formats[0], "to_format": FORMAT})
    while True:
        with suppress(WatchError), redis.pipeline() as transaction:
            transaction.watch(keys.state)
            text = transaction.get(keys.state)
            if not pending(text):
                return
            try:
                state, commands = _next_part(transaction, keys, json.loads(text))
            except Exception:
                # The loser of a race may have read a part that the winner had just rewritten.
                if transaction.get(keys.state) == text:
                    raise
                continue
            transaction.multi()
            for command in commands:
                transaction.execute_command(*command)
            transaction.set(keys.state, json.dumps(state))
            transaction.execute()


def _next_part(redis: Redis, keys: Keys, state: Document) -> tuple[Document, list[Command]]:
    """Work out the next transaction: the start of a migration, one part of a task, or the migration's end.

    Returns the join's new state, and the commands to commit with it.
    """
    older = formats_to_leave(state)[0]
    migration = MIGRATIONS[older]
    if _PLACE not in state:
        start = {"format": older + 1, _PLACE: {"task": 0, "cursor": 0}}
        return migration.state(state) | start, [("DEL", keys.settings)]
    place = state.pop(_PLACE)
    if place["task"] == len(migration.tasks):
        return state, []
    commands, cursor = migration.tasks[place["task"]](redis, keys, state, place["cursor"])
    if cursor is None:
        next_place = {"task": place["task"] + 1, "cursor": 0}
    else:
        next_place = {"task": place["task"], "cursor": cursor}
    return state | {_PLACE: next_place}, commands


def _format(document: Document) -> int:
    """Return a stored document's format, or raise if this release cannot read it."""
    # Definitions did not say their format at first.
    found = document.get("format", 1)
    if found not in range(1, FORMAT + 1):
        raise ServiceError(unreadable("the state in Redis", found))
    return int(found)
