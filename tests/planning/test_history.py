from dataclasses import replace

import numpy as np
import pytest

from calwatch.errors import InputError
from calwatch.events.times import DAY
from calwatch.monitoring.closing import closed_results
from calwatch.planning.history import history_of
from calwatch.simulation.ordinary import MILD, OrdinaryHospital, new_slope, step, watching

WILD = OrdinaryHospital(wander=0.3, swing=0.2)


def history(hospital, *changes, a_day=60, days=730, follow_up="fixed", alter=lambda patients: patients):
    rules = watching(follow_up)
    patients = alter(hospital.admit(np.random.default_rng(0), a_day, days, rules))
    return history_of(closed_results(patients.facts(rules, *changes), rules, days * DAY).rows)


@pytest.mark.parametrize("follow_up", ["fixed", "continuous"])
def test_a_history_shows_its_volume_and_whether_it_wanders_more_than_usual(follow_up):
    mild, wild = (history(hospital, follow_up=follow_up) for hospital in (MILD, WILD))
    assert mild.monitored_per_day == pytest.approx(60, rel=0.03)
    assert mild.share_treated == pytest.approx(0.2, abs=0.02)
    assert (mild.wander, mild.wander_unknown) == (0.1, None)
    assert wild.wander >= 0.2


def test_a_real_change_is_not_taken_for_wander():
    assert history(MILD, step(400, odds=2)).wander == 0.1
    assert history(MILD, step(150, odds=2.5, until=230), step(500, odds=2)).wander == 0.1


def test_a_wrong_slope_under_a_moving_mix_of_patients_is_not_taken_for_wander():
    def sicker_by_turns(patients):
        return replace(patients, log_odds=patients.log_odds + 0.7 * np.sin(patients.admitted / 10)[:, None])

    assert history(MILD, new_slope(0, 0.3), alter=sicker_by_turns).wander == 0.1


def test_a_short_or_thin_history_does_not_claim_to_know_its_wander():
    short, thin = history(WILD, days=300), history(MILD, a_day=5)
    assert (short.wander, short.wander_unknown) == (None, "too_short")
    assert (thin.wander, thin.wander_unknown) == (None, "too_thin")


def test_a_history_without_outcomes_is_no_ground_for_a_plan():
    with pytest.raises(InputError, match="0 with the outcome"):
        history(MILD, step(0, odds=1e-9), days=30)
