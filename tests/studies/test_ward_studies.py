"""The studies of wards run, and their events are those that `replay` would read."""

import json

import numpy as np
import pytest
import yaml

from calwatch.events.times import DAY, format_time, parse_time
from calwatch.simulation.alarms import admissions, day_of_alarm
from calwatch.simulation.stays import RescoredWard, scored_once
from calwatch.studies.catalogue import find_study
from calwatch.studies.catalogue.ward import known_biases, needless_warnings, wrong_models
from calwatch.studies.study import run_study
from calwatch.studies.wards import monitor
from tests.command import run


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("ward-false-alarms", 16),
        ("ward-delays", 10),
        ("ward-broken-feeds", 9),
        ("ward-levels", 7),
    ],
)
def test_a_study_writes_its_table_and_figure(name, rows, tmp_path):
    report = run_study(find_study(name), name, runs=1, seed=0, out=tmp_path, advance=lambda _: None)
    assert len(report.rows) == rows
    assert report.figure.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("study", "case", "column", "cell"),
    [
        (needless_warnings, "3 patients a day", "miscalibrated", "0.00"),
        (wrong_models, "Untuned: odds always 3 times, 10 a day", "told", "1.000"),
    ],
)
def test_a_study_of_tickets_writes_its_table_and_figure(study, case, column, cell, tmp_path, monkeypatch):
    monkeypatch.setattr(study, "CELLS", {case: study.CELLS[case]})
    monkeypatch.setattr(study, "DEAR_CELLS", {})
    report = run_study(study.STUDY, "tickets", runs=2, seed=0, out=tmp_path, advance=lambda _: None)
    (row,) = report.rows
    assert str(row[column]).startswith(cell)
    assert report.figure.read_bytes().startswith(b"\x89PNG")


def test_the_rescored_ward_has_the_hazard_and_the_treatment_that_it_describes():
    rng = np.random.default_rng(0)
    stays = RescoredWard(level=-9, trust=0).admit(rng, 40_000)
    assert np.isfinite(stays.treated).mean() == pytest.approx(1 - 0.998**48, rel=0.05)
    assert np.isfinite(stays.onset).mean() == pytest.approx(48 * np.exp(-9 + 1.1**2 / 2), rel=0.15)
    trusting = RescoredWard(trust=0.15).admit(rng, 2000)
    first = trusting.risk[trusting.scored == 0]
    assert (trusting.treated < 6)[first > 0.15].mean() > 10 * (trusting.treated < 6)[first < 0.08].mean()


def test_a_model_scored_once_is_calibrated_among_the_untreated():
    treated = np.repeat([np.inf, 0], 20_000)
    stays = scored_once(np.random.default_rng(0), np.full(40_000, 0.3), treated, 48)
    assert np.isfinite(stays.onset).reshape(2, -1).mean(axis=1) == pytest.approx(
        [0.3, 1 - 0.7**0.4], abs=0.01
    )


def test_a_study_pages_on_the_day_that_replay_of_its_files_does(tmp_path):
    rng = np.random.default_rng(0)
    rules = monitor(rng, {"baseline": "40d", "horizon": "80d", "batch": "2d", "sequences": 999})
    admitted = admissions(rng, 3000, 120)
    stays = RescoredWard(level=-6.2 + np.log(3) * (admitted > 70 * DAY), every=12).admit(rng, 3000)
    facts, files = stays.facts(admitted, rules), []
    names = {rules.model: "model", min(rules.treatments): "treatment", min(rules.outcomes): "outcome"}
    names[min(rules.until)] = "discharge"
    feeds = {
        "predictions": {rules.model},
        "treatments": rules.treatments,
        "outcomes": rules.outcomes | rules.until,
    }
    for feed, codes in feeds.items():
        own = facts[facts.with_code(codes)]
        lines = [f"patient_id,time,{'model,risk' if feed == 'predictions' else 'code,unused'}"]
        for patient, time, code, value in zip(
            own.patient, own.time, own.code.tolist(), own.value, strict=True
        ):
            lines.append(f"p{patient},{format_time(time)},{names[code]},{value}")
        (path := tmp_path / f"{feed}.csv").write_text("\n".join(lines))
        files += [f"--{feed}", path]
    (tmp_path / "c.yaml").write_text(yaml.safe_dump({"monitors": [rules.monitor.model_dump(mode="json")]}))

    (status,) = json.loads(run("replay", "--config", tmp_path / "c.yaml", *files, "--json").stdout)[
        "monitors"
    ]
    paged = parse_time(status["alarms"][0]["time"]) + rules.monitor.grace
    assert 70 < day_of_alarm(facts, rules, 120) == paged.timestamp() / 86_400


def test_the_study_of_known_biases_tells_a_ticket_from_a_page(tmp_path, monkeypatch):
    name = "Untuned: hourly scores, dates alone"
    monkeypatch.setattr(known_biases, "WARDS", {name: known_biases.WARDS[name]})
    report = run_study(known_biases.STUDY, "biases", runs=1, seed=0, out=tmp_path, advance=lambda _: None)
    continuous, fixed = report.rows
    assert (continuous["needless"].value, continuous["ticket"].value, fixed["needless"].value) == (0, 1, 0)
    assert report.figure.read_bytes().startswith(b"\x89PNG")
