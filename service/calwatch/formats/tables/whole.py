"""What only the whole of a file can tell, such as whether its dates put the day first."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from calwatch.formats.tables.table import Table

Answer = TypeVar("Answer")

# The most cells whose reading is remembered. It has room for the 525,600 minutes of a year.
_MOST_KNOWN = 600_000


@dataclass(frozen=True)
class WholeFile:
    """Answers questions about a whole file, so that no row's meaning depends on where the file is cut.

    `tables` reads the file anew. Each question does so, as far as it must, so ask only where the answer
    matters.
    """

    tables: Callable[[], Iterable[Table]]
    _answers: dict[str, Any] = field(default_factory=dict)
    _known: dict[str, dict[str, Any]] = field(default_factory=dict)

    def known(self, column: str) -> dict[str, Any]:
        """Return a column's cache of what each cell was read as in earlier parts. The caller adds to it."""
        if sum(map(len, self._known.values())) > _MOST_KNOWN:
            self._known.clear()
        return self._known.setdefault(column, {})

    def ask(self, question: str, answer: Callable[[Iterator[Table]], Answer]) -> Answer:
        """Return what `answer` makes of the file's tables. It is worked out once, and kept under
        `question`.
        """
        if question not in self._answers:
            self._answers[question] = answer(iter(self.tables()))
        return cast(Answer, self._answers[question])
