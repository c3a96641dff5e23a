"""What the calendar chart pages for, and how it goes on afterwards."""

from dataclasses import replace

import numpy as np
import pytest

from calwatch.events.times import DAY
from tests.charts.calendar.days import Watch, day_of


@pytest.mark.parametrize("odds", [2, 30, 1 / 2, 1 / 30])
def test_a_change_that_lasts_pages_once_with_its_date_and_its_direction(odds):
    watch = Watch(200)
    assert not watch.changes(30)
    [change] = watch.changes(60, odds=odds)
    assert abs(change.start / DAY - 120) <= 4
    assert np.sign(change.level) == np.sign(np.log(odds))
    assert watch.chart.change.ended is None


def test_a_model_that_stops_ranking_patients_pages_once():
    watch = Watch(200)
    [change] = watch.changes(60, slope=0)
    assert not change.is_of_level


@pytest.mark.parametrize("then", [5, 1 / 2], ids=["worse", "opposite"])
def test_a_further_change_pages_again(then):
    watch = Watch(200)
    assert len(watch.changes(30, odds=2)) == 1
    [change] = watch.changes(40, odds=then)
    assert abs(change.start / DAY - 120) <= 4
    assert np.sign(change.level) == np.sign(np.log(then))


@pytest.mark.parametrize("direction", ["both", "under_prediction"])
def test_a_change_that_goes_back_has_passed_and_pages_when_it_returns(direction):
    watch = Watch(200, direction=direction)
    assert len(watch.changes(30, odds=2.5)) == 1
    assert not watch.changes(50)
    assert abs(watch.chart.change.ended / DAY - 120) <= 10
    assert len(watch.changes(20, odds=2.5)) == 1


def test_a_change_that_only_eases_neither_pages_again_nor_has_passed():
    watch = Watch(200)
    assert len(watch.changes(30, odds=6)) == 1
    assert not watch.changes(60, odds=2)
    assert watch.chart.change.ended is None


@pytest.mark.parametrize(("odds", "pages"), [(1, 0), (2.5, 1)], ids=["gone", "lasting"])
def test_after_a_dismissal_only_a_change_that_lasts_pages_again(odds, pages):
    watch = Watch(200)
    assert watch.changes(10, odds=2.5)
    watch.chart.dismiss()
    assert watch.chart.change is None
    assert len(watch.changes(40, odds=odds)) == pages


def test_an_accepted_change_is_the_new_baseline():
    watch = Watch(200)
    while not watch.step(odds=0.4).change:
        assert watch.day < 120
    watch.chart.accept(None)
    assert not watch.changes(30, odds=0.4)
    [change] = watch.changes(20)
    assert change.level > 0


def test_a_change_within_the_tolerance_or_against_the_direction_does_not_page():
    assert not Watch(200, tolerance=1.8).changes(40, odds=1.8)
    assert Watch(200, tolerance=1.8).changes(40, odds=3.5)
    assert not Watch(200, direction="over_prediction").changes(40, odds=2)
    assert Watch(200, direction="over_prediction").changes(40, odds=0.4)


def test_a_change_in_one_unit_names_it_although_the_units_always_differed():
    watch = Watch(300, units=(1, 3, 0.5))
    assert not watch.changes(20, units=(1, 3, 0.5))
    [change] = watch.changes(40, units=(1, 3, 2))
    assert change.subgroup == 2


def test_a_unit_that_comes_later_gets_a_baseline_of_its_own():
    watch = Watch(300, units=(1, 1))
    assert not watch.changes(20, units=(1, 1))
    assert not watch.changes(100, units=(1, 1, 6))
    [change] = watch.changes(30, units=(1, 1, 18))
    assert change.subgroup == 2


def test_a_chart_that_is_saved_and_loaded_every_day_reads_the_same():
    def readings(*, reloads):
        watch = Watch(100, units=(1, 1))
        found = []
        for day in range(100):
            if reloads:
                watch.reload()
            units = (1, 1) if day < 20 else (1, 1, 2)
            found.append((watch.step(odds=3 if 10 <= day < 30 else 1, units=units), watch.chart.change))
        return found

    straight = readings(reloads=False)
    assert straight[-1][1].ended is not None
    assert readings(reloads=True) == straight


def test_the_order_of_rows_with_one_time_does_not_matter():
    batch = day_of(np.random.default_rng(1), 90, 50, odds=2)
    batch = replace(batch, time=np.full(50, 91 * DAY))
    assert Watch(50).chart.step(batch, 91 * DAY) == Watch(50).chart.step(batch[::-1], 91 * DAY)


def test_an_alarm_that_is_left_alone_does_not_hide_a_change_that_comes_soon_after():
    found = 0
    for seed in range(6):
        watch = Watch(60, seed=seed)
        while not watch.step(odds=3).change:
            assert watch.day < 130
        watch.changes(20)
        found += bool(watch.changes(25, odds=2.5))
    assert found >= 5


@pytest.mark.parametrize(("direction", "watched"), [("under_prediction", 2.5), ("over_prediction", 0.4)])
def test_the_end_of_a_change_against_the_direction_does_not_page(direction, watched):
    watch = Watch(200, direction=direction)
    assert not watch.changes(60, odds=1 / watched)
    assert not watch.changes(40)
    assert len(watch.changes(30, odds=watched)) == 1


def test_a_later_change_against_the_direction_does_not_move_the_end_of_one_that_has_passed():
    watch = Watch(200, direction="under_prediction")
    watch.changes(30, odds=2.5)
    watch.changes(50)
    passed = watch.chart.change
    assert passed.ended is not None
    watch.changes(30, odds=0.3)
    watch.changes(60)
    assert watch.chart.change == passed
