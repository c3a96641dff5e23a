"""A version that mends the calibration raises no page. Whatever else comes with a version still does."""

import numpy as np
import pytest

from calwatch.events.times import DAY
from calwatch.monitoring import RunningMonitor
from calwatch.simulation.ordinary import MILD, new_slope, step, watching
from tests.monitoring.fixes.rollouts import Version, events, pages, times, watch

NEW = 100
CHART = {"false_pages": 0.03, "baseline": "40d", "batch": "4d", "sequences": 100, "seasonal": False}
WRONG = [times(2)]
FIX = [Version("second", NEW, (times(2),))]
FLAT = new_slope(0, 0.5)


def watched(truth, versions, follow_up="fixed", days=NEW + 50, answers=None, stride=10, **keys):
    rules = watching(follow_up, CHART, **keys)
    patients = MILD.admit(np.random.default_rng(0), 120, days + 3, rules)
    return watch(events(patients, rules, truth, versions), rules, days, answers, stride)


def fixes(running):
    return [(fix.version, fix.start / DAY) for fix in running.state.totals.fixes]


@pytest.mark.parametrize("follow_up", ["fixed", "continuous"])
def test_a_version_that_mends_the_level_raises_no_page(follow_up):
    running = watched(WRONG, FIX, follow_up)
    assert (pages(running), fixes(running)) == ([], [("second", NEW)])


@pytest.mark.parametrize(
    ("error", "mended"),
    [(FLAT, FLAT), (times(3, "A"), times(3, "A")), (times(3), times(2))],
    ids=["slope", "subgroup", "in part"],
)
def test_a_version_that_mends_any_error_raises_no_page(error, mended):
    running = watched([error], [Version("second", NEW, (mended,))], subgroup_by=["unit"])
    assert (pages(running), fixes(running)) == ([], [("second", NEW)])


@pytest.mark.parametrize(
    "answer", [lambda running: None, RunningMonitor.dismiss, lambda running: running.restart(55 * DAY)]
)
def test_a_fix_adds_no_page_whatever_became_of_the_alarm_before_it(answer):
    running = watched([step(50, 2)], FIX, answers={NEW: lambda running: answer(running) and None})
    assert len(pages(running)) == 1 and pages(running)[0] < NEW
    assert fixes(running) == [("second", NEW)]


@pytest.mark.parametrize(
    ("truth", "moves"),
    [
        (WRONG, (times(0.5),)),
        ([], (times(2),)),
        (WRONG, (times(4),)),
        (WRONG, (times(2), times(0.3, "A"))),
        (WRONG, (times(2), new_slope(0, 2))),
        ([*WRONG, step(NEW, 0.5)], ()),
        ([*WRONG, step(NEW, 0.4)], (times(2),)),
    ],
    ids=["worse", "breaks", "overshoots", "subgroup", "slope", "lost outcomes", "lost beside a fix"],
)
def test_a_version_that_is_no_fix_still_pages(truth, moves):
    running = watched(truth, [Version("second", NEW, moves)], days=NEW + 30, subgroup_by=["unit"])
    assert pages(running) and pages(running)[0] > NEW


def test_scores_that_come_right_with_no_new_version_still_page():
    running = watched(WRONG, [FIX[0]._replace(name="first")])
    assert len(pages(running)) == 1 and not fixes(running)


@pytest.mark.parametrize(
    ("truth", "versions"),
    [([*WRONG, step(NEW + 30, 2)], FIX), (WRONG, [*FIX, Version("first", NEW + 30)])],
    ids=["decay", "rollback"],
)
def test_a_change_a_month_after_a_fix_pages_within_three_weeks(truth, versions):
    (page,) = pages(watched(truth, versions, days=NEW + 51))
    assert page > NEW + 30


def test_a_fix_that_is_rolled_out_in_stages_raises_no_page():
    stages = [FIX[0]._replace(day=NEW + days, share=share) for days, share in [(0, 0.1), (14, 0.5), (42, 1)]]
    running = watched(WRONG, stages, days=NEW + 80)
    assert not pages(running) and fixes(running)


def test_a_model_that_is_retrained_every_week_is_paged_just_as_one_that_is_not():
    weekly = [Version(f"day {day}", day) for day in range(7, NEW + 50, 7)]
    decay = [step(NEW, 2)]
    assert pages(watched(decay, weekly)) == pages(watched(decay, [])) != []


def test_a_fix_depends_on_neither_the_size_of_the_calls_nor_a_checkpoint():
    def reloaded(running):
        return RunningMonitor.from_bytes(running.to_bytes(), running.state.config)

    at_once = watched(WRONG, FIX, stride=150).state
    by_parts = watched(WRONG, FIX, answers=dict.fromkeys(range(NEW - 10, NEW + 50, 10), reloaded)).state
    assert at_once.totals.fixes == by_parts.totals.fixes != []
    assert at_once.latest == by_parts.latest
