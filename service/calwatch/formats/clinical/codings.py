"""Chooses, among the codings of one fact, the spellings that monitors name."""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

from calwatch.events.inputs import match_key
from calwatch.formats.mapping import FeedMapping, names_of

# Beyond this many named spellings of one fact, trying every choice would stall the feed.
_MOST_TO_SEARCH = 8


class Coding(NamedTuple):
    system: str
    code: str

    def __str__(self) -> str:
        return f"{self.system}|{self.code}" if self.system else self.code


Codings = tuple[Coding, ...]


class Spellings:
    """The names that the monitors of one feed use."""

    def __init__(self, mapping: FeedMapping) -> None:
        self._named = mapping.named
        self._counting: dict[frozenset[str], bool] = {}
        for monitor in mapping.monitors:
            names = frozenset(map(match_key, names_of(monitor, mapping.feed)))
            counts = mapping.feed == "treatments" and monitor.treatment.min_count > 1
            self._counting[names] = self._counting.get(names, False) or counts
        self._choose = lru_cache(1024)(self._best_choice)
        self.most = min(len(self._counting), len(self._named), _MOST_TO_SEARCH)
        """How many events one fact can become."""

    def of(self, codings: Codings) -> tuple[str, ...]:
        """The fewest spellings that show the fact to every monitor that names it, and to each only once."""
        spelled = {match_key(text): text for coding in codings for text in (coding.code, str(coding))}
        named = tuple(sorted(spelled.keys() & self._named))
        return tuple(spelled[key] for key in (self._choose(named) if len(named) > 1 else named))

    def _best_choice(self, named: tuple[str, ...]) -> tuple[str, ...]:
        readers = [names for names in self._counting if not names.isdisjoint(named)]
        if len(named) > _MOST_TO_SEARCH:
            return tuple(sorted({min(names.intersection(named)) for names in readers}))

        # A repeat changes nothing unless the monitor counts doses, so those are spared first.
        def repeats(choice: tuple[str, ...]) -> tuple[int, int]:
            twice = [names for names in readers if len(names.intersection(choice)) > 1]
            return sum(self._counting[names] for names in twice), len(twice)

        choices = (choice for size in range(len(named)) for choice in combinations(named, size + 1))
        return min((c for c in choices if not any(names.isdisjoint(c) for names in readers)), key=repeats)
