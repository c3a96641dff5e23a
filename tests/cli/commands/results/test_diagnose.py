"""From files to the alarm's text and `calwatch diagnose`, on a ward whose cause is known."""

import json
import pickle
import subprocess
import sys
from dataclasses import replace
from datetime import date, datetime, timedelta

import pyarrow as pa
import pytest

import calwatch
from calwatch.cli.files import recording_of
from calwatch.config import load_config
from calwatch.extracts.diagnosing import Diagnosable
from calwatch.extracts.replaying import replay_recording
from calwatch.monitoring.verdicts import diagnoses
from tests.cli.commands.results import blank_lactate as ward
from tests.command import run

pytestmark = pytest.mark.filterwarnings("ignore:sepsis")

CONTINUOUS = {"treatment": {"codes": ["antibiotics"]}}
LACTATE_IN_C = {"feature": "lactate", "what": "blank", "by": "unit", "group": "C", "moved": True}


def replayed(*options):
    (monitor,) = json.loads(run("replay", "--json", *options).stdout)["monitors"]
    return monitor


def diagnosed(*options):
    (diagnosis,) = json.loads(run("diagnose", "sepsis", "--json", *options).stdout)["monitors"]
    return diagnosis


def names_the_lactate(diagnosis):
    return LACTATE_IN_C.items() <= diagnosis["findings"][0].items()


def days_after_the_change(days):
    return ["--as-of", ward.CHANGE + timedelta(days=days)]


@pytest.fixture(scope="module")
def feeds():
    return ward.tables()


@pytest.fixture(scope="module")
def files(tmp_path_factory, feeds):
    return ward.write(tmp_path_factory.mktemp("lactate"), feeds)


@pytest.fixture(scope="module")
def status(files):
    return replayed(*files)


def test_the_alarm_says_right_after_its_verdict_what_the_change_goes_with(status):
    alarm = status["alarms"][0]
    assert alarm["summary"].startswith(
        f"sepsis: {alarm['verdict']} The change goes with lactate blank in unit C since "
    )
    assert "caus" not in json.dumps(alarm)
    assert len(alarm["summary"]) < 1024
    assert names_the_lactate(alarm["diagnosis"])
    first = alarm["diagnosis"]["findings"][0]
    assert abs(date.fromisoformat(first["moved_on"]) - ward.CHANGE) <= timedelta(days=1)
    assert first["over_time"] == []


def test_the_status_takes_in_later_episodes_and_its_verdict_gives_the_gist(status):
    now = status["diagnosis"]
    assert names_the_lactate(now)
    assert now["through"] > status["alarms"][-1]["diagnosis"]["through"]
    assert now["findings"][0]["over_time"]
    assert now["findings"][0]["extra"]["low"] > 0
    assert "The change goes with lactate blank in unit C" in " ".join(status["verdict"]["context"])


@pytest.mark.parametrize("keys", [{}, CONTINUOUS], ids=["fixed", "continuous"])
def test_an_alarms_record_is_the_same_whatever_comes_after_it(feeds, tmp_path, keys):
    files = ward.write(tmp_path, feeds, **keys)
    alarm = replayed(*files)["alarms"][0]
    soon_after = datetime.fromisoformat(alarm["time"]) + timedelta(days=4)
    assert names_the_lactate(alarm["diagnosis"])
    assert replayed(*files, "--as-of", soon_after.isoformat())["alarms"][0] == alarm


def test_episodes_that_the_chart_refuses_are_in_no_alarms_diagnosis(feeds, tmp_path):
    scores = feeds["predictions"]
    is_text = [row % 10 == 0 for row in range(len(scores))]
    weights = pa.array(["heavy" if text else str(60 + row % 37) for row, text in enumerate(is_text)])
    with_text = feeds | {"predictions": scores.append_column("weight", weights)}
    without_them = feeds | {"predictions": with_text["predictions"].filter([not text for text in is_text])}
    covariates = [{"name": "weight", "type": "numeric"}]
    found, expected = (
        replayed(*ward.write(tmp_path, given, covariates=covariates))["alarms"][0]["diagnosis"]
        for given in (with_text, without_them)
    )
    assert found["level_after"] == expected["level_after"] is not None


