"""Faults at a line of a file. The file's name is added where it is known."""

from typing import Any, NamedTuple

from calwatch.errors import InputError


class ItemNumber(int):
    """Stands for a line number in a JSON array, whose items may all be on one line.

    >>> f"{ItemNumber(3)}: not a JSON object"
    'item 3: not a JSON object'
    """

    def __str__(self) -> str:
        return f"item {int(self)}"


class BadRow(NamedTuple):
    """A fault in one row, which `--skip-invalid` can pass over."""

    line: int
    cause: str
    record: dict[str, Any] | None = None
    """The row, if it is a JSON object that cannot be put into cells."""


class FileError(InputError):
    """A fault that makes the whole file unreadable. `line` is a number, or the name of a part of the file."""

    def __init__(self, line: int | str, cause: str) -> None:
        super().__init__(cause)
        self.line = line
