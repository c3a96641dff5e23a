import csv
import json
from collections import Counter
from datetime import date

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

from calwatch.extracts import export
from tests.command import run
from tests.ward import followed, monitor

SCORES = "patient_id,time,model,model_version,risk,unit\n"
EVENTS = "patient_id,time,code\n"


def exported(path, *options, status=0):
    run("export", path, *options, status=status)
    return pyarrow.parquet.read_table(path)


def thrice(event):
    """The same event for three patients, since a version that fewer have had could be an id."""
    return "".join(f"MRN{number},{event}\n" for number in range(3))


def test_a_row_tells_its_episode_with_the_local_day_and_no_id_or_time(write, tmp_path):
    subgroups = [{"name": "critical", "where": {"unit": "icu"}}]
    settings = {
        "timezone": "Asia/Kathmandu",
        "monitors": [monitor(threshold=0.3, groups=["unit"], subgroups=subgroups)],
    }
    options = write(
        settings,
        predictions=SCORES
        + thrice("2024-03-01T00:05,sepsis,2.1,0.1,ICU")
        + thrice("2024-03-01T01:35,sepsis,2.1,0.4,ICU"),
        treatments=EVENTS + thrice("2024-03-01T03:05,antibiotics"),
        outcomes=EVENTS + thrice("2024-03-01T20:20,sepsis"),
    )
    assert exported(tmp_path / "rows.parquet", *options, "--as-of", "2024-04-01").to_pylist() == 3 * [
        {
            "monitor": "sepsis",
            "day": date(2024, 3, 1),
            "fate": "treated",
            "is_final": True,
            "is_first": True,
            "version": "2.1",
            "is_label": False,
            "first_risk": 0.1,
            "highest_risk": 0.4,
            "threshold": 0.3,
            "alerts": 1,
            "outcome": True,
            "predicted": 0.1,
            "weight": None,
            "hours_to_alert": 1.5,
            "hours_to_treatment": 3.0,
            "hours_to_late_treatment": None,
            "hours_to_onset": 20.25,
            "hours_to_end": 20.25,
            "group_unit": "ICU",
            "subgroup_critical": True,
        }
    ]


def test_the_file_is_the_same_whatever_the_time_of_day_of_each_episode(write, tmp_path):
    """The last patient is treated and still followed, and one more is open, so both have lasted until now."""

    def file_for(hours):
        scores = "".join(
            f"p{number},2024-03-0{1 if number < 3 else 9}T{hour:02}:00,sepsis,1,0.{number + 1},ICU\n"
            for number, hour in enumerate(hours)
        )
        options = write(
            {"monitors": [followed()]},
            predictions=SCORES + scores,
            treatments=EVENTS + f"p4,2024-03-09T{hours[4] + 1:02}:00,antibiotics\n",
            outcomes=EVENTS,
        )
        return exported(tmp_path / f"{hours[0]}.parquet", *options, "--as-of", "2024-03-10T12:00")

    table = file_for([1, 5, 9, 2, 3])
    assert table["is_final"].to_pylist() == [True, True, True, False]
    assert table == file_for([20, 11, 4, 14, 17])


def test_the_rows_have_the_fates_that_the_review_counts(hospital, tmp_path):
    rows = exported(tmp_path / "rows.parquet", *hospital.options).to_pylist()
    for reviewed in json.loads(run("review", "--json", *hospital.options).stdout)["monitors"]:
        whole = reviewed["rows"][0]
        its_rows = [row for row in rows if row["monitor"] == reviewed["name"]]
        assert Counter(row["fate"] for row in its_rows) == whole["episodes"]


def test_an_untreated_patient_stands_for_the_treated_ones_who_are_alike(write, tmp_path):
    options = write(
        {"monitors": [monitor()]},
        predictions=SCORES + "".join(f"p{n},2024-03-01T09:00,sepsis,1,0.3,ICU\n" for n in range(120)),
        treatments=EVENTS + "".join(f"p{n},2024-03-01T10:00,antibiotics\n" for n in range(80)),
        outcomes=EVENTS,
    )
    rows = exported(tmp_path / "rows.parquet", *options, "--as-of", "2024-04-01").to_pylist()
    weights = Counter((row["fate"], row["weight"] and round(row["weight"], 6)) for row in rows)
    assert weights == {("monitored", 3): 40, ("treated", None): 80}


