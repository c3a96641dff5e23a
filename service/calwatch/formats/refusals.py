"""Faults at a line of a file. The file's name is added where it is known."""

from typing import NamedTuple

from calwatch.errors import InputError


class BadRow(NamedTuple):
    """A fault that `--skip-invalid` can pass over."""

    line: int | str
    cause: str


class FileError(InputError):
    """A fault that makes the whole file unreadable."""

    def __init__(self, line: int | str, cause: str) -> None:
        super().__init__(cause)
        self.line = line
