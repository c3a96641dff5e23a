"""Features as columns of the export, and of the table of episodes in Python."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import calwatch
from calwatch.config import MonitorConfig
from calwatch.events.features import FeatureTable
from calwatch.events.times import DAY
from calwatch.extracts.features.columns import exported_features, feature_columns, stacked
from calwatch.results import Results
from tests.ward import at, followed, monitor

TAKES_ALL = MonitorConfig.model_validate(monitor(features="all"))


def test_a_number_comes_back_as_it_was_logged_if_it_has_four_digits():
    random = np.random.default_rng(0)
    logged = [
        float(f"{digits}e{power}")
        for digits, power in zip(
            random.integers(-9999, 9999, 5000), random.integers(-12, 9, 5000), strict=True
        )
    ]
    assert feature_columns(FeatureTable.of({"x": logged}), TAKES_ALL)["feature_x"].to_pylist() == logged


def test_a_feature_that_is_text_for_one_monitor_is_text_for_all():
    columns = ({"x": [2.5, 140], "blank": [None, None]}, {"x": ["high\ud800", 140, None]}, {"y": [1]})
    table = stacked([pa.table(feature_columns(FeatureTable.of(each), TAKES_ALL)) for each in columns])
    assert table.to_pydict() == {
        "feature_x": ["2.5", "140", "high?", "140", None, None],
        "feature_y": [None] * 5 + [1],
    }


def test_an_export_names_no_category_and_no_key_of_one_long_stay():
    # One patient has twelve windows. Twelve others have one each, and then a second at the same time.
    opened = [2 * DAY * number for number in range(12)] + [0] * 12 + [2 * DAY] * 12
    features = FeatureTable.of(
        {"contact": ["Quillfeather"] * 12 + ["First"] * 12 + ["Later"] * 12, "p4711": [1] * 12 + [None] * 24}
    )
    is_first = [True] + [False] * 11 + [True] * 12 + [False] * 12
    rows = Results.of(opened, 0, 0.1, features=features, is_first=is_first)
    columns = exported_features(rows, TAKES_ALL, min_cell=11)
    assert list(columns) == ["feature_contact"]
    assert columns["feature_contact"].unique().to_pylist() == ["(other)", "First", "Later"]
    assert exported_features(rows[:0], TAKES_ALL, min_cell=11) == {}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", [monitor, followed])
def test_the_table_of_episodes_has_the_features_of_each_opening_score(kind):
    count = 30
    scores = pa.table(
        {
            "patient_id": [f"p{row % 10}" for row in range(count)],
            "time": [at(1 + (0, 1, 100)[row // 10]) for row in range(count)],
            "model": ["sepsis"] * count,
            "risk": [(row + 1) / 100 for row in range(count)],
            "Pulse": [row + 1 for row in range(count)],
        }
    )
    events = pa.table({"patient_id": ["p1"], "time": [at(3)], "code": ["sepsis"]})
    config = {"monitors": [kind(features=["Pulse"]), kind(name="plain")]}
    result = calwatch.replay(config, predictions=scores, outcomes=events, treatments=events, as_of=at(500))
    rows = result.episodes.to_pylist()
    assert [row["feature_Pulse"] for row in rows[:20]] == [round(100 * row["risk"]) for row in rows[:20]]
    assert [row["feature_Pulse"] for row in rows[20:]] == [None] * 20


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_column_that_only_pandas_can_hold_does_not_refuse_its_frame():
    inputs = {
        "band": pd.cut([50, 60, 70], [40, 80]),
        "flag": pd.arrays.SparseArray([0, 1, 0]),
        "size": [10**30, 1, 2],
    }
    scores = pd.DataFrame({"patient_id": [*"abc"], "time": at(1), "model": "sepsis", "risk": 0.1, **inputs})
    events = pa.table({"patient_id": ["a"], "time": [at(3)], "code": ["sepsis"]})
    config = {"monitors": [monitor(features=list(inputs))]}
    result = calwatch.replay(config, predictions=scores, outcomes=events, treatments=events, as_of=at(500))
    assert [result.episodes[f"feature_{name}"].to_pylist() for name in inputs] == [
        ["(40, 80]"] * 3,
        [0, 1, 0],
        [1e30, 1, 2],
    ]
