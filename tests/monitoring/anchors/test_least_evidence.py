"""No warning comes from a handful of patients, however many scores they have."""

import random
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit

from calwatch.events.times import DAY
from calwatch.findings.catalogue import warning_kinds
from calwatch.monitoring import RunningMonitor
from calwatch.stream.store.monitors.scores import open_score_history
from calwatch.stream.store.step import begin
from tests.deploy.shipped import ROOT
from tests.monitoring.clinics import after, kinds, visits, watching
from tests.monitoring.wards import as_labels, assessed, config, ward, with_covariates
from tests.stream.stepper import Stepper
from tests.ward import micros_at, outcome, predicted

OTHER_MODEL = visits(45, 2, model="falls", seed=1)


def rescored(count, first_day, last_day, risk=lambda risk: risk, **fields):
    """The same patients, each scored every six hours."""
    rng = np.random.default_rng(first_day)
    return [
        predicted(hour, risk(round(expit(rng.normal(-2, 0.9)), 4)), f"bed {bed}", model="sepsis", **fields)
        for hour in range(24 * first_day, 24 * last_day, 6)
        for bed in range(count)
    ]


def warned_of(kind, day, events, monitor=None):
    return kind in kinds(after(day, events, monitor or watching()))


@pytest.mark.parametrize(
    ("change", "fewest"), [(lambda risk: risk / 100, 20), (lambda risk: 0.01, 10)], ids=["shifted", "stuck"]
)
def test_scores_are_said_to_have_moved_only_from_enough_patients(change, fewest):
    def is_told(count):
        return warned_of("scores_shifted", 25, rescored(count, 0, 21) + rescored(count, 21, 25, change))

    assert (is_told(fewest - 1), is_told(fewest)) == (False, True)


def test_eight_patients_with_most_of_the_scores_are_not_made_enough_by_the_ordinary_ones_beside_them():
    sick = rescored(8, 30, 42, lambda risk: min(0.99, 4 * risk))
    assert not any(warned_of("scores_shifted", day, visits(45, 4) + sick) for day in (33, 37, 42))


@pytest.mark.parametrize(("count", "is_told"), [(9, False), (10, True)])
def test_a_silent_model_must_have_scored_ten_patients(count, is_told):
    assert warned_of("not_watched", 30, rescored(count, 0, 20) + OTHER_MODEL) == is_told


@pytest.mark.parametrize(("count", "is_told"), [(9, False), (10, True)])
def test_a_column_must_be_blank_for_ten_patients(count, is_told):
    assert warned_of("not_watched", 2, rescored(count, 0, 2), watching(covariates=["age"])) == is_told


@pytest.mark.parametrize(("count", "is_told"), [(19, False), (20, True)])
def test_a_code_that_has_merely_not_come_is_missed_after_twenty_episodes(count, is_told):
    monitor = watching(outcome={"codes": ["sepsis-onset", "shock"]})
    events = [*rescored(count, 0, 1), outcome(20, "bed 0", code="sepsis-onset")]
    assert warned_of("unmatched_outcome_codes", 1, events, monitor) == is_told


def test_the_service_counts_each_patient_once_a_day_though_their_earlier_scores_are_sealed(store):
    worker = Stepper(store, watching())
    chance = random.Random(0)
    for hour in range(0, 72, 6):
        scores = [
            predicted(hour + tenth / 10, 0.1, f"bed {bed}", model="sepsis")
            for tenth in range(20)
            for bed in range(3 + hour // 24)
        ]
        worker.send(*chance.sample(scores, len(scores)))
    first_day = micros_at(0) // DAY
    with begin(worker.redis, worker.keys) as step:
        counted = open_score_history(step, "sepsis").days(first_day, first_day + 3).patients
    assert (counted.scored.tolist(), counted.new.tolist()) == ([3, 4, 5], [3, 1, 1])


def found(monitor, episodes):
    watch = RunningMonitor(monitor)
    watch.update(episodes)
    return [finding.kind for finding in assessed(watch, episodes).findings]


@pytest.mark.parametrize(("strays", "is_told"), [(9, False), (10, True)])
def test_an_unseen_category_needs_ten_episodes(strays, is_told):
    episodes = with_covariates(ward(80), unit=(["a", "b"] * 40)[: 80 - strays] + ["new"] * strays)
    monitor = config(covariates=["unit"], chart={"baseline": 60, "batch": 10})
    assert ("unseen_category" in found(monitor, episodes)) == is_told


@pytest.mark.parametrize(("count", "is_told"), [(90, False), (100, True)])
def test_a_subgroup_is_called_empty_after_a_hundred_episodes(count, is_told):
    monitor = config(
        subgroups=[{"name": "rare", "where": {"unit": "burns"}}], chart={"baseline": 50, "batch": 10}
    )
    assert ("empty_subgroup" in found(monitor, ward(count))) == is_told


@pytest.mark.parametrize(("count", "is_told"), [(9, False), (10, True)])
def test_mixed_predictions_need_ten_episodes(count, is_told):
    risks = ward(300)
    episodes = risks.concat([risks[: 300 - count], as_labels(risks)[300 - count :]])
    assert ("mixed_predictions" in found(config(), episodes)) == is_told


@pytest.mark.parametrize(("count", "is_told"), [(99, False), (100, True)])
def test_a_bent_curve_needs_a_baseline_of_a_hundred(count, is_told):
    episodes = ward(count)
    episodes = replace(episodes, outcome=abs(logit(episodes.risk) + 1) > 0.8)
    assert ("curve_misfit" in found(config(chart={"baseline": count, "curve": "line"}), episodes)) == is_told


def test_the_manual_gives_the_least_evidence_of_every_kind():
    text = (
        (ROOT / "docs/reference/verdicts.md")
        .read_text()
        .partition("## Least evidence")[2]
        .partition("\n## ")[0]
    )
    listed = {kind for row in re.findall(r"^\|([^|]*)\|", text, re.M) for kind in re.findall(r"`(\w+)`", row)}
    assert listed == set(warning_kinds())
