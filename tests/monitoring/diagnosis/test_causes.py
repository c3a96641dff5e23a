"""What a diagnosis names when one thing has gone wrong in a hospital, and when nothing has."""

from dataclasses import replace
from datetime import UTC, date, timedelta

import numpy as np
import pytest
from scipy.special import expit

from calwatch.episodes.fates import Fate
from calwatch.events.coded import Coded
from calwatch.events.features import FeatureTable
from calwatch.events.features.cells import as_numbers
from calwatch.events.times import DAY
from calwatch.monitoring.diagnosis.diagnosing import diagnose
from calwatch.results import KeptResults, Results
from tests.monitoring.diagnosis.hospitals import Hospital, day, named, with_features
from tests.review.tables import START, monitor, openings, with_columns

TREATMENT = {"treatment": {"codes": ["none"], "window": "1h"}}
SURGEONS = np.array([0.26, 0.09, 0.15, 0.04, 0.13, 0.24, 0.09])
CAUSES = {
    "blank": ("lactate", "blank", "unit", "C"),
    "stuck": ("lactate", "stuck", "unit", "C"),
    "measure": ("lactate", "high", None, None),
    "input": ("lactate", "high", "producer", "east"),
    "newcomers": ("x06", "high", None, None),
    "coding": (None, "producer", "producer", "east"),
    "lost": (None, "producer", "producer", "east"),
    "range": ("x07", "high", None, None),
}


@pytest.mark.parametrize("stays", [False, True])
@pytest.mark.parametrize("cause", CAUSES)
def test_the_true_cause_comes_first_with_cases_in_the_right_direction(cause, stays):
    found = Hospital(cause, stays=stays).diagnose()
    first = found.findings[0]
    assert named(found)[0] == CAUSES[cause]
    assert not found.everywhere
    assert (first.extra.high < 0) if cause in ("measure", "input", "lost") else (first.extra.low > 0)
    assert first.moved == (cause not in ("coding", "lost", "range"))


@pytest.mark.parametrize("off_by", [-90, 60])
def test_a_move_is_found_and_dated_though_the_supposed_day_is_months_out(off_by):
    found = Hospital("blank", harmless=True).diagnose(since_day=400 + off_by)
    assert named(found)[0] == CAUSES["blank"]
    assert found.findings[0].moved_on == found.findings[0].since == day(400)


def test_features_that_mark_the_same_new_patients_are_reported_once():
    hospital = Hospital("newcomers")
    rows = hospital.results()
    noise = np.random.default_rng(0).normal(0, 0.8, len(rows))
    rows = with_features(rows, echo=as_numbers(rows.features.column("x06")) + noise)
    (finding,) = hospital.diagnose(rows).findings
    assert finding.feature == "x06"
    assert "echo" in finding.alike


@pytest.mark.parametrize("stays", [False, True])
@pytest.mark.parametrize("cause", ["everywhere", "fewer", "slope"])
def test_a_change_for_everyone_is_said_to_be_everywhere_and_blames_no_input(cause, stays):
    found = Hospital(cause, stays=stays).diagnose()
    assert (found.changed, found.everywhere, found.findings) == (True, True, [])


def test_no_change_is_not_a_change_everywhere_and_an_old_error_is_not_an_alarm_s_cause():
    found = Hospital("none").diagnose()
    assert (found.changed, found.everywhere, found.findings) == (False, False, [])


def test_a_handful_of_cases_is_too_few_to_say_everywhere():
    found = Hospital("everywhere", per_day=10, days=405, size=4).diagnose()
    assert found.changed
    assert not found.everywhere


@pytest.mark.parametrize("stays", [False, True])
def test_a_classifier_with_no_features_is_diagnosed_by_its_groups_and_has_no_levels(stays):
    found = Hospital("coding", stays=stays, labels=True, features=0).diagnose()
    assert named(found) == [CAUSES["coding"]]
    assert (found.features, found.looked_by) == (0, ["unit", "producer"])
    assert found.level_after is None
    assert found.findings[0].after.level is None


def test_two_causes_are_both_named():
    hospital = Hospital("blank")
    rows = hospital.results()
    is_lost = (rows.opened >= START + 400 * DAY) & (np.array(rows.covariate("unit").tolist()) == "E")
    onset = rows.had_onset & ~is_lost
    found = hospital.diagnose(replace(rows, had_onset=onset, window_onset=onset))
    assert set(named(found)) == {CAUSES["blank"], (None, "group", "unit", "E")}


def test_a_new_version_for_everyone_goes_with_a_change_that_began_with_it():
    hospital = Hospital("everywhere")
    rows = hospital.results()
    versions = Coded.listed(["1.0", "2.0"], (rows.opened >= START + 400 * DAY).astype(np.intp))
    found = hospital.diagnose(replace(rows, version=versions))
    assert named(found) == [(None, "version", "model_version", "2.0")]
    assert not found.everywhere


def test_a_new_category_is_named_as_it_is_spelled():
    hospital = Hospital("coding")
    rows = hospital.results()
    is_changed = (rows.opened >= START + 400 * DAY) & (
        np.array(rows.covariate("producer").tolist()) == "east"
    )
    source = np.where(is_changed, "Transfer", np.where(np.arange(len(rows)) % 2, "ED", "Clinic"))
    rows = replace(rows, features=FeatureTable.of({"source": source.tolist()}), covariates={})
    (finding,) = hospital.diagnose(rows).findings
    assert (finding.feature, finding.what, finding.value, finding.moved) == (
        "source",
        "value",
        "Transfer",
        True,
    )


