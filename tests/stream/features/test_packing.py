"""Features survive every layout of facts, and cost nothing where there are none."""

from dataclasses import replace

import numpy as np
import pytest

from calwatch.episodes.facts import Facts
from calwatch.events.coded import Coded
from calwatch.events.features import FeatureTable
from calwatch.stream.store.packing import FACTS
from calwatch.stream.store.patients.chunks import seal, unseal

VALUES = [None, None, 0, -1e300, 1e300, -2.5, 7.35, 140, "ICU", "ward 7", "é"]


def facts_with(features):
    numbers = np.arange(len(features))
    bare = Facts.bare(numbers.astype(np.uint64), numbers, np.ones(len(numbers), np.uint64))
    return replace(bare, features=features)


def random_facts(rng, count, keys):
    """Values are often carried forward, and some facts have none. Others have text, which follows them."""
    picks = rng.integers(len(VALUES), size=(count, len(keys)))
    for row in range(1, count):
        picks[row] = np.where(rng.random(len(keys)) < 0.6, picks[row - 1], picks[row])
    picks[rng.random(count) < 0.3] = 0
    columns = {key: [VALUES[pick] for pick in column] for key, column in zip(keys, picks.T, strict=True)}
    return replace(
        facts_with(FeatureTable.of(columns)),
        covariates=rng.choice(["", '{"age":70}'], count).astype(object),
        description=Coded.of(rng.choice(["", '["1.0",{}]'], count).tolist()),
    )


def assert_equal(found, expected):
    assert set(found.features.keys) <= set(expected.features.keys)
    assert list(found.features.keys) == sorted(found.features.keys)
    assert np.array_equal(found.features.with_keys(expected.features.keys).cells, expected.features.cells)
    assert np.array_equal(found.fingerprints(), expected.fingerprints())
    assert found.description.tolist() == expected.description.tolist()


@pytest.mark.parametrize("seed", range(20))
def test_heads_and_chunks_give_back_their_features_although_keys_were_added_between_them(seed):
    rng = np.random.default_rng(seed)
    keys = [f"feature {number}" for number in rng.permutation(40)]
    tables = []
    heads = []
    chunks = []
    counts = []
    for known in np.sort(rng.integers(1, len(keys), size=3)):
        facts = random_facts(rng, 30, rng.permutation(keys[:known])[:12].tolist())
        bounds = np.unique([0, 30, *rng.integers(30, size=8)])
        tables.append(facts)
        heads += FACTS.pack_parts(facts, bounds, keys[:known])
        chunks += seal(facts, bounds, keys[:known])
        counts += np.diff(bounds).tolist()
    assert_equal(FACTS.unpack(*heads, feature_keys=keys), Facts.concat(tables))
    assert_equal(unseal(chunks, np.array(counts), keys), Facts.concat(tables))


def test_facts_whose_features_are_all_blank_take_no_more_room_than_any():
    blank = facts_with(FeatureTable.of({"lactate": [None] * 20}))
    plain = facts_with(FeatureTable.none(20))
    bounds = np.array([0, 20])
    assert FACTS.pack(blank) == FACTS.pack(plain)
    assert seal(blank, bounds, ["lactate"]) == seal(plain, bounds, [])


def test_a_number_takes_three_bytes_and_one_that_is_carried_forward_a_bit():
    def room(values):
        facts = facts_with(FeatureTable.of({f"lab {number}": values for number in range(63)}))
        return len(FACTS.pack(facts)) - len(FACTS.pack(facts_with(FeatureTable.none(len(values)))))

    assert room([7.35, 7.35]) - room([7.35]) == 64 // 8
    assert room([7.35, 7.41]) - room([7.35]) == 64 // 8 + 63 * 3


def test_a_reader_that_knows_only_the_earlier_keys_gets_just_their_features():
    facts = facts_with(FeatureTable.of({"pulse": [80, 90], "lactate": ["high", 2.5]}))
    (head,) = FACTS.pack_parts(facts, np.array([0, 2]), ["pulse", "lactate"])
    assert FACTS.unpack(head).features.keys == ()
    found = FACTS.unpack(head, feature_keys=["pulse"]).features
    assert (found.keys, found.values("pulse")) == (("pulse",), [80, 90])
