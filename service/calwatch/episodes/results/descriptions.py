"""A score's description: what its result keeps of it, and no chart reads.

That is its `model_version`, its values of the monitors' `groups`, and the spelling of each other category,
which packed covariates have in lower case. It is kept apart from those so that it cannot change a chart: two
facts that differ only in their descriptions are copies of one event.

A description is "" if there is nothing to say. Otherwise it is a JSON list, in ASCII, of the version and of
an object with the values by their `match_key`s. This is part of the stored format.
"""

import json
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts
from calwatch.events.coded import Coded, is_constant
from calwatch.events.covariates import as_spelled, covariate_value
from calwatch.events.inputs import match_key

_encode = json.JSONEncoder(sort_keys=True, separators=(",", ":")).encode
_NO_VALUES = "{}"


def describe(versions: Coded, covariates: Coded, groups: Set[str], packed: Set[str]) -> Coded:
    """Describe some scores, given their versions and their covariates as they came.

    `groups` has the keys of the groups, and `packed` those of the covariates that a chart reads.
    """
    spelled = Coded.repeated(_NO_VALUES, len(covariates))
    if groups or packed:
        covariates = covariates.used()
        texts = [_spelled_values(given, groups, packed) for given in covariates.values]
        spelled = Coded.listed(texts, covariates.places).merged()
    pairs = versions.paired_with(spelled)
    descriptions = [
        "" if version is None and values == _NO_VALUES else f"[{json.dumps(version)},{values}]"
        for version, values in pairs.values
    ]
    return Coded.listed(descriptions, pairs.places)


def _spelled_values(covariates: Mapping[str, object] | None, groups: Set[str], packed: Set[str]) -> str:
    """Write, as a JSON object, the values that packed covariates leave out or spell otherwise."""
    kept = {}
    for name, raw in (covariates or {}).items():
        key = match_key(name)
        if key in packed:
            if isinstance(raw, str | bool) and (value := as_spelled(raw)) != covariate_value(raw):
                kept[key] = value
        elif key in groups and (value := as_spelled(raw)) is not None:
            kept[key] = value
    return _encode(kept) if kept else _NO_VALUES


def read_descriptions(
    descriptions: Coded, packed: NDArray[np.object_], keys: Sequence[str]
) -> tuple[Coded, dict[str, Coded]]:
    """Return the version of each of some scores, and a column of their values for each of `keys`.

    `packed` are their covariates, which have the values that needed no describing.
    """
    descriptions = descriptions.merged()
    described = _parsed(descriptions, "[null,{}]")
    version = Coded.listed([version for version, _ in described], descriptions.places).merged()
    if not keys:
        return version, {}

    covariates = Coded.of(packed.tolist())
    plain = _parsed(covariates, _NO_VALUES)
    columns = {}
    for key in keys:
        spelled = Coded.listed([values.get(key) for _, values in described], descriptions.places)
        unspelled = Coded.listed([values.get(key) for values in plain], covariates.places)
        is_spelled = spelled.map(lambda value: value is not None, bool)
        places = np.where(is_spelled, spelled.places, unspelled.places + len(spelled.values))
        columns[key] = Coded(np.append(spelled.values, unspelled.values), places).merged()
    return version, columns


def has_value(scores: Facts, key: str) -> NDArray[np.bool_]:
    """Mark the scores that have a value for one key, in their description or their packed covariates."""
    # This is far quicker than parsing, and as sure: inside a JSON string the quotes would be escaped.
    entry = f"{json.dumps(key)}:"
    found = scores.description.used().map(lambda text: entry in text, bool)
    rows = np.flatnonzero(~found)
    if len(rows) and not (is_constant(scores.covariates) and not scores.covariates[0]):
        found[rows] = [entry in text for text in scores.covariates[rows]]
    return found


def _parsed(texts: Coded, if_empty: str) -> list[Any]:
    """Parse each distinct text. One call to the parser is several times quicker than one for each."""
    parsed: list[Any] = json.loads(f"[{','.join(text or if_empty for text in texts.values)}]")
    return parsed


def fullness(descriptions: Coded) -> NDArray[np.intp]:
    """Rank descriptions, the longest highest, to choose between copies whatever the order of their coming."""
    descriptions = descriptions.used()
    in_order = sorted(set(descriptions.values), key=lambda text: (len(text), text))
    rank = {text: place for place, text in enumerate(in_order)}
    return descriptions.map(rank.__getitem__, np.intp)