def test_csv_has_what_parquet_has_and_only_its_owner_may_read_it(hospital, tmp_path):
    options = (*hospital.options, "--monitor", "fixed")
    table = exported(tmp_path / "rows.parquet", *options)
    run("export", tmp_path / "rows.CSV", *options)
    types = pyarrow.csv.ConvertOptions(column_types=table.schema, strings_can_be_null=True)
    assert pyarrow.csv.read_csv(tmp_path / "rows.CSV", convert_options=types) == table
    assert set(table["monitor"].to_pylist()) == {"fixed"}
    assert (tmp_path / "rows.CSV").stat().st_mode & 0o077 == 0


def test_users_text_is_no_formula_in_csv(write, tmp_path):
    options = write(
        {"monitors": [monitor(name="@sepsis", groups=["unit"])]},
        predictions=SCORES + thrice("2024-03-01,sepsis,+1+2,0.1,=1+1"),
        treatments=EVENTS,
        outcomes=EVENTS,
    )
    run("export", tmp_path / "rows.csv", *options, "--as-of", "2024-04-01")
    row = next(csv.DictReader((tmp_path / "rows.csv").read_text().splitlines()))
    assert (row["monitor"], row["version"], row["group_unit"]) == ("'@sepsis", "'+1+2", "'=1+1")


def test_no_episode_gives_a_file_with_its_columns(write, tmp_path):
    options = write(
        {"monitors": [monitor(groups=["unit"])]}, predictions=SCORES, treatments=EVENTS, outcomes=EVENTS
    )
    table = exported(tmp_path / "rows.parquet", *options)
    assert (len(table), table.schema.field("day").type) == (0, pa.date32())


def test_no_file_is_replaced_and_a_bad_name_is_refused(hospital, tmp_path):
    before = hospital.files["outcomes"].read_bytes()
    for path, error in (
        (hospital.files["outcomes"], "the file exists"),
        (tmp_path / "rows.xlsx", "end the name with .parquet or .csv"),
        (tmp_path / "missing" / "rows.csv", "cannot write the file: No such file"),
    ):
        assert error in run("export", path, *hospital.options, status=2).stderr
    assert hospital.files["outcomes"].read_bytes() == before
    assert list(tmp_path.iterdir()) == []


def test_a_full_disk_leaves_no_file(hospital, tmp_path, monkeypatch):
    def write_half(table, file):
        file.write(b"monitor,day\n")
        raise OSError(28, "No space left on device")

    monkeypatch.setitem(export.WRITERS, ".csv", write_half)
    assert "No space left" in run("export", tmp_path / "rows.csv", *hospital.options, status=2).stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.fails_a_monitor
@pytest.mark.usefixtures("fail_the_join")
def test_the_others_are_written_when_a_monitor_fails_and_nothing_when_all_do(hospital, tmp_path):
    run("export", tmp_path / "rows.parquet", *hospital.options, "--monitor", "fixed", status=1)
    assert list(tmp_path.iterdir()) == []
    table = exported(tmp_path / "rows.parquet", *hospital.options, status=1)
    assert set(table["monitor"].to_pylist()) == {"continuous"}


def test_features_are_further_columns_whose_rare_categories_are_not_named(write, tmp_path):
    header = "patient_id,time,model,risk,fate,day\n"
    values = ["2.35,=1+1"] * 3 + [",rare", "-1,"]
    scores = "".join(f"MRN{row},2024-03-01T10:00,sepsis,0.1,{cells}\n" for row, cells in enumerate(values))
    settings = {"min_cell": 3, "monitors": [monitor(features=["fate", "day"]), followed(name="plain")]}
    options = [*write(settings, predictions=header + scores, treatments=EVENTS, outcomes=EVENTS), "--as-of"]
    table = exported(tmp_path / "rows.parquet", *options, "2024-04-01")
    assert table.column_names[-3:] == ["hours_to_end", "feature_fate", "feature_day"]
    assert table["feature_fate"].to_pylist() == [-1, 2.35, 2.35, 2.35, None] + [None] * 5
    assert table["feature_day"].to_pylist() == [None, "=1+1", "=1+1", "=1+1", "(other)"] + [None] * 5

    run("export", tmp_path / "rows.csv", *options, "2024-04-01")
    rows = list(csv.DictReader((tmp_path / "rows.csv").read_text().splitlines()))
    assert (rows[0]["feature_fate"], rows[1]["feature_day"]) == ("-1", "'=1+1")
