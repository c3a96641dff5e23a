"""A plan says how long a hold-out takes to show a benefit."""

from dataclasses import replace

import numpy as np
import pytest

from calwatch.planning.hold_out import Enrolment, plan_hold_out
from tests.review.proof.hold_out.trials import compared, trial


def test_half_of_the_trials_have_their_answer_by_the_planned_median():
    def rows(seed, count):
        rng = np.random.default_rng(seed)
        drawn = trial(rng, count, share=0.5, days=count // 50)
        return replace(drawn, had_onset=drawn.had_onset & (rng.random(count) > 0.3 * (drawn.arm == 1)))

    intake = Enrolment.of_results(trial(np.random.default_rng(0), 18_300), None)
    assert intake.per_day == pytest.approx(50, rel=0.01)
    median = plan_hold_out(intake, 0.5, 0, 0).answers[-1].median.patients
    answered = [compared(rows(seed, median), 0.5).verdict == "helps" for seed in range(60)]
    assert 0.3 < np.mean(answered) < 0.7


def test_repeats_are_no_new_patients():
    rows = replace(trial(np.random.default_rng(0), 7_320), is_first=np.arange(7_320) % 4 == 0)
    assert Enrolment.of_results(rows, None).per_day == pytest.approx(5, rel=0.01)
    assert Enrolment.of_results(rows, 100).per_day == 25


def test_an_answer_that_would_take_over_a_century_has_no_figure():
    answer = plan_hold_out(Enrolment(0.1, 0.01, 0), 0.05, 2, 0).answers[0]
    assert (answer.median.patients, answer.four_in_five.days) == (None, None)
