"""With no `groups`, a feature that is a place of care says where a fault is."""

import json
from datetime import timedelta

import pyarrow as pa
import pyarrow.compute as pc
import pytest

import calwatch
from tests.cli.commands.results import blank_lactate as ward
from tests.command import run

pytestmark = pytest.mark.filterwarnings("ignore:sepsis")

LISTED = ["lactate", "heart_rate", "unit"]
LACTATE_IN_C = {"feature": "lactate", "what": "blank", "by": "unit", "group": "C", "moved": True}


@pytest.fixture(scope="module")
def feeds():
    return ward.tables()


def with_units(feeds, name, values):
    """Put another column in the place of `unit`, with one of five values for each of the five units."""
    scores = feeds["predictions"]
    column = pa.array(values).take(pc.index_in(scores["unit"], pa.array(list("ABCDE"))))
    return feeds | {"predictions": scores.drop_columns("unit").append_column(name, column)}


def printed(*arguments):
    (monitor,) = json.loads(run(*arguments, "--json").stdout)["monitors"]
    return monitor


def shifts_of(monitor):
    return [warning["message"] for warning in monitor["warnings"] if warning["kind"] == "features_shifted"]


@pytest.mark.parametrize("features", [LISTED, "all"], ids=["listed", "all"])
def test_the_warning_and_the_diagnosis_name_a_unit_that_is_only_a_feature(feeds, tmp_path, features):
    files = ward.write(tmp_path, feeds, groups=None, features=features)
    (message,) = shifts_of(printed("replay", *files, "--as-of", ward.CHANGE + timedelta(days=3)))
    assert "in unit C" in message
    diagnosis = printed("diagnose", "sepsis", *files)
    assert LACTATE_IN_C.items() <= diagnosis["findings"][0].items()
    assert diagnosis["looked_by"] == ["unit"]


@pytest.mark.parametrize("features", [LISTED, "all"], ids=["listed", "all"])
def test_naming_that_unit_as_a_group_too_changes_only_the_review(feeds, features):
    alone, grouped = (
        calwatch.replay(ward.settings(groups=groups, features=features), **feeds)
        for groups in (None, ["unit"])
    )
    assert alone.diagnose("sepsis") == grouped.diagnose("sepsis")
    statuses = [replay.status["monitors"][0] for replay in (alone, grouped)]
    assert shifts_of(statuses[0]) == shifts_of(statuses[1]) != []
    assert LACTATE_IN_C.items() <= statuses[0]["alarms"][0]["diagnosis"]["findings"][0].items()
    reviews = [json.dumps(replay.review) for replay in (alone, grouped)]
    assert ['"by": "unit"' in review for review in reviews] == [False, True]


@pytest.mark.parametrize(
    ("name", "values", "place"),
    [
        ("Ward_ID", [7, 12, 4031, 0, 9], ("Ward_ID", "4031")),
        ("first_careunit", ["CCU", "3", "Médical ICU", None, "2.5"], ("first_careunit", "Médical ICU")),
        ("infection_site", list("ABCDE"), (None, None)),
        ("unit", [0.5, 1.5, 2.5, 3.5, 123_457], (None, None)),
    ],
)
def test_a_place_is_text_or_a_small_whole_number_under_the_name_of_one(feeds, tmp_path, name, values, place):
    files = ward.write(tmp_path, with_units(feeds, name, values), groups=None, features=["lactate", name])
    monitor = printed("replay", *files)
    first = monitor["diagnosis"]["findings"][0]
    assert (first["feature"], first["what"], first["by"], first["group"]) == ("lactate", "blank", *place)
    (message,) = shifts_of(monitor)
    assert (f" {name} {values[2]}" in message) == (place != (None, None))
