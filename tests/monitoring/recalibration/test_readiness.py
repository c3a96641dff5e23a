import math
from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest

from calwatch.events.status import Notice
from calwatch.events.times import DAY, to_micros
from calwatch.findings.holes import Hole
from calwatch.findings.recalibration import FeedHasHole, NotNeeded, RuledOutByWarning, TooSoon
from calwatch.monitoring.recalibration.lasting import LastingLevel
from calwatch.review.cohort import Cohort
from calwatch.simulation.ordinary import ROUGH, step
from tests.monitoring.recalibration.asking import watched


@pytest.fixture(scope="module")
def doubled():
    return watched(step(120, odds=2), days=330, a_day=50)


def test_it_is_fitted_after_the_alarm_and_finds_the_change(doubled):
    (alarm,) = doubled.running.state.totals.alarms
    found = doubled.ask()
    assert found.fitted_on.start > alarm.time
    assert found.intercept.low < math.log(2) < found.intercept.high
    assert found.outlook.ceiling > found.outlook.within_a_tenth >= 0.8


def test_a_hundred_outcomes_are_not_enough_and_it_says_about_when_there_will_be(doubled):
    (alarm,) = doubled.running.state.totals.alarms
    day = to_micros(alarm.time, UTC) // DAY + 18
    wait = doubled.ask(day=day)
    assert (wait.lacks, wait.outcomes > 100) == ("steadiness", True)
    assert isinstance(doubled.ask(day=day + wait.days_to_wait / 3), TooSoon)
    assert doubled.ask(day=day + wait.days_to_wait * 1.5).intercept.low > 0
    assert doubled.ask(wait.sooner_from, day=day).fitted_on.observed == wait.outcomes


def test_after_a_needless_alarm_it_says_that_no_correction_is_needed():
    hospital = watched(step(120, odds=3, until=132), days=330, a_day=50)
    found = hospital.ask()
    assert isinstance(found, NotNeeded)
    assert found.is_after_alarm
    assert found.lasting_level.low < 1 < found.lasting_level.high


def test_a_model_that_was_always_wrong_is_corrected_without_an_alarm():
    hospital = watched(step(0, odds=0.5), days=300, a_day=50)
    found = hospital.ask()
    assert hospital.running.state.totals.alarms == []
    assert found.intercept.low < math.log(0.5) < found.intercept.high


@pytest.mark.parametrize("since", [None, 200 * DAY])
def test_it_declines_while_versions_are_mixed(doubled, since):
    mixed = Notice(kind="versions_mixed", message="Two versions score the same patients.")
    assert doubled.ask(since, warnings=[mixed]) == RuledOutByWarning(mixed.kind, mixed.message)


def test_it_declines_while_a_hole_lasts_and_then_leaves_out_the_episodes_that_it_reached(doubled):
    hole = Hole("outcomes", "thinned", began=200 * DAY, after=215 * DAY, found=216 * DAY)
    assert doubled.ask(holes=[hole]) == FeedHasHole(hole)
    whole = doubled.ask(150 * DAY)
    assert doubled.ask(150 * DAY, holes=[replace(hole, feed="predictions")]) == whole
    found = doubled.ask(150 * DAY, holes=[replace(hole, before=220 * DAY)])
    assert whole.fitted_on.episodes - found.fitted_on.episodes == pytest.approx(15 * 50, rel=0.15)
    assert "may lack records" in found.cautions[-1]


def lasting_level(course, first_day):
    """Weigh the days from `first_day` on, of a hospital whose level is `course` with 100 outcomes a day."""
    count = len(course)
    expected = np.full(count, 100.0)
    days = Cohort(
        row=np.arange(count),
        opened=np.arange(count) * DAY,
        risk=expected,
        is_label=np.zeros(count, bool),
        outcome=np.random.default_rng(0).poisson(expected * np.exp(course)).astype(float),
        hidden=np.zeros(count),
        last=expected,
        covariates=np.empty((count, 0)),
    )
    return LastingLevel.of(days[first_day:], days[:first_day], [], dispersion=1, response=1)


def test_a_fit_at_the_top_of_a_known_season_aims_at_the_years_mean():
    season = 0.2 * np.cos(2 * np.pi * np.arange(745) / 365.25)
    assert lasting_level(season, 715).offset == pytest.approx(-0.2, abs=0.04)


@pytest.mark.parametrize("swing", [0.1, 0.2])
def test_the_coming_weeks_are_expected_to_move_by_the_hospitals_own_seasons(swing):
    season = swing * np.cos(2 * np.pi * np.arange(745) / 365.25)
    assert lasting_level(season, 715).movement_over(7) == pytest.approx(swing**2 / 2, rel=0.2)


def test_the_same_month_says_less_in_a_hospital_that_has_wandered():
    rough = ROUGH.course(np.random.default_rng(0), 530)
    assert lasting_level(rough, 500).variance > 0.06**2 > 0.03**2 > lasting_level(0 * rough, 500).variance


def test_an_old_step_that_nobody_recorded_is_not_taken_for_wander():
    assert lasting_level(0.7 * (np.arange(530) >= 245), 500).variance < 0.03**2
