"""What a migration is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from redis import Redis

from calwatch.stream.store.keys import Keys

Document = dict[str, Any]
Command = tuple[str | bytes | int, ...]

Task = Callable[[Redis, Keys, Document, int], tuple[list[Command], int | None]]
"""Reads a bounded part of the store, and returns the commands that rewrite it and the cursor of the next.

It gets the join's state and a cursor that starts at 0, and returns None for a cursor when it is done. It must
write nothing itself: its commands and its cursor are committed together, so no part is rewritten twice.
It may change the state that it is given, which is committed with them.
"""


@dataclass(frozen=True)
class Migration:
    """From one format to the next. It works on plain values, so that no later change can reach it."""

    summary: str
    """What `check --connect` says that it does."""
    state: Callable[[Document], Document]
    """Upgrades the join's state. Commands that only read use this, and the next, without storing anything."""
    definition: Callable[[Document], Document]
    """Upgrades a monitor's definition, which says its own format."""
    tasks: tuple[Task, ...]
