import pytest

from calwatch.config import ChartSettings
from calwatch.planning.advice import per_year, suggest
from calwatch.planning.fixed import FixedRehearsal
from calwatch.planning.patients import imagined_patients
from calwatch.planning.plan import Shift, make_plan


def plan(shifts, *, runs, seed=0, prevalence=0.3, **chart):
    settings = ChartSettings(**{"baseline": 300, "horizon": 600, "batch": 100, "sequences": 300} | chart)
    rehearsal = FixedRehearsal(settings, imagined_patients(prevalence, 5, 0), shifts)
    return make_plan(rehearsal, suggest(prevalence, 5), 0, runs, seed, lambda _: None)


def test_a_larger_shift_is_found_more_often_and_no_shift_as_seldom_as_alpha_allows():
    large, small, none = plan([Shift("odds", 5), Shift("odds", 1.5), Shift("slope", 1)], runs=40).shifts
    assert large.power.value == 1
    assert large.delay_episodes.value <= 200
    assert none.power.value < small.power.value < 1
    assert none.power.low < 0.1
    assert none.delay_days.value is None


def test_a_seed_fixes_the_plan():
    first, again, other = (plan([Shift("odds", 4)], runs=3, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_a_baseline_that_waits_for_ten_outcomes_is_reported_at_its_real_length():
    assert plan([Shift("odds", 2)], runs=3, prevalence=0.01, baseline=50).baseline_days > 100


@pytest.mark.parametrize("per_day", [0.1, 3, 30, 300, 3000])
@pytest.mark.parametrize("prevalence", [0.002, 0.1, 0.95])
def test_suggested_sizes_are_valid_and_hold_false_alarms_to_a_tenth_a_year(prevalence, per_day):
    settings = ChartSettings(**suggest(prevalence, per_day).model_dump())
    assert settings.baseline * min(prevalence, 1 - prevalence) >= 100 - 1e-6
    assert per_year(settings.alpha, settings, per_day) <= 0.1 + 1e-9
