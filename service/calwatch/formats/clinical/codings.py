"""Chooses, among the codings of one fact, the spellings that monitors name."""

from functools import lru_cache
from typing import NamedTuple

from calwatch.events.codes import CodeBook
from calwatch.events.inputs import MAX_TEXT, match_key

# A bound on `Spellings.most`, and so on the retractions that one correction brings.
_MOST_EVENTS = 8


class Coding(NamedTuple):
    """A code, and the system that it belongs to, which may be empty."""

    system: str
    code: str

    def __str__(self) -> str:
        return f"{self.system}|{self.code}" if self.system else self.code


Codings = tuple[Coding, ...]


def in_words(*names: str) -> Codings:
    """Turn names that belong to no system into codings, leaving out the empty ones."""
    return tuple(Coding("", name[:MAX_TEXT].strip()) for name in names if name)


class Spellings:
    """Finds which of a fact's codings the monitors of one feed list.

    A coding has two spellings: "code" and "system|code".
    """

    def __init__(self, book: CodeBook) -> None:
        self._book = book
        self.most = min(len(book.lists), len(book.names), _MOST_EVENTS)
        """How many events one fact can become."""
        self.of = lru_cache(1024)(self._of)

    def _of(self, codings: Codings) -> tuple[str, ...]:
        """Choose the fewest spellings that show a fact to every monitor that lists it, and to each only
        once.
        """
        spelled = {match_key(text): text for coding in codings for text in (coding.code, str(coding))}
        options = {key: readers for key in spelled if (readers := self._book.readers(key))}
        return tuple(spelled[key] for key in self._book.fewest(options))
