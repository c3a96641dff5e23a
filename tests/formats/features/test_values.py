"""A feature has one value, whichever way it came, and no value of one costs a score."""

import json

import numpy as np
import pyarrow as pa
import pytest
from pydantic import ValidationError

from calwatch.episodes.selection import Selection
from calwatch.events.features import FeatureTable
from calwatch.events.features.cells import number_cells
from calwatch.events.features.values import feature_value
from calwatch.formats.features.numbers import plain_numbers
from calwatch.monitoring import spill
from tests.formats import test_covariates
from tests.formats.features import ways
from tests.formats.features.ways import WAYS, features, scores, watching
from tests.formats.feeds import configure, monitor, read_file

READ_AS = {
    "2.5": 2.5,
    "-3": -3,
    " 7.35 ": 7.35,
    "1e3": 1000,
    "2,5": 2.5,
    "1,234.5": 1234.5,
    "95%": 95,
    "<0.5": 0.5,
    "<0,5": 0.5,
    ">89": 90,
    "Yes": 1,
    "FALSE": 0,
    "Medical ICU": "Medical ICU",
    "1-2": "1-2",
    **dict.fromkeys(("", "NA", "NULL", "nan", "inf", "-Infinity", "1e400", "#DIV/0!", ".")),
}
HEADER = "patient_id,time,model,risk"
ROW = "2026-03-01T10:00:00Z,sepsis"


@pytest.mark.parametrize("setting", [["x"], "all"])
@pytest.mark.parametrize("way", WAYS)
def test_a_text_is_the_same_feature_by_every_way(way, setting, tmp_path):
    config = watching(setting)
    assert features(config, way(config, scores(x=READ_AS), tmp_path / "f")) == {"x": list(READ_AS.values())}


@pytest.mark.parametrize("way", WAYS)
def test_typed_values_are_the_same_features_by_every_way(way, tmp_path):
    config = watching("all")
    rows = scores(lactate=[2.125, None], age=[70, 3], ventilated=[True, False])
    expected = {"age": [70, 3], "lactate": [2.125, None], "ventilated": [1, 0]}
    assert features(config, way(config, rows, tmp_path / "f")) == expected


@pytest.mark.parametrize("way", [test_covariates.from_fhir, test_covariates.from_hl7])
@pytest.mark.parametrize("text", ["2,5", ">89", "Medical ICU"])
def test_a_clinical_message_gives_the_features_that_are_listed_or_placed(way, text):
    kind = test_covariates.WAYS[way]
    source = {"format": kind, "risk_scale": "probability"}
    for config in (watching(["x"], **source), watching("all", covariates={"x": "x"}, **source)):
        assert features(config, way(config, text, None)) == {"x": [READ_AS[text]]}


def test_arrow_reads_a_cell_as_python_does_whatever_stands_beside_it():
    rng = np.random.default_rng(0)
    for alphabet in ("0123", "01.", "01-.", "0123,", "01.,-+e x/"):
        for _ in range(100):
            texts = ["".join(rng.choice(list(alphabet), rng.integers(0, 7))) for _ in range(4)]
            column = pa.array(["7", *texts], pa.large_string())[1:]
            numbers, is_other = plain_numbers(column, points_may_separate=False)
            for text, number in zip(np.array(texts)[~is_other], numbers[~is_other], strict=True):
                assert feature_value(str(text)) == (number if abs(number) < 1e100 else None)


def test_a_number_that_is_sent_on_gives_the_same_cell_again():
    rng = np.random.default_rng(0)
    table = FeatureTable.of({"x": rng.normal(size=5_000) * 10.0 ** rng.integers(-30, 45, 5_000)})
    assert (number_cells(table.values("x")) == table.column("x")).all()


@pytest.mark.parametrize("way", [ways.by_csv, ways.by_parquet, ways.by_json_lines, ways.by_single_records])
def test_a_feature_may_be_placed_and_may_have_values_that_stand_for_none(way, tmp_path):
    for setting in (["lactate", "bed"], "all"):
        config = watching(setting, covariates={"lactate": "lac"}, missing={"lactate": -9, "bed": "unknown"})
        events = way(config, scores(lac=[2.5, -9.0], bed=["Unknown", "A"]), tmp_path / "f")
        assert features(config, events) == {"bed": [None, "A"], "lactate": [2.5, None]}


@pytest.mark.parametrize(
    ("risk", "cells", "source", "expected"),
    [
        ("0,5", ["1,234", "1.234"], {}, [1.234, 1234]),
        ("0.5", ["1,234", "1.234"], {}, [1234, 1.234]),
        ("1", ["1,234", "2,5"], {}, [1.234, 2.5]),
        ("1", ["1,234", "2"], {"decimal": ","}, [1.234, 2]),
        ("1", ["1,234", "2"], {}, [None, 2]),
    ],
)
def test_a_comma_in_doubt_goes_by_the_file_or_else_is_blank(risk, cells, source, expected, save):
    lines = [f"{HEADER},x".replace(",", ";"), *(f"1;{ROW.replace(',', ';')};{risk};{x}" for x in cells)]
    config = watching(["x"], **source)
    assert features(config, read_file(save("\n".join(lines)), "predictions", config).events)["x"] == expected


