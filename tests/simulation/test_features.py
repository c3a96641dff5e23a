"""The hospital that logs its model's inputs is what the studies of features say it is."""

import numpy as np
import pyarrow.compute as pc
import pytest
from scipy.special import expit, logit

import calwatch
from calwatch.events.inputs import FEEDS
from calwatch.simulation.features.causes import BlankInput
from calwatch.simulation.features.hospital import LoggingHospital
from calwatch.simulation.features.scenarios import LOCAL, NOT_LOCAL
from calwatch.simulation.feeds.hospital import is_day_off
from calwatch.simulation.ordinary import STILL


@pytest.mark.parametrize("blank_as", ["zero", "mean"])
def test_the_model_starts_out_calibrated(blank_as):
    hospital = LoggingHospital(patients=30, features=13, blank_as=blank_as, odds=STILL, always_off=1)
    history = hospital.draw(np.random.default_rng(0), 365)
    risk = history.stays.risk
    assert expit(logit(risk) + history.error[:, 0]).mean() == pytest.approx(risk.mean(), rel=0.03)


def test_a_blank_lactate_lowers_the_scores_of_its_unit_alone_and_leaves_the_true_risk():
    hospital = LoggingHospital()
    sound = hospital.draw(np.random.default_rng(0), 40)
    broken = hospital.draw(np.random.default_rng(0), 40, BlankInput(20, "lactate", "unit", "C"))
    is_touched = sound.patients.scores_from(20, "unit", "C")[:, 0]
    fall = logit(sound.stays.risk) - logit(broken.stays.risk)
    assert fall[is_touched].mean() > 0.2
    assert not fall[~is_touched].any()
    assert (broken.error - sound.error)[:, 0] == pytest.approx(fall, abs=1e-6)


def test_tests_are_blank_more_often_on_days_off_and_for_the_well():
    patients = LoggingHospital().draw(np.random.default_rng(0), 100).patients
    is_blank = np.isnan(patients.logged["lactate"])
    is_off = is_day_off(patients.scored)
    is_well = patients.true["lactate"] < 1.9
    assert is_blank[is_off].mean() > is_blank[~is_off].mean() + 0.03
    assert is_blank[is_well].mean() > is_blank[~is_well].mean() + 0.03


@pytest.mark.parametrize("name", [*LOCAL, *NOT_LOCAL])
def test_a_cause_changes_nothing_before_its_day(name):
    hospital = LoggingHospital(is_rescored=True)
    causes = (LOCAL | NOT_LOCAL)[name](np.random.default_rng(1), 100)[-1:]
    sound = hospital.draw(np.random.default_rng(0), 105)
    changed = hospital.draw(np.random.default_rng(0), 105, *causes)
    assert all(sound.table(feed, 100) == changed.table(feed, 100) for feed in FEEDS)
    assert (sound.error == changed.error).all() == (name == "Nothing changes")
    assert bool(causes[0].namings()) == (name in LOCAL)


@pytest.mark.parametrize("is_rescored", [False, True])
def test_replay_finds_an_episode_for_each_patient(is_rescored):
    hospital = LoggingHospital(patients=20, is_rescored=is_rescored)
    history = hospital.draw(np.random.default_rng(0), 20)
    tables = {feed: history.table(feed) for feed in FEEDS}
    episodes = calwatch.replay({"monitors": [hospital.monitor()]}, **tables).episodes
    assert pc.count_distinct(episodes["patient_id"]).as_py() == len(episodes) == len(history.error)
