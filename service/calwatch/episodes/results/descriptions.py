"""A score's description: what its result keeps of it, and no chart reads.

That is its `model_version`, its producer, its arm of a hold-out, its values of the monitors' `groups`, and
the spelling of each other category, which packed covariates have in lower case. It is kept apart from those
so that it cannot change a chart: two facts that differ only in their descriptions are copies of one event.

A description is "" if there is nothing to say. Otherwise it is a JSON list, in ASCII, of the version and of
an object with the values by their `match_key`s. If the score names its producer, that is a third item, with a
tab before it so that it can be cut off without parsing. Under a hold-out the number of its `Arm` is a fourth,
with a tab after its comma too, and the producer may be null. This is part of the stored format.
"""

import json
import zlib
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts
from calwatch.events.coded import Coded, is_constant
from calwatch.events.covariates import as_spelled, covariate_value
from calwatch.events.inputs import UNKNOWN_ARM, match_key
from calwatch.results.arms import Arm
from calwatch.results.masks import hash_of_stored

NO_VERSION = -1
"""The number of a score that names no version."""

_decode = json.JSONDecoder().raw_decode
_encode = json.JSONEncoder(sort_keys=True, separators=(",", ":")).encode
_NO_VALUES = "{}"
_NOTHING = "[null,{}]"
_TAB = ",\t"
"""What comes before the producer, and before the arm."""
_ARM_IF_HIDDEN_IS = {None: Arm.shown, UNKNOWN_ARM: Arm.unknown, True: Arm.hidden}
"""Of copies that differ in nothing else, the last of these stands. A copy may have lost the field."""
_ARM_ENDINGS = [f"{_TAB}{arm.value}]" for arm in _ARM_IF_HIDDEN_IS.values()]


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


def with_producer(descriptions: Coded, producers: Coded) -> Coded:
    """Add each score's producer, if it has one, to its description."""
    if not any(producers.values):
        return descriptions
    pairs = descriptions.paired_with(producers)
    texts = [
        f"{(text or _NOTHING)[:-1]}{_TAB}{json.dumps(producer)}]" if producer else text
        for text, producer in pairs.values
    ]
    return Coded.listed(texts, pairs.places)


def with_arm(descriptions: Coded, hidden: Coded, has_hold_out: NDArray[np.bool_]) -> Coded:
    """Add its arm to the description of each score that is under a hold-out. The producer must be there."""
    arms = np.where(has_hold_out, hidden.map(list(_ARM_IF_HIDDEN_IS).index, np.intp) + 1, 0)
    pairs = descriptions.paired_with(Coded.listed([None, *_ARM_ENDINGS], arms))
    texts = []
    for text, ending in pairs.values:
        no_producer = "" if _TAB in text else f"{_TAB}null"
        texts.append(f"{(text or _NOTHING)[:-1]}{no_producer}{ending}" if ending else text)
    return Coded.listed(texts, pairs.places)


def arms_of(descriptions: Coded) -> NDArray[np.uint8]:
    """Return the number of each score's `Arm`. It is unknown too if the score was read with no hold-out."""
    return np.array([Arm.unknown, *_ARM_IF_HIDDEN_IS.values()], np.uint8)[arm_ranks(descriptions)]


def arm_ranks(descriptions: Coded) -> NDArray[np.intp]:
    """Rank descriptions by their arms, with 0 for none, to choose between copies whatever their order."""
    rank_of = {ending: rank for rank, ending in enumerate(_ARM_ENDINGS, 1)}
    length = len(_ARM_ENDINGS[0])
    return descriptions.used().map(lambda text: rank_of.get(text[-length:], 0), np.intp)


def without_producer(descriptions: Coded) -> Coded:
    """Return the descriptions that the scores would have if they named no producer, and had no arm."""
    descriptions = descriptions.used()
    texts = []
    for text in descriptions.values:
        start, has_producer, _ = text.partition(_TAB)
        rest = f"{start}]" if has_producer else text
        texts.append("" if rest == _NOTHING else rest)
    return Coded.listed(texts, descriptions.places)


def producer_hashes(descriptions: Coded) -> NDArray[np.uint64]:
    """Hash the producer in each description. It is 0 where there is none."""
    return descriptions.used().map(_producer_hash, np.uint64)


def _producer_hash(description: str) -> int:
    """Hash the producer as it is written when no arm follows it, so that a hold-out settles no tie."""
    producer, has_arm, _ = description.partition(_TAB)[2].partition(_TAB)
    if has_arm:
        producer = "" if producer == "null" else f"{producer}]"
    return zlib.crc32(producer.encode())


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

    `packed` are their covariates, which have the values that needed no describing. If any of the scores names
    its producer, there is a column for that too.
    """
    descriptions = descriptions.merged()
    described = _parsed(descriptions, _NOTHING)
    version = Coded.listed([items[0] for items in described], descriptions.places).merged()
    columns = {}
    producers = [items[2] if items[2:] else None for items in described]
    if any(producers):
        columns["producer"] = Coded.listed(producers, descriptions.places).merged()
    if not keys:
        return version, columns

    covariates = Coded.of(packed.tolist())
    plain = _parsed(covariates, _NO_VALUES)
    for key in keys:
        spelled = Coded.listed([items[1].get(key) for items in described], descriptions.places)
        unspelled = Coded.listed([values.get(key) for values in plain], covariates.places)
        is_spelled = spelled.map(lambda value: value is not None, bool)
        places = np.where(is_spelled, spelled.places, unspelled.places + len(spelled.values))
        columns[key] = Coded(np.append(spelled.values, unspelled.values), places).merged()
    return version, columns


def version_numbers(descriptions: Coded) -> NDArray[np.int16]:
    """Number each score's version by its short hash, which a mask shares, or else give `NO_VERSION`."""
    return descriptions.used().map(_version_number, np.int16)


def _version_number(description: str) -> int:
    version = _decode(description or _NOTHING, 1)[0]
    return int(hash_of_stored(version), 16) if version else NO_VERSION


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
