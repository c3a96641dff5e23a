"""From files with `hidden` to what `calwatch review` says of the alerts."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from calwatch.cli import main

COUNT = 3_000
FILES = "--config c.yaml --predictions p.csv --treatments t.csv --outcomes o.csv --as-of 2025-07-01"


@pytest.fixture
def ward(tmp_path, monkeypatch):
    """Write a trial in which every shown flag is treated. Returns who is hidden, and who is ill."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    risk = rng.beta(2, 6, COUNT).round(3)
    is_hidden = rng.random(COUNT) < 0.3
    is_treated = (risk >= 0.2) & ~is_hidden
    is_ill = rng.random(COUNT) < risk * np.where(is_treated, 0.4, 1)
    times = np.datetime64("2025-01-01T00:00") + np.arange(COUNT) * np.timedelta64(41, "m")
    scores = ["patient_id,time,model,risk,hidden"]
    treatments = ["patient_id,time,code"]
    outcomes = ["patient_id,time,code"]
    for patient, time in enumerate(times):
        scores.append(f"p{patient},{time},sepsis,{risk[patient]},{is_hidden[patient]}")
        treatments += [f"p{patient},{time + 30},antibiotics"] * int(is_treated[patient])
        outcomes.append(f"p{patient},{time + 900},{'sepsis' if is_ill[patient] else 'discharge'}")
    for name, lines in {"p.csv": scores, "t.csv": treatments, "o.csv": outcomes}.items():
        (tmp_path / name).write_text("\n".join(lines))
    return is_hidden, is_ill


def review(*options, treatment=None, **keys):
    monitor = {
        "name": "sepsis",
        "model": "sepsis",
        "treatment": {"codes": ["antibiotics"], **(treatment or {})},
        "outcome": {"codes": ["sepsis"], "window": "48h", "until": ["discharge"]},
        "grace": "1h",
        "threshold": 0.2,
    }
    Path("c.yaml").write_text(yaml.safe_dump({"monitors": [monitor | keys]}))
    result = CliRunner().invoke(main, ["review", *FILES.split(), *options])
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_terminal_gives_the_verdict_and_each_arm(ward):
    is_hidden, is_ill = ward
    said = review(hold_out={"share": 0.3})
    assert "The alerts help: for each 1,000 patients, showing the scores prevented about" in said
    assert f"Hidden: {is_hidden.sum():,} patients, of whom {is_ill[is_hidden].sum()} (" in said


def test_the_onsets_of_treated_patients_count_under_fixed_follow_up(ward):
    is_hidden, is_ill = ward
    (monitor,) = json.loads(review("--json", treatment={"window": "6h"}, hold_out={"share": 0.3}))["monitors"]
    assert monitor["hold_out"]["shown"]["cases"] == is_ill[~is_hidden].sum()


def test_without_a_hold_out_no_benefit_is_claimed(ward):
    assert "alerts help" not in review()


def test_an_unsound_hold_out_is_said_once_and_its_arms_are_not_set_side_by_side(ward):
    said = review(hold_out={"share": 0.1})
    assert said.count("The hold-out cannot show whether the alerts help") == 1
    assert "Hidden:" not in said


def test_a_challenger_takes_two_sentences_and_a_table(ward):
    said = review(challengers=[{"name": "low", "correction": {"intercept": -2}}], hold_out={"share": 0.3})
    sentences, table, *_ = said[said.index("The challenger") :].split("\n\n")
    assert [line.split()[:3] for line in sentences.splitlines()] == [
        ["The", "challenger", "“low”"],
        ["At", "the", "same"],
    ]
    assert "predicted sepsis worse" in sentences and "Live model" in table