@pytest.mark.parametrize("way", [ways.by_parquet, ways.by_workbook, ways.by_json_lines])
def test_a_typed_number_is_not_read_by_the_decimal_comma(way, tmp_path):
    config = watching(["ph"], decimal=",")
    assert features(config, way(config, scores(ph=[7.351]), tmp_path / "f")) == {"ph": [7.351]}


@pytest.mark.parametrize("setting", [["x", "y"], "all"])
def test_a_short_row_or_a_total_under_a_feature_refuses_nothing(setting, save):
    config = watching(setting)
    text = f"{HEADER},x,y\n1,{ROW},0.5,1,2\n2,{ROW},0.5,3\n,,,,4,2\n"
    assert features(config, read_file(save(text), "predictions", config).events) == {
        "x": [1, 3],
        "y": [2, None],
    }


@pytest.mark.parametrize("setting", [["x"], "all"])
@pytest.mark.parametrize(
    ("way", "value"),
    [
        (ways.by_parquet, b"\xff\xfe"),
        (ways.by_parquet, [1, 2]),
        (ways.by_workbook, "=1+1"),
        *((way, value) for way in (ways.by_json_lines, ways.in_bulk) for value in ([1], {"a": 1}, 10**400)),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_what_is_no_single_value_is_blank_and_keeps_its_score(way, value, setting, tmp_path):
    config = watching(setting)
    events = way(config, scores(x=[value]), tmp_path / "f")
    assert len(events) == 1
    assert features(config, events).get("x", [None]) == [None]


@pytest.mark.parametrize("setting", [["unit", "site", "age"], "all"])
def test_a_feature_may_come_from_a_folder_or_a_lookup_table(setting, save, tmp_path):
    lookups = [{"file": save("bed,unit\n7,ICU\n", "beds.csv"), "key": "bed"}]
    config = watching(setting, lookups=lookups, covariates={"unit": "unit"})
    (tmp_path / "scores").mkdir()
    save(f"{HEADER},bed,age\n1,{ROW},0.5,7,70\n", "scores/site=North/part.csv")
    events = read_file(tmp_path / "scores", "predictions", config).events
    assert features(config, events) == {"age": [70], "site": ["North"], "unit": ["ICU"]}
    events = ways.by_flat_records(config, scores(age=[70], bed=[7]), None)
    assert features(config, events) == {"age": [70], "unit": ["ICU"]}


@pytest.mark.parametrize("way", [ways.by_csv, ways.in_bulk, ways.by_publish])
def test_a_covariate_that_is_a_feature_too_keeps_all_its_digits_for_the_chart(way, tmp_path):
    config = configure(monitor(covariates=["Age"], groups=["unit"], features=["age", "unit"]))
    events = way(config, scores(age=[70.123456789], unit=["ICU"]), tmp_path / "f")
    facts, _ = Selection(config).facts("predictions", events)
    assert json.loads(facts.covariates[0]) == {"age": 70.123456789}
    assert features(config, events) == {"age": [70.123], "unit": ["ICU"]}


@pytest.mark.parametrize("way", [ways.by_csv, ways.in_bulk])
def test_a_score_has_the_features_of_its_own_models_monitors(way, tmp_path):
    config = configure(
        monitor("a", features=["x"]),
        monitor("b", features=["y"]),
        monitor("c", model="falls", features=["z"]),
        monitor("d", model="plain"),
    )
    rows = scores(model=["falls", "sepsis", "plain"], x=[1, 2, 3], y=[4, 5, 6], z=[7, 8, 9])
    expected = {"x": [None, 2, None], "y": [None, 5, None], "z": [7, None, None]}
    assert features(config, way(config, rows, tmp_path / "f")) == expected


def test_wide_facts_are_read_back_in_smaller_shares_with_their_own_features(monkeypatch, tmp_path):
    monkeypatch.setattr(spill, "ROWS_AT_ONCE", 30)
    config = watching("all")
    stored = spill.Spill()
    for columns in ({f"x{n}": range(30) for n in range(49)}, {"sex": ["F"] * 30}):
        facts, _ = Selection(config).facts("predictions", ways.in_bulk(config, scores(**columns), None))
        stored.add(facts, np.arange(30))
    shares = [stored.read(group).features for group in stored.groups()]
    assert set(map(len, shares)) == {10}
    assert shares[1].values("x7") == [5, 6, 7, 8, 9] + [None] * 5
    assert shares[1].values("sex") == [None] * 5 + ["F"] * 5


@pytest.mark.parametrize(
    ("setting", "source", "cause"),
    [
        ("lactate", {}, "write all, or a list of names in brackets"),
        (["all"], {}, "write all with no brackets"),
        (["age", "Age"], {}, "age is listed twice"),
        ([f"x{n}" for n in range(101)], {}, "up to 100 features, and this has 101"),
        (["age", "MRN"], {}, "MRN is an id"),
        (["who"], {"fields": {"patient_id": "Who"}}, "the feature who is read from where the patient_id is"),
    ],
)
def test_a_wrong_list_of_features_is_refused_once_with_its_cause(setting, source, cause):
    with pytest.raises(ValidationError) as caught:
        watching(setting, **source)
    causes = [error["msg"] for error in caught.value.errors() if error["type"] != "too_short"]
    assert len(causes) == 1
    assert cause in causes[0]
