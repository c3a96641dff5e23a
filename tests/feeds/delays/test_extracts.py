"""What `check`, `init` and `replay` make of files whose outcomes are coded late."""

import numpy as np
import pyarrow.compute as pc
import pyarrow.csv
import pytest
import yaml

from calwatch.simulation.feeds import faults
from calwatch.simulation.feeds.hospital import SendingHospital
from calwatch.simulation.feeds.records import day_of
from tests.command import run
from tests.faults.feeding import replay_extract, write_extract

HOSPITAL = SendingHospital(says_when_recorded=True)


def drawn(*feed_faults):
    rng = np.random.default_rng(0)
    return HOSPITAL.draw(rng, 100).suffering(rng, *feed_faults)


@pytest.fixture(scope="module")
def coded_late():
    return drawn(faults.LateCoding(0, 100, share=0.7))


def file_options(folder, history):
    return write_extract(folder, HOSPITAL, history)[3:]


def checked(folder, options):
    return run("check", "--config", folder / "calwatch.yaml", *options).stdout


def test_check_and_init_give_the_grace_that_covers_the_files(tmp_path, coded_late):
    options = file_options(tmp_path, coded_late)
    said = "1h for predictions, 1h for treatments, 30d for outcomes. It is 12h, which is too short."
    assert said in checked(tmp_path, options)
    assert yaml.safe_load(run("init", *options).stdout)["monitors"][0]["grace"] == "30d"


@pytest.mark.parametrize("stamp", [None, "the time of the export"])
def test_a_file_in_the_order_of_its_patients_shows_no_delay(tmp_path, coded_late, stamp):
    options = file_options(tmp_path, coded_late)
    table = coded_late.extract("outcomes").sort_by("patient_id")
    exported_at = pc.max(table["recorded_at"]).as_py() if stamp else None
    table = table.drop_columns("recorded_at").append_column("recorded_at", [[exported_at] * len(table)])
    pyarrow.csv.write_csv(table, tmp_path / "outcomes.csv")
    assert "do not show how late" in checked(tmp_path, ["--outcomes", tmp_path / "outcomes.csv"])
    assert yaml.safe_load(run("init", *options).stdout)["monitors"][0]["grace"] == "2d"


def test_replay_leaves_out_the_weeks_that_are_not_yet_coded_and_so_finds_no_drift(tmp_path, coded_late):
    (monitor,) = replay_extract(tmp_path, HOSPITAL, coded_late)["monitors"]
    assert [gap["cause"] for gap in monitor["gaps"]] == ["late"]
    assert "late_records" in [warning["kind"] for warning in monitor["warnings"]]
    assert monitor["alarms"] == []
    assert monitor["episodes"]["uncovered"] == pytest.approx(30 * HOSPITAL.patients, rel=0.1)

    (unchecked,) = replay_extract(tmp_path, HOSPITAL, coded_late, feeds={"outcomes": {"max_missing": 1}})[
        "monitors"
    ]
    assert unchecked["alarms"]


def test_an_extract_that_was_taken_once_all_was_coded_is_whole(tmp_path, coded_late):
    (monitor,) = replay_extract(tmp_path, HOSPITAL, coded_late, day=140)["monitors"]
    assert (monitor["gaps"], monitor["alarms"]) == ([], [])


def test_stragglers_leave_no_week_out(tmp_path):
    (monitor,) = replay_extract(tmp_path, HOSPITAL, drawn(faults.LateCoding(0, 100, share=0.01)))["monitors"]
    assert monitor["gaps"] == []
    assert "late_records" not in [warning["kind"] for warning in monitor["warnings"]]


def test_the_first_late_records_in_an_extract_explain_the_fall_before_them(tmp_path):
    history = drawn(faults.LateCoding(30, 100, share=0.5))
    (monitor,) = replay_extract(tmp_path, HOSPITAL, history, day=39)["monitors"]
    (gap,) = monitor["gaps"]
    assert (gap["cause"], monitor["alarms"]) == ("late", [])
    assert 25 < day_of(gap["start"]) < 31


def test_a_fall_still_alarms_in_an_extract_that_has_always_had_stragglers(tmp_path):
    history = drawn(faults.LateCoding(0, 100, share=0.02), faults.Thinning(80, 100, share=0.5))
    (monitor,) = replay_extract(tmp_path, HOSPITAL, history)["monitors"]
    assert (monitor["gaps"], len(monitor["alarms"])) == ([], 1)
