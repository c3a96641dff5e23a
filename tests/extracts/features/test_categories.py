"""A run on files names no value of a feature that may belong to one patient."""

import json

import numpy as np
import pyarrow as pa
import pytest

import calwatch
from calwatch.episodes.facts import Facts
from calwatch.events.features import FeatureTable
from calwatch.extracts.features.categories import CategoryTexts
from tests.ward import at, followed, monitor

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def score(hour, patient, **inputs):
    return {"patient_id": patient, "time": at(hour), "model": "sepsis", "risk": 0.05, **inputs}


def onset(hour, patient):
    return {"patient_id": patient, "time": at(hour), "code": "sepsis"}


def replayed(kind, scores, onsets, days):
    others = [onset(hour, "unscored") for hour in range(0, 24 * days, 24)]
    return calwatch.replay(
        {"monitors": [kind(features=["contact"])]},
        predictions=pa.Table.from_pylist(scores),
        outcomes=pa.Table.from_pylist(onsets + others),
        treatments=pa.Table.from_pylist([row | {"code": "antibiotics"} for row in others]),
        as_of=at(24 * days),
    )


@pytest.mark.parametrize("size", [1, 2, 7, 2_000])
def test_a_category_is_spelled_once_three_patients_have_had_it_wherever_the_files_are_cut(size):
    rows = [(1, "Mine")] * 1_001 + [(1, "Pair"), (2, "Pair"), (1, "TRIO"), (2, "Trio"), (3, "trio")]
    rows = rows if size > 1_000 else rows[-8:]
    patients = np.array([patient for patient, _ in rows], np.uint64)
    categories = CategoryTexts()
    for start in range(0, len(rows), size):
        own = patients[start : start + size]
        table = FeatureTable.of({"contact": [text for _, text in rows[start : start + size]]})
        bare = Facts.bare(own, np.zeros(len(own), np.int64), np.full(len(own), 77, np.uint64))
        assert not categories.taken_from(Facts(**vars(bare) | {"features": table})).features.spellings
    assert list(categories.shared().values()) == ["TRIO"]


def test_a_warning_names_the_value_that_has_filled_a_column_of_names_and_none_of_the_names():
    rng = np.random.default_rng(0)
    scores = [
        score(hour, f"p{row}", contact="UNKNOWN" if hour > 24 * 60 and row % 2 else f"Name {row}")
        for row, hour in enumerate(np.sort(rng.uniform(0, 24 * 70, 14_000)).tolist())
    ]
    status = replayed(monitor, scores, [], 70).status["monitors"][0]
    (message,) = [one["message"] for one in status["warnings"] if one["kind"] == "features_shifted"]
    assert "UNKNOWN" in message
    assert "Name " not in json.dumps(status)


@pytest.mark.parametrize(("kind", "own_value"), [(monitor, 187.3), (followed, "Quillfeather")])
def test_a_diagnosis_names_no_value_that_is_one_patients_however_many_episodes_they_have(kind, own_value):
    rng = np.random.default_rng(0)
    hours = np.sort(rng.uniform(0, 24 * 200, 2_000)).tolist()
    scores = [score(hour, f"p{row}", contact=str(row % 2)) for row, hour in enumerate(hours)]
    onsets = [onset(hour + 5, f"p{row}") for row, hour in enumerate(hours) if rng.random() < 0.05]
    returns = range(24 * 100, 24 * 200, 60)
    scores += [score(hour, "frequent", contact=str(own_value)) for hour in returns]
    onsets += [onset(hour + 5, "frequent") for hour in returns[::2]]
    result = replayed(kind, scores, onsets, 200)
    assert result.episodes["patient_id"].to_pylist().count("frequent") == len(returns)
    for since in (None, at(24 * 100)[:10]):
        (diagnosis,) = result.diagnose("sepsis", since)["monitors"]
        assert diagnosis["error"] is None
        assert own_value not in [finding["value"] for finding in diagnosis["findings"]]
