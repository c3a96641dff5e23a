"""The studies of the period chart `combined` run, and simulate what their tables say."""

import math

import numpy as np
import pytest

from calwatch.simulation.ward import GENERAL_WARD, changed, odds_times
from calwatch.studies import rivals
from calwatch.studies.catalogue import find_study, study_names
from calwatch.studies.readings import Reading, detection, first_period, seeded_monitor
from calwatch.studies.study import run_study
from tests.charts.patients import expit


@pytest.mark.parametrize("name", [name for name in study_names() if name.startswith("default-")])
def test_a_study_writes_its_table_and_figure(name, tmp_path):
    report = run_study(find_study(name), name, runs=1, seed=1, out=tmp_path, advance=lambda _: None)
    assert len(report.table.read_text().splitlines()) == len(report.rows) + 1 > 3
    assert report.figure.read_bytes().startswith(b"\x89PNG")


def test_sharing_the_chart_before_each_change_gives_the_readings_of_separate_runs():
    changes = {"early": (50, odds_times(4)), "late": (200, odds_times(6))}
    setting = rivals.Setting(GENERAL_WARD, 300, 600, 50, changes, 1, 0.1)
    shared = rivals.run_hospital(np.random.default_rng(0), setting)
    for scenario, (change, curve) in changes.items():
        rng = np.random.default_rng(0)
        log_odds = GENERAL_WARD.untreated(rng, 900)
        outcome = rng.random(900) < expit(changed(log_odds, 300 + change, curve))
        alone = first_period(seeded_monitor(rng, baseline=300, horizon=600, batch=50), log_odds, outcome)
        assert change < alone.alarm < math.inf
        assert (scenario, "combined", alone) in shared


def test_an_alarm_before_the_change_is_neither_a_find_nor_a_miss():
    row = detection([Reading(100), Reading(150), Reading(170), Reading()], change=100)
    assert (row["found"].value, row["median delay"].value) == (pytest.approx(2 / 3), 60)
