"""Features come back from a block exactly, take little room, and are unpacked only when they are read."""

import hashlib
from dataclasses import replace

import numpy as np
import pytest

from calwatch.events.features import FeatureTable
from calwatch.events.features.cells import category_cell
from calwatch.results import Results
from calwatch.results.blocks import DamagedBlockError, pack, rounded, unpack
from calwatch.results.deferred import MOST_KEPT, DeferredFeatures
from calwatch.results.feature_blocks import PackedFeatures
from tests.results.rows import as_lists, random_rows


def with_features(count: int, seed: int = 0) -> Results:
    random = np.random.default_rng(seed)

    def drawn(*values):
        return [values[place] for place in random.integers(0, len(values), count)]

    columns = {
        "lactate": np.where(random.random(count) < 0.2, np.nan, random.normal(size=count)),
        "unit": drawn("ICU", 'a "b"\n\ud800é', None),
        "mixed": drawn(-1.5, "haemolysed", None, 1e30),
        f"code {seed}": drawn(*(f"code {number}" for number in range(600))),
        "never": drawn(None),
    }
    return replace(random_rows(count, seed), features=FeatureTable.of(columns))


@pytest.mark.parametrize("count", [0, 1, 2, 63, 64, 1000])
def test_a_block_gives_back_its_features(count):
    rows = with_features(count)
    back = unpack(pack(rows))
    assert back.features.keys == rows.features.keys
    assert np.array_equal(back.features.cells, rows.features.cells)
    assert as_lists(back) == as_lists(rounded(rows))
    assert pack(back) == pack(rows)


def test_a_block_with_no_features_is_as_release_0_2_wrote_it():
    block = pack(Results.of([0, 60_000_000], [0, 1], [0.25, 0.5]))
    assert hashlib.sha256(block).hexdigest()[:16] == "66267a1f422f955d"
    assert unpack(block).features.keys == ()


def test_a_block_spells_only_the_categories_that_its_rows_have():
    features = FeatureTable.of({"unit": ["ICU", "Ward", "Theatre"]})
    features = replace(features, spellings={category_cell(text): text for text in ("ICU", "Theatre")})
    back = unpack(pack(Results.of([0, 0, 0], 0, 0.1, features=features)[:2])).features
    assert list(back.spellings.values()) == ["ICU"]
    assert back.column("unit").tolist() == [category_cell("ICU"), category_cell("Ward")]


def test_damage_to_the_features_is_noticed_before_they_are_read():
    block = pack(with_features(3))
    with pytest.raises(DamagedBlockError):
        unpack(block[:-2] + bytes([block[-2] ^ 1]) + block[-1:])


@pytest.mark.parametrize("kind", ["any bits", "categories", "both"])
def test_a_feature_takes_under_four_bytes_a_row_however_little_it_compresses(kind):
    random = np.random.default_rng(0)
    rows = random_rows(4096)
    numbers = random.choice([-1, 1], len(rows)) * 10 ** random.uniform(-37, 37, len(rows))
    categories = [f"category {number}" for number in random.integers(0, 200, len(rows))]
    both = [random.choice(np.array(pair, object)) for pair in zip(numbers, categories, strict=True)]
    column = {"any bits": numbers, "categories": categories, "both": both}[kind]
    block = pack(replace(rows, features=FeatureTable.of({"x": column})))
    assert len(block) - len(pack(rows)) < 4 * len(rows)


def test_stored_rows_are_joined_and_sliced_without_unpacking_their_features(monkeypatch):
    def shuffled(parts):
        rows = Results.concat([parts[0][3:], *parts[1:]])
        rows = rows[np.random.default_rng(0).permutation(len(rows))]
        return Results.concat([rows[rows.is_first][::2], parts[1]])

    parts = [rounded(rows) for rows in (with_features(20), with_features(30, 1), random_rows(10))]
    with monkeypatch.context() as patch:
        patch.delattr(PackedFeatures, "unpacked")
        stored = shuffled([unpack(pack(rows)) for rows in parts])
    assert len(stored.features) == len(stored)
    assert as_lists(stored) == as_lists(shuffled(parts))
    assert as_lists(stored[5:][:9]) == as_lists(shuffled(parts)[5:14])


def test_only_the_blocks_that_have_the_selected_rows_are_unpacked():
    early = replace(random_rows(5), features=DeferredFeatures.drawn_from([PackedFeatures(b"unreadable", 5)]))
    rows = Results.concat([early, unpack(pack(with_features(9)))])
    spelled = replace(rows, features=rows.features.spelled({category_cell("ICU"): "icu"}))
    units = with_features(9).features.values("unit")
    assert rows[5:].features.values("unit") == units
    respelled = [unit and ("icu" if unit == "ICU" else "(other)") for unit in units]
    assert Results.concat([spelled, spelled])[5:14].features.values("unit") == respelled
    assert len(rows[:0].features.cells) == 0


def test_rows_selected_from_a_large_table_have_their_own_features():
    rows = with_features(5000)
    order = np.random.default_rng(0).integers(0, len(rows), 300)
    assert np.array_equal(rows[order][::3].features.cells, rows.features.cells[order[::3]])


@pytest.mark.parametrize("stored", [lambda rows: rows, lambda rows: unpack(pack(rows))])
def test_ever_new_keys_neither_widen_the_results_without_end_nor_displace_a_steady_feature(stored):
    def step(number):
        columns = {"steady": [number], **{f"new {number} {place}": [1] for place in range(50)}}
        return stored(Results.of([0], 0, 0.1, features=FeatureTable.of(columns)))

    features = Results.concat([step(number) for number in range(10)]).features
    assert len(features.keys) == MOST_KEPT
    assert features.values("steady") == list(range(10))


def test_large_tables_are_joined_without_a_copy_of_their_features():
    parts = [with_features(5000), with_features(30, 1), with_features(5000, 2)]
    rows = Results.concat(parts)
    assert rows.features.is_deferred
    units = [unit for part in parts for unit in part.features.values("unit")]
    assert rows[np.array([5040, 3, 5001])].features.values("unit") == [units[5040], units[3], units[5001]]
    assert rows.features.values("unit") == units


@pytest.mark.parametrize("thresholds", [(0.2, 0.2), (0.2, 0.3), (np.nan, np.nan), (np.nan, 0.3)])
def test_a_column_of_one_value_takes_no_memory_when_joined_only_if_all_parts_agree(thresholds):
    rows = Results.concat([Results.of([0, 1], 0, 0.5, threshold=value) for value in thresholds])
    np.testing.assert_array_equal(rows.threshold, np.repeat(thresholds, 2))
    assert (rows.threshold.strides == (0,)) == (len(set(thresholds)) == 1)
