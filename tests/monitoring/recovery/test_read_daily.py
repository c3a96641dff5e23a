"""The answers survive being read every day for a year, in a hospital that has wander and seasons."""

import numpy as np
import pytest

from calwatch.events.times import DAY
from calwatch.monitoring.anchors.evidence import Allowance
from calwatch.monitoring.recovery.evidence import DailyEvidence
from calwatch.simulation.ordinary import ROUGH

ALLOWANCE = Allowance(None, ROUGH.wander)
# Sixty patients a day, with one risk of 0.1.
USUAL_DAY = np.array([60, 0, 6, 0, -0.6])


def years(level, count):
    random = np.random.default_rng(0)
    for _ in range(count):
        odds = np.exp(ROUGH.course(random, 365)) * 0.1 * level / (1 - 0.1 * level)
        sums = np.tile(USUAL_DAY[:, None], 365)
        sums[1] = random.binomial(60, odds / (1 + odds))
        yield sums


def on_day(sums, day):
    return DailyEvidence(0, sums[:, : day + 1], ALLOWANCE)


@pytest.mark.parametrize(
    ("level", "true", "false"), [(1, "right", "still_wrong"), (1.4, "still_wrong", "right")]
)
def test_a_year_seldom_has_a_false_answer_and_ends_with_the_true_one(level, true, false):
    # An answer lasts for weeks at least, so these days show nearly all that daily reading would.
    days = (*range(14, 100, 14), 130, 180, 364)
    answers = [[on_day(sums, day).decision().answer for day in days] for sums in years(level, 100)]
    assert np.mean([false in year for year in answers]) < 0.1
    assert np.mean([year[-1] == true for year in answers]) > 0.9


def test_most_answers_come_by_the_day_foretold_and_few_in_a_quarter_of_that_time():
    day = DailyEvidence(0, np.zeros((5, 1)), ALLOWANCE).likely_decided_at(USUAL_DAY) // DAY
    is_known = [
        [on_day(sums, when).decision().time is not None for when in (day // 4, day)] for sums in years(1, 100)
    ]
    early, in_time = np.mean(is_known, axis=0)
    assert early < 0.25
    assert 0.45 < in_time < 0.8


def test_an_answer_that_would_take_years_has_no_date():
    assert DailyEvidence(0, np.zeros((5, 1)), ALLOWANCE).likely_decided_at(USUAL_DAY / 100) is None
