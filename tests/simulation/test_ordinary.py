"""The ordinary hospitals are what the evidence says they are."""

import math

import numpy as np
import pytest

from calwatch.episodes.fates import Fate
from calwatch.events.times import DAY
from calwatch.monitoring.closing import closed_episodes
from calwatch.simulation.ordinary import HARSH, STILL, OrdinaryHospital, step, watching


@pytest.mark.parametrize("follow_up", ["fixed", "continuous"])
def test_the_volume_counts_monitored_episodes_and_a_tenth_of_them_have_the_outcome(follow_up):
    rules = watching(follow_up)
    facts = STILL.admit(np.random.default_rng(0), 200, 100, rules).facts(rules)
    episodes = closed_episodes(facts, rules, 104 * DAY)
    monitored = episodes[episodes.fate == Fate.monitored]
    assert len(monitored) == pytest.approx(20_000, rel=0.03)
    assert monitored.outcome.mean() == pytest.approx(0.105, abs=0.012)
    assert np.count_nonzero(episodes.fate == Fate.treated) == pytest.approx(5_000, rel=0.06)


@pytest.mark.parametrize("follow_up", ["fixed", "continuous"])
def test_a_change_adds_cases_from_its_day_on_and_alters_nothing_before(follow_up):
    patients = STILL.admit(np.random.default_rng(0), 200, 100, watching(follow_up))
    unchanged = patients.stays(48).onset
    doubled = patients.shifted(step(50, odds=2)).stays(48).onset
    is_before = patients.admitted < 48
    is_after = patients.admitted > 50
    assert np.array_equal(doubled[is_before], unchanged[is_before])
    assert np.isfinite(doubled[is_after]).sum() / np.isfinite(unchanged[is_after]).sum() == pytest.approx(
        1.7, abs=0.1
    )


def test_the_wander_and_the_swing_have_their_stated_sizes():
    rng = np.random.default_rng(0)
    weeks = OrdinaryHospital(HARSH.wander, swing=0, memory=HARSH.memory).course(rng, 700_000)[::7]
    assert weeks.std() == pytest.approx(0.15, rel=0.03)
    assert np.corrcoef(weeks[1:], weeks[:-1])[0, 1] == pytest.approx(math.exp(-7 / 60), abs=0.01)
    assert np.exp(OrdinaryHospital(0, swing=0.3).course(rng, 365)).max() == pytest.approx(1.3, abs=0.001)
