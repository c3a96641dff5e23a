import numpy as np
import pytest

from calwatch.episodes.fates import Fate
from calwatch.events.times import DAY
from calwatch.planning.calendar.runs import run_once
from calwatch.planning.calendar.wards import ContinuousWard, FixedWard
from calwatch.planning.followed import followed_for_one_window
from calwatch.planning.patients import imagined_patients
from calwatch.planning.plan import Shift
from calwatch.simulation.ordinary import ROUGH, watching

QUICK = {"false_pages": 0.03, "batch": "7d", "sequences": 300}


def ward(follow_up, window="48h", per_day=30):
    rules = watching(follow_up, QUICK, window)
    patients = imagined_patients(0.2, per_day, 0)
    if follow_up == "fixed":
        return FixedWard(rules.monitor, patients)
    return ContinuousWard(rules.monitor, followed_for_one_window(patients, rules))


def test_one_run_shows_each_budget_as_a_monitor_with_that_budget_would_page():
    budgets, shifts = [0.01, 0.1], [Shift("odds", 1.6)]
    together, alone = [], []
    for seed in range(8):
        together.append(
            run_once(ward("fixed"), ROUGH, budgets, shifts, np.random.default_rng(seed)).delays[0]
        )
        alone.append(
            run_once(ward("fixed"), ROUGH, budgets[1:], shifts, np.random.default_rng(seed)).delays[0]
        )
    strict, loose = np.transpose(together)
    assert (loose <= strict).all() and (loose < strict).any()
    assert (loose == np.ravel(alone)).sum() >= 7


@pytest.mark.parametrize("follow_up", ["fixed", "continuous"])
def test_a_ward_closes_each_patient_once_and_as_many_have_the_outcome_as_its_pool_says(follow_up):
    # Stays outlast the weeks in which their onsets are drawn, and the strides in which they are closed.
    living, random, parts = ward(follow_up, "20d", per_day=40), np.random.default_rng(0), []
    for day in range(5, 151, 5):
        living.live(day * DAY, lambda level, centre: level, random)
        if day % 10 == 0:
            parts.append(living.close())
    rows = parts[0].concat(parts)
    assert (np.diff(rows.time) >= 0).all()
    closed = rows[(rows.fate == Fate.monitored) & (rows.patient <= 4_000)]
    assert sorted(closed.patient) == list(range(1, 4_001))
    assert closed.outcome.mean() == pytest.approx(0.2, abs=0.02)
