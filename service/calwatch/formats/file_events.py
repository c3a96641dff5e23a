"""The events that were read from rows or messages, with counts of those that gave none."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC
from enum import Enum
from typing import Self

from calwatch.events.columns import EventColumns
from calwatch.events.inputs import Link, Unread


class NoEvent(Enum):
    """Why a valid row gave no event. As text, each completes "rows that ..."."""

    OF_NO_MONITOR = "are about no monitor"
    EMPTY = "are empty in every column that is read"
    NO_TIME = "have no time, and so no event"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True)
class DeclaredMissing:
    """A valid row gave no event, because a field that an event needs has a value listed under `missing`."""

    name: str
    """The field's name."""

    def __str__(self) -> str:
        return f"have a {self.name} that is declared missing"


LeftOut = NoEvent | DeclaredMissing


@dataclass
class FileEvents:
    """What came of reading a part of a file, a whole file, or several."""

    events: EventColumns = field(default_factory=lambda: EventColumns.of([], UTC))
    rows: int = 0
    """Rows, messages or resources. One that several mappings read counts for each."""
    left_out: Counter[LeftOut] = field(default_factory=Counter)
    """The number of valid rows that gave no event, by reason."""
    skipped: list[str] = field(default_factory=list)
    """One "line: field: cause" for each bad row, after its file's name where that is known."""
    links: list[Link] = field(default_factory=list)
    skipped_for: Counter[str] = field(default_factory=Counter)
    """The number of bad rows with each "field: cause"."""
    unread: Counter[Unread] = field(default_factory=Counter)
    passed_over: list[str] = field(default_factory=list)
    """The files of a folder that were not read."""

    @property
    def ignored_by_reason(self) -> dict[LeftOut, int]:
        """The counts in `left_out` that are worth a warning. Empty rows are only padding."""
        return {reason: count for reason, count in self.left_out.items() if reason is not NoEvent.EMPTY}

    @property
    def ignored(self) -> int:
        return sum(self.ignored_by_reason.values())

    @classmethod
    def together(cls, parts: Sequence[Self]) -> Self:
        """Combine one or more parts, in order."""
        tables = [part.events for part in parts if len(part.events)] or [parts[0].events]
        whole = cls(tables[0] if len(tables) == 1 else EventColumns.concat(tables))
        for part in parts:
            whole.rows += part.rows
            whole.left_out += part.left_out
            whole.skipped += part.skipped
            whole.skipped_for += part.skipped_for
            whole.links += part.links
            whole.unread += part.unread
            whole.passed_over += part.passed_over
        return whole
