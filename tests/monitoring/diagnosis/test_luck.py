"""How often a diagnosis is right, and how often it names patients by luck."""

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binom

from calwatch.events.times import DAY
from calwatch.monitoring.diagnosis.contrasts import Counted, chance_of_highest, contrast
from calwatch.monitoring.diagnosis.diagnosing import LUCK
from tests.monitoring.diagnosis.hospitals import Hospital, first_alarm, named
from tests.review.tables import START


@pytest.mark.parametrize("expected", [(2, 40, 6, 120), (10, 10, 10, 10), (8, 30, 100, 400), (60, 5, 20, 30)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_contrast_of_few_cases_is_no_rarer_than_it_says(expected, sign):
    # The cell has always had more cases than expected, and everybody has had more since the change.
    means = np.multiply(expected, [1.5 * 1.4, 1.4, 1.5, 1])
    counts = np.random.default_rng(0).poisson(means, (100_000, 4)).T.astype(float)
    z = contrast(*map(Counted, counts, expected), 1, 0)
    assert (sign * z > 2.9).mean() < 1.25 * ndtr(-2.9)


def test_the_bound_on_the_highest_of_several_scores_is_safe_and_close():
    lengths = np.array([8, 4, 2, 1])
    steps = np.random.default_rng(0).normal(size=(200_000, 8)).cumsum(axis=1)
    seen = ((steps[:, lengths - 1] / np.sqrt(lengths)).max(axis=1) > 2.5).mean()
    (bound,) = chance_of_highest(np.array([2.5]), np.full((1, 3), 0.5**0.5))
    assert 0.85 * bound < seen < bound


def test_with_no_local_cause_patients_are_named_no_more_often_than_is_stated():
    runs = 120
    with_cases = 0
    with_anything = 0
    for seed in range(runs):
        cause = ("none", "everywhere", "slope")[seed % 3]
        hospital = Hospital(
            cause, seed, per_day=(10, 20, 40, 15, 60)[seed % 5], days=460, stays=seed % 2 == 1
        )
        findings = hospital.diagnose(since_day=370 + seed % 7 * 10, over_time=False).findings
        with_cases += any(finding.extra for finding in findings)
        with_anything += bool(findings)
    assert with_cases <= binom.ppf(0.95, runs, LUCK)
    assert with_anything <= 0.1 * runs


def test_at_the_chart_s_alarm_the_true_cause_mostly_comes_first():
    causes = {"measure": ("lactate", None), "input": ("lactate", "east"), "coding": (None, "east")}
    were_right = []
    for seed in range(18):
        cause = list(causes)[seed % 3]
        hospital = Hospital(cause, seed, per_day=40, days=560, size=1.3, harmless=seed % 2 == 1)
        rows = hospital.results()
        if alarm := first_alarm(hospital, rows):
            found = hospital.diagnose(rows, alarm[0], through=START + alarm[1] * DAY, over_time=False)
            were_right.append([(name[0], name[3]) for name in named(found)[:1]] == [causes[cause]])
    assert len(were_right) >= 12
    assert np.mean(were_right) >= 0.8
