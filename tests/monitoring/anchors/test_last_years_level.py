"""`miscalibrated` and `drifted`, which judge the level of the last twelve months."""

from dataclasses import replace
from datetime import UTC
from itertools import groupby

import numpy as np
import pytest

from calwatch.config import Config
from calwatch.episodes.fates import Fate
from calwatch.events.status import Status
from calwatch.events.times import DAY, to_micros
from calwatch.findings.feed_warnings import CodeStopped
from calwatch.monitoring.verdicts.reporting import Surroundings
from calwatch.results import KeptResults
from calwatch.review import Figures
from calwatch.web.report import render_report
from tests.monitoring.anchors.years import Followed, learning, patients
from tests.monitoring.wards import START, config, with_covariates


def from_day(first, before, after):
    return lambda day: np.where(day < first, before, after)


def winters(day):
    return 1.35 ** np.cos(2 * np.pi * (day - 45) / 365)


def test_a_busy_models_first_winter_is_no_warning_but_a_whole_year_of_that_level_is():
    first_winter = Followed(patients(95, winters, a_day=200)).on()
    assert first_winter.levels[0].recent.low > 1.25
    assert first_winter.warnings == []
    assert Followed(patients(370, 1.3, a_day=20)).kinds() == ["miscalibrated"]


@pytest.mark.parametrize(("level", "day"), [(3, 8), (0.1, 15)])
def test_a_gross_error_is_told_within_days(level, day):
    assert Followed(patients(day, level, a_day=20)).kinds() == ["miscalibrated"]


def test_a_file_of_one_day_is_judged_too():
    assert Followed(patients(1, 0.2, a_day=1_000)).kinds() == ["miscalibrated"]


def test_the_level_is_of_twelve_months_to_a_months_end_and_is_the_reviews():
    followed = Followed(patients(810, from_day(400, 1, 1.6)))
    status = followed.on()
    assert status.verdict.sentence == (
        "Under-predicts death: 1.6 times the predicted cases, about 330 extra "
        "from 1 March 2025 to 28 February 2026."
    )
    level = status.levels[0].recent
    opened = followed.rows.opened
    is_in_year = (opened >= to_micros(level.start, UTC)) & (opened <= to_micros(level.end, UTC))
    row = Figures(KeptResults(followed.rows), followed.monitor, UTC, 10).of(is_in_year)
    assert (level.observed, level.low, level.high) == (row.observed, row.level.low, row.level.high)
    assert (status.ranking.slope, status.ranking.auc) == (row.slope, row.auc)


def test_nothing_that_is_said_changes_within_a_month():
    followed = Followed(patients(250, 1.6))
    # Days 183 to 213 take in 1 to 31 July.
    sentences = [followed.on(day).verdict.sentence for day in (182, 183, 190, 200, 213, 214)]
    assert [len(list(same)) for _, same in groupby(sentences)] == [1, 4, 1]


def test_a_model_at_the_margin_gets_one_ticket_which_ends_once_it_is_clearly_better():
    def level(day):
        return np.where(day < 1_000, 1.25 + 0.12 * np.sin(2 * np.pi * day / 240), 1)

    followed = Followed(patients(1_300, level, a_day=20))
    statuses = [followed.on(day) for day in range(380, 1_300, 60)]
    crossings = [
        is_over for is_over, _ in groupby(status.levels[0].recent.ratio >= 1.25 for status in statuses)
    ]
    warned = [kinds for kinds, _ in groupby(status.levels[0].off for status in statuses)]
    assert crossings.count(True) >= 3
    assert warned == ["recent", None]


@pytest.mark.parametrize(
    ("chart", "level", "is_warned_of"),
    [
        ({"tolerance": 1.6}, 1.5, False),
        ({"tolerance": 1.6}, 2.2, True),
        ({"direction": "over_prediction"}, 1.5, False),
        ({"direction": "over_prediction"}, 0.6, True),
        ({"direction": "under_prediction"}, 0.6, False),
    ],
)
def test_only_an_error_beyond_the_tolerance_and_in_the_direction_counts(chart, level, is_warned_of):
    kinds = Followed(patients(740, from_day(366, 1, level)), learning(chart)).kinds()
    assert ("miscalibrated" in kinds, "drifted" in kinds) == (is_warned_of, is_warned_of)


@pytest.mark.parametrize(("wander", "kinds"), [("auto", ["miscalibrated"]), (0.4, [])])
def test_a_monitor_that_allows_for_more_wander_takes_more_to_be_warned(wander, kinds):
    keys = config().model_dump(exclude={"chart"}) | {"chart": {"false_pages": 0.03, "wander": wander}}
    assert Followed(patients(370, 1.4), type(config()).model_validate(keys)).kinds() == kinds


def test_creep_through_a_right_level_is_told_against_the_first_year():
    verdict = Followed(patients(740, from_day(366, 0.88, 1.22), a_day=30)).on().verdict
    assert (verdict.kind, verdict.severity) == ("drifted", "moderate")
    assert verdict.sentence == (
        "Has drifted towards under-predicting death: all patients had 1.22 times the predicted cases from "
        "1 January 2025 to 31 December 2025, against 0.88 times the predicted cases from 1 January 2024 to "
        "31 December 2024."
    )


