"""The paper's studies, and the command that runs them."""

import csv
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from calwatch.studies.catalogue import find_study, study_names
from calwatch.studies.paper.charts import alarm_rows
from calwatch.studies.study import Study, run_study
from tests.command import run

NAMES = [
    "arrival-order",
    "bayes-accuracy",
    "false-alarms",
    "naive",
    "nausea",
    "retraining",
    "selection-bias",
    "shift-size",
    "trust",
]


def record(study, out, runs, seed=0):
    """The results that a study's table is made from, and its report."""
    results = []

    def table(given):
        results.extend(given)
        return study.table(given)

    report = run_study(
        replace(study, table=table), "s", runs=runs, seed=seed, out=out, advance=lambda n: None
    )
    return results, report


@pytest.mark.parametrize("name", NAMES)
def test_a_study_writes_its_table_and_figure_and_repeats_by_seed(name, tmp_path, monkeypatch):
    # Brute force is slow, and the monitor's own tests run it to the end.
    monkeypatch.setattr("calwatch.studies.brute_force._MOST_POINTS", 1)
    study = find_study(name)
    results, report = record(study, tmp_path, runs=2 if study.full_run else 1)

    with report.table.open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len(report.rows) > 1
    assert any(column.endswith(" high") for column in rows[0])
    with Image.open(report.figure) as figure:
        assert len(figure.getcolors()) > 10
    np.testing.assert_equal(study.run(np.random.default_rng([0, len(results) - 1])), results[-1])


def test_more_runs_extend_a_study_and_another_seed_changes_it(tmp_path):
    study = Study("", 1, lambda rng: rng.random(), lambda _: [], lambda *_: None, full_run=lambda _: "full")
    few, more, other = (record(study, tmp_path, *choice)[0] for choice in [(3, 0), (7, 0), (3, 1)])
    assert more[:3] == few
    assert not set(few[1:]) & set(other)
    assert [number for number, result in enumerate(more) if result == "full"] == [0, 5]


def test_a_delay_counts_missed_changes_and_leaves_out_early_alarms():
    (row,) = alarm_rows([{("a",): time} for time in (50, 60, 90, math.inf)], ["cell"], change=50)
    assert (row["alarmed"].value, row["median delay"].value) == (0.75, 40)


def test_the_command_prints_the_table_that_it_saves(tmp_path):
    printed = run("study", "arrival-order", "--runs", 3, "--seed", 5, "--out", tmp_path / "new").stdout
    with (tmp_path / "new" / "arrival-order.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert "3 runs, seed 5" in printed
    assert f"{last['alarmed']} ({last['alarmed low']} to {last['alarmed high']})" in printed.splitlines()[-1]


def test_an_unknown_study_is_refused_with_the_names_to_choose_from():
    assert "false-alarms" in run("study", "false_alarms", status=2).stderr


def test_a_folder_that_cannot_be_written_is_refused_before_any_run(tmp_path):
    (tmp_path / "trust.png").mkdir()
    assert "trust.png: cannot be written" in run("study", "trust", "--out", tmp_path, status=2).stderr
    assert not (tmp_path / "trust.csv").exists()


def test_without_the_extra_studies_are_listed_and_running_one_says_what_to_install(tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["matplotlib", "sklearn", "river", "PIL"]))
from calwatch.cli import main
main(["study"], standalone_mode=False)
main(["study", "nausea"])
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert [line.split()[1] for line in result.stdout.splitlines()[2:]] == study_names()
    assert result.returncode == 1
    assert "needs matplotlib and sklearn: install calwatch with its extra, calwatch[studies]" in result.stderr
