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
from calwatch.stream.store.migrations import from_1, from_2, from_3, from_4, from_5
from calwatch.stream.store.migrations.migration import Command, Document, Migration

log = logging.getLogger(__name__)

MIGRATIONS = {
    1: from_1.MIGRATION,
    2: from_2.MIGRATION,
    3: from_3.MIGRATION,
    4: from_4.MIGRATION,
    5: from_5.MIGRATION,
}
"""By the format that each starts from."""

_PLACE = "migrating"


def upgraded(document: Document, upgrade: Callable[[Migration], Callable[[Document], Document]]) -> Document:
    """A stored document as this release would have written it."""
    for older in range(_format(document), FORMAT):
        document = upgrade(MIGRATIONS[older])(document) | {"format": older + 1}
    return document


def formats_to_leave(state: Document) -> list[int]:
    """Those that the join's state has yet to leave, one that is half left included."""
    return list(range(_format(state) - (_PLACE in state), FORMAT))


def pending(state: bytes | None) -> list[int]:
    """The same of the state as Redis gives it."""
    return formats_to_leave(json.loads(state)) if state else []


def migrate(redis: Redis, keys: Keys) -> None:
    """Finish whatever is pending."""
    if not (formats := pending(redis.get(keys.state))):
        return
    log.info("migrating the stored state", extra={"from_format": formats[0], "to_format": FORMAT})
    while True:
        with suppress(WatchError), redis.pipeline() as transaction:
            transaction.watch(keys.state)
            if not pending(text := transaction.get(keys.state)):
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
    older = formats_to_leave(state)[0]
    migration = MIGRATIONS[older]
    if _PLACE not in state:
        start = {"format": older + 1, _PLACE: {"task": 0, "cursor": 0}}
        return migration.state(state) | start, [("DEL", keys.settings)]
    place = state.pop(_PLACE)
    if place["task"] == len(migration.tasks):
        return state, []
    commands, cursor = migration.tasks[place["task"]](redis, keys, state, place["cursor"])
    place = {"task": place["task"] + 1, "cursor": 0} if cursor is None else place | {"cursor": cursor}
    return state | {_PLACE: place}, commands


def _format(document: Document) -> int:
    # Definitions did not say their format at first.
    if (found := document.get("format", 1)) not in range(1, FORMAT + 1):
        raise ServiceError(unreadable("the state in Redis", found))
    return int(found)