def test_an_error_in_the_diagnosis_costs_no_alarm_and_fails_no_monitor(files, status, monkeypatch):
    def fail(*given, **named):
        raise MemoryError("patient p17")

    monkeypatch.setattr(diagnoses, "diagnose", fail)
    broken = replayed(*files)
    assert (broken["state"], broken["error"]) == ("alarmed", None)
    assert [alarm["alarm_id"] for alarm in broken["alarms"]] == [a["alarm_id"] for a in status["alarms"]]
    assert "MemoryError" in broken["alarms"][0]["diagnosis"]["error"]
    assert "p17" not in json.dumps(broken)
    assert "There is no diagnosis" in run("diagnose", "sepsis", *files, status=1).stdout


def test_the_command_and_python_give_the_diagnosis_of_the_status(files, feeds, status):
    assert diagnosed(*files) == status["diagnosis"]
    result = pickle.loads(pickle.dumps(calwatch.replay(ward.settings(), **feeds)))
    assert result.diagnose("sepsis") == {"monitors": [status["diagnosis"]]}
    assert result.diagnose("sepsis", ward.CHANGE) == {"monitors": [diagnosed(*files, "--since", ward.CHANGE)]}
    with pytest.raises(ValueError, match="no monitor is named 'other'; there are: sepsis"):
        result.diagnose("other")
    with pytest.raises(ValueError, match="since is 2030-01-01, but the data end at"):
        result.diagnose("sepsis", "2030-01-01")


def test_a_given_day_needs_no_chart(files, monkeypatch):
    monkeypatch.delattr("calwatch.monitoring.replay._MonitorRun")
    diagnosis = diagnosed(*files, "--since", ward.CHANGE)
    assert (diagnosis["since"], diagnosis["since_from"]) == (str(ward.CHANGE), "given")
    assert names_the_lactate(diagnosis)


def test_the_terminal_has_the_findings_before_and_after_and_the_report_their_plots(files, tmp_path):
    report = tmp_path / "diagnosis.html"
    text = run("diagnose", "sepsis", *files, "--since", ward.CHANGE, "--report", report).stdout
    assert "1. The share of patients in unit C whose lactate is blank went from " in text
    assert text.count("luck") == 1
    assert "looked at 3 features, and at the patients by unit" in text
    rows = [line.split("  ") for line in text.splitlines() if line.startswith("lactate blank in unit C")]
    assert [[cell.strip() for cell in row if cell][1] for row in rows] == ["before", "after"]
    assert "<svg" in report.read_text()


def test_with_no_alarm_it_starts_from_the_shift_and_claims_no_harm(files):
    early = [*files, *days_after_the_change(4)]
    status = replayed(*early)
    assert (status["alarms"], status["diagnosis"]["since_from"]) == ([], "features_shifted")
    assert names_the_lactate(status["diagnosis"])
    assert diagnosed(*early) == status["diagnosis"]
    assert "diagnosis: " in run("replay", *early).stdout


def test_with_no_alarm_and_no_shift_the_status_has_none_and_the_command_takes_all(files):
    quiet = [*files, *days_after_the_change(-1)]
    assert replayed(*quiet)["diagnosis"] is None
    diagnosis = diagnosed(*quiet)
    assert (diagnosis["since"], diagnosis["since_from"]) == (str(ward.START), "first_day")


