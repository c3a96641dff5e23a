"""How the code of an event meets those that monitors list: exactly, by a pattern, or as an ICD code."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import combinations

from calwatch.events.inputs import match_key

_DOTTED_ICD = re.compile(r"((?:.*\|)?(?:[a-z]\d[\da-z]|\d{3}|e\d{3}|\d\d))\.([\da-z]{0,4}\*?)")
_ICD = re.compile(r"(?:.*\|)?([a-z]\d[\da-z]|\d{3}(?=\.))\.?[\da-z]{0,4}\*?")
_SHORTEST_NAME = 5
# Beyond this many matches of one event, trying every choice would stall the feed.
_MOST_TO_SEARCH = 8

MOVES = ("admission", "transfer", "discharge")
"""The codes of a stay's events begin with one of these."""

Readers = frozenset[int]
"""Lists of codes, by their numbers."""


def _undotted(key: str) -> str:
    return match[1] + match[2] if (match := _DOTTED_ICD.fullmatch(key)) else key


def _letters(key: str) -> str:
    return "".join(filter(str.isalnum, key))


def _category(key: str) -> str:
    return match[1] if (match := _ICD.fullmatch(key)) else ""


def _grouped(names: Iterable[str], by: Callable[[str], str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name in sorted(names):
        if key := by(name):
            groups.setdefault(key, []).append(name)
    return groups


def fits(pattern: str, text: str) -> bool:
    """Whether the pattern gives the text when each `*` stands for some of it.

    >>> fits("*vanco*", "oral vancomycin"), fits("a4*1", "a41"), fits("a41*1", "a41")
    (True, True, False)
    """
    if "*" not in pattern:
        return pattern == text
    first, *middle, last = pattern.split("*")
    at = len(first)
    for part in middle:
        if (at := text.find(part, at)) < 0:
            return False
        at += len(part)
    return text.startswith(first) and text.endswith(last) and at <= len(text) - len(last)


def _may_share_a_code(one: str, other: str) -> bool:
    ones, others = _undotted(one).split("*"), _undotted(other).split("*")
    if len(ones) == 1 or len(others) == 1:
        pairs = ((a, b) for a in (one, _undotted(one)) for b in (other, _undotted(other)))
        return any(fits(a, b) or fits(b, a) for a, b in pairs)
    start, end = (sorted((ones[side], others[side]), key=len) for side in (0, -1))
    return start[1].startswith(start[0]) and end[1].endswith(end[0])


class CodeBook:
    """The lists of codes that monitors have on one feed. Names are match keys.

    With `exact`, as for models, a name has no pattern and no other spelling. `counted` are the lists for
    which a second copy of an event would be a second dose.
    """

    def __init__(
        self, lists: Iterable[Sequence[str]], counted: Iterable[Sequence[str]] = (), *, exact: bool = False
    ) -> None:
        self.lists = list(dict.fromkeys(frozenset(map(match_key, names)) for names in lists))
        self._counted = frozenset(self.lists.index(frozenset(map(match_key, names))) for names in counted)
        self._readers: dict[str, Readers] = {}
        for number, names in enumerate(self.lists):
            for name in names:
                self._readers[name] = self._readers.get(name, frozenset()) | {number}
        self.names, self._exact = frozenset(self._readers), exact
        self._patterns = sorted(name for name in self.names if "*" in name and not exact)
        self._dotted = _grouped(
            (name for name in self.names if _undotted(name) != name and not exact), _undotted
        )
        self._by_letters, self._by_category = (_grouped(self.names, by) for by in (_letters, _category))
        self._words = [word for word in self._by_letters if len(word) >= _SHORTEST_NAME and word.isalpha()]
        self.has_icd = not exact and bool(self._by_category)
        self.matching = lru_cache(16_384)(self._matching)
        self.resembled = lru_cache(16_384)(self._resembled)

    def _matching(self, text: str) -> tuple[str, ...]:
        """The listed names that a code matches. Two that both have a dot must have it in the same place."""
        key = match_key(text)
        spellings = {key} if self._exact else {key, _undotted(key)}
        found = {*self.names & spellings, *self._dotted.get(key, ())}
        for pattern in self._patterns:
            if any(fits(pattern, each) for each in spellings) or fits(_undotted(pattern), key):
                found.add(pattern)
        return tuple(sorted(found))

    def readers(self, text: str) -> Readers:
        return frozenset().union(*(self._readers[name] for name in self.matching(text)))

    def chosen(self, text: str) -> tuple[str, ...]:
        """The fewest listed names under which an event with this code reaches every list that it matches."""
        return self.fewest({name: self._readers[name] for name in self.matching(text)})

    def fewest(self, options: Mapping[str, Readers]) -> tuple[str, ...]:
        """The fewest options that together reach every reader and, if that can be, each only once."""
        # Of options that reach the same readers, any will do.
        names = sorted({options[name]: name for name in sorted(options, reverse=True)}.values())
        if len(names) < 2:
            return tuple(names)
        everyone = frozenset().union(*options.values())
        if len(names) > _MOST_TO_SEARCH:
            return tuple(sorted({min(name for name in names if each in options[name]) for each in everyone}))

        # A repeat changes nothing unless the monitor counts doses, so those are spared first.
        def repeats(choice: tuple[str, ...]) -> tuple[int, int]:
            twice = {each for each in everyone if sum(each in options[name] for name in choice) > 1}
            return len(twice & self._counted), len(twice)

        choices = (choice for size in range(len(names)) for choice in combinations(names, size + 1))
        return min((c for c in choices if everyone <= set().union(*map(options.__getitem__, c))), key=repeats)

    def most_chosen(self) -> int:
        """No code has more `chosen` names than this."""
        loose = [*self._patterns, *(name for names in self._dotted.values() for name in names)]
        pairs = [(one, other) for one in self._patterns for other in self.names]
        pairs += [(one, _undotted(one)) for one in loose if _undotted(one) in self.names]
        pairs += [pair for names in self._dotted.values() for pair in combinations(names, 2)]
        rivals: set[int] = set()
        for one, other in pairs:
            first, second = self._readers[one], self._readers[other]
            if first != second and _may_share_a_code(one, other):
                rivals |= first | second
        return max(len(rivals), 1)

    def _resembled(self, text: str) -> tuple[str, ...]:
        """Listed names that a code is like, although no list has it."""
        if self.matching(text) or (key := match_key(text)).startswith(tuple(f"{move}:" for move in MOVES)):
            return ()
        letters = _letters(key)
        found = {*self._by_letters.get(letters, ())}
        if not self._exact:
            found.update(self._by_category.get(_category(key), ()))
            found.update(name for word in self._words if word in letters for name in self._by_letters[word])
        return tuple(sorted(found))
