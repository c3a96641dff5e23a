"""A unit that comes after the baseline gets a baseline of its own on the calendar chart."""

from dataclasses import replace

import numpy as np
import pytest

from calwatch.events.times import DAY
from calwatch.monitoring.closing import closed_status
from calwatch.simulation.ordinary import STILL, step, watching

ARRIVAL = 60
CHART = {"false_pages": 0.03, "baseline": "30d", "batch": "5d", "seasonal": False, "sequences": 100}


def merger(follow_up, *changes, a_day=150, units=1, old_units=5, days=100, chart=CHART, **keys):
    """The status of a hospital of 100 a day, after some `units` join whose level and slope are far off."""
    rules = watching(follow_up, chart, **{"subgroup_by": ["unit"]} | keys)
    rng = np.random.default_rng(0)
    old = STILL.admit(rng, 100, days, rules).facts(rules)
    joining = STILL.admit(rng, a_day, days, rules).between(ARRIVAL, days)
    new = joining.facts(rules, lambda scores: 1 - 0.4 * (scores.log_odds + 2.5), *changes)
    parts = []
    for facts, prefix, count, first_patient in ((old, "old", old_units, 0), (new, "new", units, 10**7)):
        texts = np.array([f'{{"unit":"{prefix}{unit}"}}' for unit in range(count)], object)
        covariates = np.where(facts.code == rules.model, texts[facts.patient % np.uint64(count)], "")
        parts.append(replace(facts, covariates=covariates, patient=facts.patient + np.uint64(first_patient)))
    return closed_status(old.concat(parts), rules, days * DAY)


def names(status):
    return [subgroup.name for subgroup in status.subgroups]


@pytest.mark.parametrize("follow_up", ["fixed", "continuous"])
def test_a_large_and_different_hospital_that_joins_at_once_pages_nobody(follow_up):
    status = merger(follow_up, covariates=["unit"])
    assert (status.state, names(status)[-1]) == ("monitoring", "unit: new0")
    assert "unseen_category" not in [finding.kind for finding in status.findings]


def test_without_subgroup_by_it_pages():
    assert merger("fixed", subgroup_by=[]).state == "alarmed"


@pytest.mark.parametrize("follow_up", ["fixed", "continuous"])
def test_a_later_change_in_the_new_unit_alone_pages_and_names_it(follow_up):
    (alarm,) = merger(follow_up, step(110, odds=3), a_day=30, days=140).alarms
    assert (alarm.subgroup, alarm.time.timestamp() > 110 * 86_400) == ("unit: new0", True)


def test_units_beyond_the_room_share_a_baseline_and_can_be_named():
    status = merger("fixed", step(110, odds=3), a_day=60, units=6, old_units=31, days=140)
    assert len(names(status)) == 33
    assert [(alarm.subgroup, alarm.time.timestamp() > 110 * 86_400) for alarm in status.alarms] == [
        ("unit: later values 1", True)
    ]
    assert "unit: later values 1" in [levels.subgroup for levels in status.levels]


def test_units_that_the_baseline_had_no_room_for_are_no_newcomers():
    assert len(names(merger("fixed", a_day=0, old_units=40))) == 32


def test_a_value_that_few_patients_have_is_never_named():
    assert names(merger("fixed", a_day=5, units=100)) == [f"unit: old{unit}" for unit in range(5)]


def test_a_period_chart_keeps_the_subgroups_of_its_baseline():
    assert len(names(merger("fixed", chart={"baseline": 2_000, "batch": 2_000, "alpha": 0.1}))) == 5