def test_a_closed_alarm_is_diagnosed_over_its_own_span_unless_a_shift_came_after_it(files):
    config = load_config(files[1])
    paths = {option.removeprefix("--"): [path] for option, path in zip(files[2::2], files[3::2], strict=True)}
    recording = recording_of(config, paths, None, skip_invalid=False)
    runs = []
    replay_recording(config, recording, on_monitor=lambda replayed: runs.append(Diagnosable.of(replayed)))
    (raised,) = runs
    alarm = raised.status.alarms[-1]
    closed = {"state": "monitoring", "diagnosis": None, "alarm_sizes": []}
    dismissed = replace(raised, status=raised.status.model_copy(update=closed))

    diagnosis = dismissed.diagnose(config, recording.now, None, "--since")
    assert (diagnosis.since_from, diagnosis.through) == ("alarm", alarm.time.date())
    (shift,) = raised.shifts
    later = replace(dismissed, shifts=[shift.model_copy(update={"since_day": shift.since_day + 60})])
    assert later.diagnose(config, recording.now, None, "--since").since_from == "features_shifted"


def test_files_are_diagnosed_without_the_service_or_a_module_that_windows_lacks(files, tmp_path):
    blocked = ["fcntl", "resource", "pwd", "grp", "termios", "faust", "redis", "aiokafka", "calwatch.stream"]
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({blocked})); from calwatch.cli import main; main()"
    )
    asked = ["diagnose", "sepsis", *files, "--since", ward.CHANGE, "--report", tmp_path / "diagnosis.html"]
    done = subprocess.run([sys.executable, "-c", script, *map(str, asked)], capture_output=True, text=True)
    assert "lactate blank in unit C" in done.stdout and done.returncode == 0, done.stderr


def test_a_change_everywhere_is_said_to_be_everywhere(tmp_path):
    status = replayed(*ward.write(tmp_path, ward.tables("everywhere")))
    assert (status["diagnosis"]["everywhere"], status["diagnosis"]["findings"]) == (True, [])
    assert (
        "The change seems to be everywhere: no kind of patient stands out. "
        "calwatch looked at 3 features, and at the patients by unit."
    ) in status["verdict"]["context"]


def test_a_verdict_says_a_new_version_once_and_a_summary_keeps_all_that_coincided(tmp_path):
    status = replayed(*ward.write(tmp_path, ward.tables("version")))
    alarm = status["alarms"][0]
    assert alarm["coincided"] == status["coincided"] == ["Version 2.0 began on 19 July 2024."]
    assert alarm["coincided"][0] in alarm["summary"]
    context = " ".join(status["verdict"]["context"])
    assert context.count("goes with version 2.0") + context.count("Version 2.0 began") == 1


def test_a_monitor_with_nothing_to_look_by_gets_one_hint_and_its_pager_none(feeds, tmp_path, status):
    files = ward.write(tmp_path, feeds, features=None, groups=None)
    alarm = replayed(*files)["alarms"][0]
    assert alarm["alarm_id"] == status["alarms"][0]["alarm_id"]
    assert alarm["summary"] == " ".join(
        ["sepsis:", alarm["verdict"], *alarm["coincided"], alarm["next_step"]]
    )
    assert run("replay", *files).stdout.count("No features were looked at") == 1


def test_a_groups_name_stays_text(tmp_path):
    files = ward.write(tmp_path, ward.tables(unit="[red]<script>\x1b[2J{0}"))
    report = tmp_path / "diagnosis.html"
    text = run("diagnose", "sepsis", *files, "--since", ward.CHANGE, "--report", report).stdout
    assert "lactate blank in unit [red]<script> [2J{0}" in text
    assert "<script>" not in report.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["other"], "no monitor is named 'other'; there are: sepsis"),
        (["sepsis", "--since", "19/07/2024"], "--since: write a day of the calendar as YYYY-MM-DD"),
        (["sepsis", "--since", "2030-01-01"], "--since is 2030-01-01, but the data end at 2024-10-"),
        (["sepsis", "--as-of", "2024-01-02"], "monitor 'sepsis' has no episodes to diagnose"),
    ],
)
def test_bad_input_is_refused_with_its_cause(files, arguments, message):
    assert message in run("diagnose", *arguments, *files, status=2).stderr