@pytest.mark.parametrize("names_its_versions", [True, False])
def test_a_fix_is_not_drift(names_its_versions):
    versions = ["1"] * 4_000 + ["2"] * 5_000 if names_its_versions else None
    followed = Followed(patients(900, from_day(400, 1.7, 1)), versions=versions)
    assert [followed.kinds(day) for day in (400, 800, 900)] == [["miscalibrated"], [], []]


def test_a_restart_begins_a_new_first_year():
    episodes = patients(800, from_day(366, 0.88, 1.22), a_day=30)
    followed = Followed(episodes)
    assert followed.kinds() == ["drifted"]
    followed.running.restart(None)
    followed.running.update(episodes[30 * 366 :][:100])
    assert followed.kinds() == []


def test_a_model_that_is_retrained_every_month_is_judged_as_one_until_a_version_is_unlike_the_rest():
    episodes = patients(460, from_day(390, 1.3, 0.6), a_day=30)
    followed = Followed(episodes, versions=[f"month {number // 900}" for number in range(len(episodes))])
    assert len(followed.on(380).levels[0].recent.versions) == 13
    assert followed.on(380).verdict.sentence.startswith("Under-predicts")
    assert followed.on().levels[0].recent.ratio == pytest.approx(0.6, abs=0.03)


def test_months_that_are_lost_to_a_gap_are_not_drift_though_only_winter_is_left():
    episodes = patients(740, winters, a_day=30)
    is_lost = episodes.time >= START + (366 + 90) * DAY
    is_lost &= episodes.time < START + 731 * DAY
    episodes = replace(episodes, fate=np.where(is_lost, Fate.uncovered, episodes.fate).astype(np.uint8))
    status = Followed(episodes).on()
    assert status.levels[0].recent.ratio > 1.3
    assert status.warnings == []


def test_a_fall_in_the_level_is_not_called_drift_while_an_outcomes_code_has_stopped():
    followed = Followed(patients(740, from_day(366, 1.1, 0.82), a_day=40))
    stopped = CodeStopped(kind="unmatched_outcome_codes", feed="outcomes", code="death", last_day=20_100)
    assert followed.kinds() == ["drifted"]
    assert [
        notice.kind for notice in followed.on(around=Surroundings(other_warnings=[stopped])).warnings
    ] == ["unmatched_outcome_codes"]


def test_under_selection_bias_the_untreated_cannot_show_drift():
    episodes = patients(740, from_day(366, 0.88, 1.22), a_day=30)
    assert Followed(episodes, learning(assumption="constant_selection_bias")).kinds() == []


def test_subgroups_that_share_an_error_are_not_each_named():
    episodes = patients(370, 1.6, a_day=20)
    episodes = with_covariates(episodes, unit=["ab"[number // 10 % 2] for number in range(len(episodes))])
    status = Followed(episodes, learning(subgroup_by=["unit"])).on()
    assert [(group.subgroup, group.off) for group in status.levels] == [
        (None, "recent"),
        ("unit: a", None),
        ("unit: b", None),
    ]


@pytest.mark.parametrize(("count", "kinds"), [(49, []), (50, ["miscalibrated"])])
def test_a_level_is_judged_from_fifty_episodes(count, kinds):
    episodes = patients(1, a_day=100)[:count]
    episodes = replace(episodes, risk=np.full(count, 0.01), outcome=np.arange(count) < 15)
    assert Followed(episodes).kinds() == kinds


@pytest.mark.parametrize(("cases", "kinds"), [(9, []), (10, ["miscalibrated"])])
def test_a_level_is_judged_from_ten_cases(cases, kinds):
    episodes = replace(patients(1, a_day=100), risk=np.full(100, 0.001), outcome=np.arange(100) < cases)
    assert Followed(episodes).kinds() == kinds


@pytest.mark.parametrize(("count", "kinds"), [(19, []), (20, ["ranks_poorly", "miscalibrated"])])
def test_many_episodes_of_under_twenty_patients_are_not_judged(count, kinds):
    followed = Followed(patients(100, 3, slope=0))
    followed.rows = replace(followed.rows, is_first=np.arange(1_000) < count)
    assert set(followed.kinds()) == set(kinds)


def test_a_file_too_short_for_a_warning_or_a_chart_still_gives_its_level():
    status = Followed(patients(40, 1.4)).on()
    assert (status.verdict.kind, status.levels[0].whole.ratio) == ("baseline", pytest.approx(1.4, abs=0.05))


def test_the_report_of_a_drifted_model_has_its_mark_and_the_last_years_cases():
    followed = Followed(patients(740, from_day(366, 0.88, 1.22), a_day=30))
    status = followed.on()
    report = render_report(Status(monitors=[status]), Config(monitors=[followed.monitor]))
    assert "</svg>Drifted</span>" in report
    assert f"{status.drift.last_year.observed:,}" in report.partition("The latest months")[2]
