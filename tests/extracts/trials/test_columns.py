"""Challengers and a hold-out, from files to what an analyst reads."""

import json
import math

import pandas as pd
import pyarrow.csv
import pytest
import yaml

import calwatch
from tests.command import run
from tests.ward import followed, monitor

both_kinds = pytest.mark.parametrize("kind", [monitor, followed])
TRIALS = {
    "hold_out": {"share": 0.5},
    "challengers": [
        {"name": "=next", "model": "next"},
        {"name": "doubled", "correction": {"intercept": math.log(2)}},
    ],
}
SCORES = pd.DataFrame(
    [
        ("a", "2024-03-01T08:00:00", "sepsis", 0.2, True),
        ("a", "2024-03-01T08:00:05", "next", 0.3, False),
        ("a", "2024-03-01T09:00:00", "sepsis", 0.2, False),
        ("b", "2024-03-01T07:00:00", "sepsis", 0.5, False),
        ("c", "2024-03-01T07:30:00", "next", 0.9, False),
    ],
    columns=["patient_id", "time", "model", "risk", "hidden"],
)
FEEDS = {
    "predictions": SCORES,
    "treatments": pd.DataFrame({"patient_id": ["b"], "time": "2024-03-01T08:10", "code": "antibiotics"}),
    "outcomes": pd.DataFrame({"patient_id": ["a"], "time": "2024-03-01T20:10", "code": "sepsis"}),
}
EXPECTED = [
    {"challenger_=next": None, "challenger_doubled": 0.666666667, "arm": "shown", "switched_arm": False},
    {"challenger_=next": 0.3, "challenger_doubled": 0.333333333, "arm": "hidden", "switched_arm": True},
]


def options(folder, watched):
    """Write the files, and return the options that name them."""
    (folder / "calwatch.yaml").write_text(yaml.safe_dump({"monitors": [watched]}))
    found = ["--config", folder / "calwatch.yaml", "--as-of", "2024-04-01"]
    for feed, frame in FEEDS.items():
        frame.to_csv(folder / f"{feed}.csv", index=False)
        found += [f"--{feed}", folder / f"{feed}.csv"]
    return found


@both_kinds
def test_the_table_of_episodes_has_each_challengers_risk_and_the_arm(kind):
    episodes = calwatch.replay({"monitors": [kind(**TRIALS)]}, **FEEDS, as_of="2024-04-01").episodes
    assert episodes.select(list(EXPECTED[0])).to_pylist() == EXPECTED


@both_kinds
def test_an_export_has_them_too(kind, tmp_path):
    run("export", tmp_path / "rows.csv", *options(tmp_path, kind(**TRIALS)))
    rows = pyarrow.csv.read_csv(tmp_path / "rows.csv").sort_by([("first_risk", "descending")])
    assert rows.select(list(EXPECTED[0])).to_pylist() == EXPECTED


@both_kinds
def test_explain_gives_the_challengers_score_and_the_arm(kind, tmp_path):
    def last_lines(patient):
        said = run("explain", "--patient", patient, "--json", *options(tmp_path, kind(**TRIALS)))
        (episode,) = json.loads(said.stdout)["episodes"]
        return [f"{event['event']}: {event['role']}" for event in episode["events"][-2:]]

    assert last_lines("a") == [
        "challenger =next, risk 0.3: goes with the first score",
        "hold-out: the first score was hidden, and the patient also had a score in the other arm",
    ]
    assert "not compared" in last_lines("b")[0]


@both_kinds
def test_a_challenger_and_a_hold_out_leave_the_status_as_it_is(kind):
    late = pd.DataFrame([("c", "2024-03-04T07:30:00", "next", 0.9, False)], columns=SCORES.columns)
    feeds = FEEDS | {"predictions": pd.concat([SCORES, late])}
    without = calwatch.replay({"monitors": [kind()]}, **feeds)
    with_trials = calwatch.replay({"monitors": [kind(**TRIALS)]}, **feeds)
    assert with_trials.status["monitors"] == without.status["monitors"]
