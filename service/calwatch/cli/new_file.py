"""Writes a file that a user has named, and never over one that is there."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from calwatch.errors import InputError


@contextmanager
def new_file(path: Path) -> Iterator[TextIO]:
    """Create a text file, and lend it for writing. Raises `InputError` if it exists or cannot be written."""
    try:
        with path.open("x", encoding="utf-8") as file:
            yield file
    except FileExistsError:
        raise InputError(f"{path}: the file exists; name another, or remove it first") from None
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}") from None
