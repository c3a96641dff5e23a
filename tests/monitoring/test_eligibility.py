"""`where` on a monitor, and a subgroup for each value of a column."""

import numpy as np
import pytest

from calwatch.events.status import Status, SubgroupCounts
from calwatch.web.cells import Cells
from calwatch.web.report import render_report
from tests.episodes.test_join import fates
from tests.stream.stepper import Stepper
from tests.ward import configured, followed, micros_at, monitor, outcome, predicted, replayed, treated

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
