"""The vocabulary: how those categories are spelled that several patients have had.

A column with an innocent header may hold names or ids. So facts, results and histories store a category only
as its cell, and whoever reads them takes the text from here. `kafka/decoding/categories.py` decides which
texts may come.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from redis import Redis

from calwatch.events.features.cells import category_cell
from calwatch.events.inputs import match_key
from calwatch.results import KeptResults
from calwatch.stream.store.batches import Vocabulary
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.step import Step

MOST_SPELLINGS = 200
"""How many categories of one feature are spelled. Any that come later are known only by their cells."""


def add_spellings(known: dict[int, str], texts: Iterable[str]) -> None:
    """Add to one feature's spellings, which are by their cells, as far as there is room."""
    for text in texts:
        cell = category_cell(text)
        if cell not in known:
            if len(known) < MOST_SPELLINGS:
                known[cell] = text
        # Another text with the same cell is a coincidence, and may be an id.
        elif match_key(text) == match_key(known[cell]):
            known[cell] = min(text, known[cell])


def note_spellings(step: Step, vocabularies: Sequence[Vocabulary]) -> None:
    """Store what is new among some batches' spellings."""
    keys = sorted({key for vocabulary in vocabularies for key in vocabulary} & set(step.state.feature_keys))
    for key, stored in zip(keys, _read(step.redis, step.keys, keys), strict=True):
        known = dict(step.new_spellings.get(key, stored))
        add_spellings(known, (text for vocabulary in vocabularies for text in vocabulary.get(key, ())))
        if known != stored:
            step.new_spellings[key] = known
            step.writes.hset(step.keys.spellings, key, json.dumps(known))


def read_spellings(redis: Redis, keys: Keys, features: Sequence[str]) -> dict[int, str]:
    """Return the text of every category of these features that has one, by its cell."""
    return together(_read(redis, keys, features))


def spellings_in_step(step: Step) -> dict[int, str]:
    """Return the spellings of all features, with those that this step has noted."""
    return together([*_read(step.redis, step.keys, step.state.feature_keys), *step.new_spellings.values()])


def spelled(kept: KeptResults, spellings: Mapping[int, str]) -> KeptResults:
    """Return some results with these spellings of their features' categories."""
    if not spellings:
        return kept
    return replace(kept, rows=replace(kept.rows, features=kept.rows.features.spelled(spellings)))


def together(spellings: Iterable[Mapping[int, str]]) -> dict[int, str]:
    """Join several features' spellings. Of two for one cell, the first in the alphabet is kept."""
    return dict(sorted((pair for known in spellings for pair in known.items()), reverse=True))


def _read(redis: Redis, keys: Keys, features: Sequence[str]) -> list[dict[int, str]]:
    """Read each feature's spellings."""
    stored = redis.hmget(keys.spellings, features) if features else []
    return [{int(cell): text for cell, text in json.loads(field or "{}").items()} for field in stored]
