"""`where` on a monitor, and a subgroup for each value of a column."""

import numpy as np
import pytest

from calwatch.episodes.rules import Rules
from calwatch.events.status import Status, SubgroupCounts
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.closing import closed_episodes, closed_status
from calwatch.web.cells import Cells
from calwatch.web.report import render_report
from tests.episodes.test_join import fates
from tests.stream.stepper import Stepper
from tests.ward import (
    configured,
    discharged,
    followed,
    micros_at,
    monitor,
    outcome,
    predicted,
    replayed,
    standing_facts,
    treated,
)

ADULTS = {"age": {"min": 18}, "Unit": ["ward", "ED"]}


@pytest.mark.parametrize(
    ("covariates", "expected"),
    [
        ({"age": 18, "unit": "Ward"}, 0),
        ({"age": ">89", "unit": "ed"}, 0),
        ({"age": 17.9, "unit": "ward"}, "ineligible"),
        ({"age": "<18", "unit": "ward"}, "ineligible"),
        ({"unit": "ICU"}, "ineligible"),
        ({"unit": "ward"}, "incomplete"),
    ],
)
def test_an_episode_is_eligible_by_its_first_score_and_a_missing_value_decides_nothing(covariates, expected):
    assert fates([predicted(0, covariates=covariates)], where=ADULTS) == [expected]


@pytest.mark.parametrize(
    ("event", "rules", "if_known"),
    [
        (treated(1), {}, "treated"),
        (outcome(1), {"starts": "6h"}, "early_outcome"),
        (discharged(9), {"until": ["discharge"], "if_ended": "exclude"}, "censored"),
        (treated(99), {"if_missing": "exclude"}, "no_outcome"),
    ],
)
def test_an_episode_of_an_unknown_cohort_is_incomplete_whatever_happened_in_it(event, rules, if_known):
    cases = (({"age": 40, "unit": "ward"}, if_known), ({"age": 40}, "incomplete"), ({"age": 4}, "ineligible"))
    for covariates, expected in cases:
        assert fates([predicted(0, covariates=covariates), event], where=ADULTS, outcome=rules) == [expected]


@pytest.mark.parametrize("kind", [monitor, followed])
def test_explain_says_that_a_treated_patient_of_an_unknown_cohort_lacks_the_column(kind):
    config = configured(kind(where={"unit": "ward"}))
    facts = standing_facts(config, [predicted(0), treated(1)])
    (episode,) = Rules.of(config.monitors[0]).follow_up.explain(facts, micros_at(200), lambda episode: None)
    assert episode.fate == "incomplete"
    assert episode.reason.endswith("lacks a value for one of: unit")


@pytest.mark.parametrize("kept", [[], ["age"]])
@pytest.mark.parametrize("kind", [monitor, followed])
def test_patients_of_an_unknown_cohort_move_no_share_treated_level_or_measure(kind, kept):
    rng, known, unknown = np.random.default_rng(0), [], []
    for n in range(1_200):
        events, covariates = (unknown, {"age": 5}) if n % 3 == 1 else (known, {"unit": "ward", "age": n % 90})
        risk = rng.uniform(0.1, 0.6)
        events.append(predicted(n, risk, str(n), covariates=covariates))
        if risk > 0.5:
            events.append(treated(n + 1, str(n)))
        elif rng.random() < risk:
            events.append(outcome(n + 9, str(n)))
    config = configured(
        kind(outcome={"window": "10d"}, where={"unit": "ward"}, threshold=0.3, covariates=kept)
    )
    (watched,) = config.monitors

    def figures(events):
        running = RunningMonitor(watched)
        known_by_then = (standing_facts(config, events), Rules.of(watched), micros_at(2_000))
        running.update(closed_episodes(*known_by_then))
        status = closed_status(*known_by_then)
        assert status.bands and status.measures and status.levels[0].whole
        by_day = running.state.totals.daily.treated(0, 10**6)
        return status.bands, status.treated, status.measures, status.levels, by_day

    assert figures(known + unknown) == figures(known)


def test_under_continuous_follow_up_only_time_under_an_eligible_score_counts():
    scores = [
        predicted(hour, covariates={"unit": unit}) for hour, unit in ((0, "icu"), (10, "ward"), (22, "icu"))
    ]
    for events, expected in (([outcome(20)], ("monitored", 1, 10)), ([treated(30)], ("ineligible", 0, 12))):
        config = configured(followed(where={"unit": "ward"}))
        (status,) = replayed(config, scores + events, micros_at(200))["monitors"]
        (fate,) = (name for name, count in status["episodes"].items() if count)
        assert (fate, status["positives"], round(24 * status["days_at_risk"])) == expected


def test_a_where_that_nobody_meets_is_not_good_news():
    events = [predicted(n / 4, patient=str(n), covariates={"unit": "icu"}) for n in range(2_100)]
    (status,) = replayed(configured(monitor(where={"unit": "ward"})), events, micros_at(525))["monitors"]
    assert status["verdict"]["kind"] != "not_watched"
    (status,) = replayed(configured(monitor(where={"unit": "ward"})), events, micros_at(580))["monitors"]
    assert "Many are ineligible" in status["verdict"]["sentence"]


def test_each_common_value_is_a_subgroup_and_an_alarm_names_the_one_that_changed(store):
    rng, events = np.random.default_rng(0), []
    for n in range(1_500):
        unit, risk = f"MRN{n}" if n % 50 == 0 else ["North", "south", 3][n % 3], rng.uniform(0.1, 0.3)
        events.append(predicted(n, risk, str(n), covariates={"unit": unit}))
        if rng.random() < risk * (4 if n > 700 and unit == "south" else 1):
            events.append(outcome(n + 9, str(n)))
    watched = monitor(subgroup_by=["unit"], chart={"baseline": 600, "horizon": 1_000, "sequences": 500})
    worker = Stepper(store, watched, kafka={"clock": "heartbeat"})
    for half, now in ((events[:1_000], 700), (events[1_000:], 1_600)):
        worker.reconfigure(watched)
        worker.send(*half)
        worker.beat(now)
    status = worker.status()
    assert status == replayed(worker.config, events, micros_at(1_600))
    assert [each["name"] for each in status["monitors"][0]["subgroups"]] == [
        "unit: north",
        "unit: south",
        "unit: 3",
    ]
    assert status["monitors"][0]["alarms"][0]["subgroup"] == "unit: south"
    report = render_report(Status(**status), worker.config)
    assert ("unit: south" in report, "mrn" in report.lower()) == (True, False)


def test_a_hidden_count_cannot_be_had_from_the_other_values():
    sizes = {"unit: a": (500, 50), "unit: b": (200, 30), "unit: c": (100, 3)}
    rows = [SubgroupCounts(name=name, episodes=n, observed=k, predicted=20) for name, (n, k) in sizes.items()]
    assert [row.observed for row in Cells(10).subgroups(rows, []).values()] == [50, None, None]