def test_a_subgroup_is_named():
    hospital = Hospital("coding", features=0)
    rows = hospital.results()
    rows = replace(rows, covariates={"site": rows.covariate("producer")})
    config = monitor(
        follow_up="fixed", **TREATMENT, subgroups=[{"name": "eastern", "where": {"site": "east"}}]
    )
    found = diagnose(KeptResults(rows), config, UTC, 10, since=START + 400 * DAY, since_from="alarm")
    assert named(found) == [(None, "group", "subgroup", "eastern")]


def test_columns_that_began_to_be_logged_at_the_change_are_no_findings():
    hospital = Hospital("everywhere")
    rows = hospital.results()
    is_logged = rows.opened >= START + 400 * DAY
    rows = with_features(rows, late=np.where(is_logged, np.arange(len(rows)) % 50, np.nan))
    rows = with_columns(rows, producer=np.where(is_logged, rows.covariate("producer").tolist(), None))
    rows = replace(rows, version=Coded.listed([None, "1.0"], is_logged.astype(np.intp)))
    found = hospital.diagnose(rows)
    assert (found.everywhere, found.findings) == (True, [])


def test_a_weekend_s_usual_blanks_are_no_move_even_if_the_change_is_dated_to_a_saturday():
    hospital = Hospital("none", per_day=200, days=140, change=138)
    rows = hospital.results()
    is_weekend = (rows.opened - START) // DAY % 7 >= 5
    is_blank = np.random.default_rng(0).random(len(rows)) < np.where(is_weekend, 0.8, 0.02)
    rows = with_features(rows, imaging=np.where(is_blank, np.nan, 1.0))
    assert day(138).weekday() == 5
    assert "imaging" not in [finding.feature for finding in hospital.diagnose(rows).findings]


def operations(rng, ratio):
    """5,595 operations by seven surgeons in seven years. The second has `ratio` times the deaths."""
    surgeon = rng.choice(7, 5595, p=SURGEONS)
    parsonnet = rng.gamma(0.9, 10, 5595).round().clip(0, 70)
    risk = expit(-3.7 + 0.075 * parsonnet)
    is_second = surgeon == 1
    died = (rng.random(5595) < risk) & ~is_second
    chances = risk[is_second] / risk[is_second].sum()
    deaths = round(ratio * risk[is_second].sum())
    died[rng.choice(np.flatnonzero(is_second), deaths, replace=False, p=chances)] = True
    rows = Results.of(openings(5595, 7 * 365), Fate.monitored, risk, had_onset=died, window_onset=died)
    return with_features(with_columns(rows, surgeon=(surgeon + 1.0).tolist()), parsonnet=parsonnet)


def standing(rows):
    config = monitor(follow_up="fixed", **TREATMENT, groups=["surgeon"], features=["Parsonnet"])
    return diagnose(KeptResults(rows), config, UTC, 10, since=None, since_from="first_day")


def test_with_no_alarm_a_surgeon_who_has_always_had_more_deaths_is_named_as_not_new():
    found = standing(operations(np.random.default_rng(0), 1.65))
    (finding,) = found.findings
    assert (finding.by, finding.group, finding.is_new, finding.moved) == ("surgeon", "2", False, False)
    assert finding.after.level.value == pytest.approx(1.65, abs=0.02)
    assert finding.before is None
    assert (found.since, found.changed, found.everywhere) == (date(2024, 1, 1), False, False)
    assert found.through - found.since > timedelta(days=2500)


def test_of_two_groups_that_differ_the_one_of_which_the_model_is_wrong_is_named():
    rng = np.random.default_rng(0)
    site = np.arange(8000) % 2
    died = rng.random(8000) < np.where(site, 0.04, 0.1)
    rows = Results.of(openings(8000), Fate.monitored, 0.1, had_onset=died, window_onset=died)
    (finding,) = standing(with_columns(rows, surgeon=np.where(site, "quiet", "sound"))).findings
    assert finding.group == "quiet"
    assert finding.extra.high < 0


def test_with_a_given_day_an_old_error_follows_the_change_and_is_marked_as_not_new():
    found = Hospital("blank").diagnose(since_from="given")
    assert named(found)[0] == CAUSES["blank"]
    assert named(found)[1] == (None, "group", "unit", "B")
    assert [finding.is_new for finding in found.findings[:2]] == [True, False]


def test_a_version_that_went_wrong_is_dated_by_its_own_outcomes_and_not_by_its_successor():
    rng = np.random.default_rng(0)
    opened = openings(30_000, 500)
    days = (opened - START) // DAY
    died = rng.random(len(days)) < np.where((days >= 400) & (days < 450), 0.22, 0.1)
    # The new version takes over in the course of ten days.
    version = (days >= 100).astype(np.intp) + (days >= 445 + rng.integers(0, 10, len(days)))
    died = np.where(
        version == 2, rng.random(len(days)) < 0.1, died | (days >= 450) & (rng.random(len(days)) < 0.13)
    )
    version[(days < 400) & (rng.random(len(days)) < 0.1)] = 0
    versions = Coded.listed(["1.0", "1.1", "2.0"], version)
    rows = Results.of(opened, Fate.monitored, 0.1, versions, had_onset=died, window_onset=died)
    finding = Hospital().diagnose(rows).findings[0]
    assert (finding.group, finding.since) == ("1.1", day(400))


def test_a_group_that_has_gone_blank_is_named_by_its_blanks_though_blanks_always_had_more_cases():
    hospital = Hospital("blank", size=2)
    rows = hospital.results()
    is_old_blank = np.isnan(as_numbers(rows.features.column("lactate"))) & (rows.opened < START + 400 * DAY)
    risk = np.where(is_old_blank, rows.first_risk / 40, rows.first_risk)
    found = hospital.diagnose(replace(rows, first_risk=risk))
    assert named(found)[0] == CAUSES["blank"]
    assert (None, "group", "unit", "C") not in named(found)
