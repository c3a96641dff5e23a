import json
import subprocess
import sys

import pytest
import yaml

from tests.command import run
from tests.ward import monitor

FILES = {
    "predictions": "patient_id,time,model,risk\n007,2024-03-01,sepsis,0.2\n008,2024-03-04,sepsis,0.4\n",
    "treatments": "patient_id,time,code\n007,2024-03-01T08:00,antibiotics\n008,2024-03-04,antibiotics\n",
    "outcomes": "patient_id,time,code\n007,2024-03-02,sepsis\n008,2024-03-05,sepsis\n",
}


@pytest.fixture
def command(tmp_path):
    def command(name, *args, status=0, settings=(), **contents):
        (tmp_path / "c.yaml").write_text(yaml.safe_dump({"monitors": [monitor()], **dict(settings)}))
        for feed, text in {**FILES, **contents}.items():
            (tmp_path / f"{feed}.csv").write_text(text)
        files = [part for feed in FILES for part in (f"--{feed}", tmp_path / f"{feed}.csv")]
        return run(name, "--config", tmp_path / "c.yaml", *files, *args, status=status)

    return command


def counts(result):
    return {fate: n for fate, n in json.loads(result.stdout)["monitors"][0]["episodes"].items() if n}


def test_now_is_the_latest_time_in_the_files_unless_as_of_is_given(command):
    assert counts(command("replay", "--json")) == {"monitored": 1, "open": 1}
    assert counts(command("replay", "--json", "--as-of", "2024-04-01")) == {"monitored": 1, "treated": 1}
    earlier = command("replay", "--json", "--as-of", "2024-03-02")
    assert counts(earlier) == {"open": 1}
    assert "1 event(s) after --as-of" in earlier.stderr


def test_a_time_without_an_offset_is_in_the_configured_zone(command):
    treatments = "patient_id,time,code\n007,2024-03-01T08:00Z,antibiotics\n"
    assert "treated" not in counts(command("replay", "--json", treatments=treatments))
    chicago = command("replay", "--json", treatments=treatments, settings={"timezone": "America/Chicago"})
    assert counts(chicago)["treated"] == 1


def test_a_lone_date_years_ahead_is_pointed_out(command):
    result = command("replay", outcomes=FILES["outcomes"] + "009,2042-03-05,sepsis\n")
    assert "now is taken to be 2042-03-05" in result.stderr


def test_without_json_there_is_a_verdict_and_with_details_a_table(command):
    table = command("replay", "--details").stdout.splitlines()
    assert table[4].split() == ["sepsis", "baseline", "1", "1", "1", "0", "1", "0"]
    lines = command("replay").stdout.splitlines()
    assert "sepsis: No verdict yet: no alarm can fire until the baseline is complete." in lines
    assert "  chart: the baseline has 1 of 90 days." in lines


def test_a_bad_row_stops_the_run_with_its_place_unless_it_is_to_be_skipped(command):
    bad = FILES["predictions"] + "009,2024-03-04,sepsis,1.7\n"
    stopped = command("replay", status=2, predictions=bad)
    assert "predictions.csv:4: risk" in stopped.stderr
    assert stopped.stdout == ""
    skipped = command("replay", "--json", "--skip-invalid", predictions=bad)
    assert "skipped 1 invalid row" in skipped.stderr
    assert counts(skipped) == {"monitored": 1, "open": 1}


def test_a_bad_as_of_is_named(command):
    assert "--as-of: not an ISO 8601" in command("replay", "--as-of", "yesterday", status=2).stderr


def test_files_with_no_rows_give_an_empty_monitor_and_say_so(command):
    result = command("replay", "--json", **{feed: text.split("\n")[0] for feed, text in FILES.items()})
    assert counts(result) == {}
    assert "There are no predictions" in result.stderr


def test_explain_gives_each_events_part_in_the_fate_and_does_not_repeat_the_id(command):
    assert command("explain", "--patient", "007").stdout.splitlines() == [
        "sepsis: episode from 2024-03-01T00:00:00Z to 2024-03-03T00:00:00Z",
        "  monitored, outcome 1: 0 treatment(s) counted, and it takes 1 to leave standard care; "
        "the outcome began at 2024-03-02T00:00:00Z.",
        "  2024-03-01T00:00:00Z  prediction, risk 0.2: opens the episode",
        "  2024-03-01T08:00:00Z  treatment antibiotics: after treatment.window, so it does not count",
        "  2024-03-02T00:00:00Z  outcome sepsis (some time that day): the onset",
    ]
    (episode,) = json.loads(command("explain", "--patient", "008", "--json").stdout)["episodes"]
    assert (episode["fate"], episode["outcome"]) == ("open", None)
    assert "leading zeros" in command("explain", "--patient", "7").stdout


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import calwatch; calwatch.Monitor", "faust redis kafka aiokafka"),
        (
            "from calwatch.cli import main; main(['--help'], standalone_mode=False)",
            "numpy scipy pyarrow pydantic faust redis kafka aiokafka",
        ),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, unwanted):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "calwatch" in loaded.split()
    assert set(unwanted.split()).isdisjoint(loaded.splitlines()[-1].split())
