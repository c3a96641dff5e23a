"""A category's text reaches Redis only once several patients have had it."""

import zlib
from contextlib import suppress

import pytest

from calwatch.events.features.cells import category_cell
from calwatch.events.features.table import UNSPELLED
from calwatch.stream.store.features import numbering, spellings
from calwatch.stream.store.results import sealed, writing
from calwatch.stream.store.step import read_state
from tests.stream.stepper import Stepper
from tests.upgrades.stored import contents
from tests.ward import followed, monitor, predicted


def all_that_redis_holds(store):
    """Every key and value in lower case, with whatever inflates from any place in a value."""
    found = []
    for key, parts in contents(store).items():
        for part in (key, *parts):
            found.append(part)
            view = memoryview(part)
            for start in range(len(part)):
                with suppress(zlib.error):
                    found.append(zlib.decompressobj(-zlib.MAX_WBITS).decompress(view[start : start + 2_000]))
    return b" ".join(found).lower()


def values(worker, key):
    rows = worker.reader.results(worker.config.monitors[0]).rows
    return rows[rows.opened.argsort()].features.values(key)


def scored(hour, patient, **inputs):
    return predicted(hour, patient=patient, covariates=inputs)


@pytest.mark.parametrize("kind", [monitor, followed])
def test_names_under_an_innocent_header_are_nowhere_in_redis_though_they_come_one_by_one(
    store, monkeypatch, kind
):
    monkeypatch.setattr(sealed, "ROWS_PER_BLOCK", 4)
    monkeypatch.setattr(writing, "ROWS_PER_BLOCK", 4)
    worker = Stepper(store, kind(features="all", groups=["unit"]))
    for number, letter in enumerate("abcdef"):
        # Each is scored often enough to be sealed, and the group shows that the search sees into chunks.
        inputs = {"field7": f"Quillfeather {letter}", "bay": "Window", "unit": "Northwing"}
        scores = [scored(number + later / 50, letter, **inputs)[1] for later in range(20)]
        worker.intake.store([worker.write("predictions", scores[:1])])
        assert b"quillfeather" not in b"".join(worker.redis.lrange(worker.keys.inbox, 0, -1)).lower()
        worker.send(*(("predictions", score) for score in scores[1:]))
    worker.beat(60)

    assert worker.redis.exists(worker.keys.chunks, worker.keys.results("sepsis")) == 2
    assert worker.redis.exists(worker.keys.feature_history("sepsis"))
    held = all_that_redis_holds(store)
    assert b"quillfeather" not in held
    assert b"window" in held
    assert held.count(b"northwing") > 6
    assert values(worker, "field7") == [UNSPELLED] * 6
    assert values(worker, "bay") == ["Window"] * 6


def test_older_rows_get_their_spelling_once_a_third_patient_has_had_it_in_any_case(store):
    worker = Stepper(store, monitor(features=["source"]))
    worker.send(scored(0, "a", source="Home"), scored(1, "b", source="home"), scored(2, "b", source="Home"))
    worker.beat(60)
    assert values(worker, "source") == [UNSPELLED] * 2
    worker.send(scored(61, "c", source="HOME"))
    assert values(worker, "source") == ["HOME"] * 2


def test_an_id_whose_cell_happens_to_be_that_of_a_category_never_becomes_its_spelling():
    twins = {}
    for number in range(100_000):
        text = f"Id {number**2:x}"
        if (other := twins.setdefault(category_cell(text), text)) != text:
            break
    earlier, later = sorted([other, text])
    assert earlier != later
    known = {}
    spellings.add_spellings(known, [later, earlier])
    assert list(known.values()) == [later]


def test_a_feature_with_ever_new_categories_fills_only_its_own_part_of_the_vocabulary(store, monkeypatch):
    monkeypatch.setattr(spellings, "MOST_SPELLINGS", 4)
    worker = Stepper(store, monitor(features="all"))
    for number in range(8):
        # A new worker remembers no spelling, so the bound must be that of Redis.
        worker.reconfigure(monitor(features="all"))
        inputs = {"kit": f"kit {number}", "source": "Home" if number < 7 else "Theatre"}
        worker.send(*(scored(number, f"{number}{each}", **inputs) for each in "abc"))
    worker.beat(60)
    assert set(values(worker, "kit")) == {"kit 0", "kit 1", "kit 2", "kit 3", UNSPELLED}
    assert set(values(worker, "source")) == {"Home", "Theatre"}


def test_ever_new_names_of_features_are_bounded_and_never_keep_out_a_listed_one(store, monkeypatch):
    monkeypatch.setattr(numbering, "MOST_KEYS", 3)
    worker = Stepper(store, monitor(features="all"))
    for number, name in enumerate(["pulse", "sodium", "urea", "albumin"]):
        worker.send(scored(number, name, **{name: 5}))
    worker.reconfigure(monitor(features=["lactate"]))
    worker.send(scored(5, "e", lactate=2.5))
    worker.beat(60)
    assert read_state(worker.redis, worker.keys).feature_keys == ["pulse", "sodium", "urea", "lactate"]
    assert values(worker, "lactate") == [None] * 4 + [2.5]
