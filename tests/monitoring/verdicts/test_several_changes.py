"""What is said of a model that was sound, then under-predicted twice over, and now over-predicts."""

from datetime import UTC

import pytest

from calwatch.config import Config
from calwatch.events.status import Status
from calwatch.simulation.ordinary import step
from calwatch.web.report import render_report
from calwatch.wording.terminal import detail_lines, plain_lines
from tests.monitoring.verdicts.hospitals import watched

IN_BASELINE = "It was so in the baseline too"


@pytest.fixture(scope="module")
def watch():
    watch, _ = watched(400, step(120, 2), step(220, 2.5), step(340, 0.08))
    watch.advance_to(400)
    return watch


@pytest.fixture(scope="module")
def status(watch):
    return watch.status()


def test_an_error_that_paged_is_not_said_to_have_been_in_the_baseline(status):
    (warning,) = [warning for warning in status.warnings if warning.kind == "miscalibrated"]
    assert status.levels[0].before.ratio > 1.5
    assert IN_BASELINE not in warning.message


@pytest.mark.parametrize("follow_up", ["fixed", "continuous"])
def test_an_error_from_the_start_is_said_to_have_been_in_the_baseline(follow_up):
    watch, _ = watched(130, step(0, 2), follow_up=follow_up)
    watch.advance_to(130)
    assert IN_BASELINE in " ".join(watch.status().verdict.context)


def test_the_level_before_a_change_has_its_dates_since_it_may_span_earlier_changes(status):
    (said,) = [remark for remark in status.verdict.context if remark.startswith("Before the change")]
    end = status.levels[0].before.end
    assert said.endswith(f"from 1 January 1970 to {end.day} {end:%B %Y}.")


def test_the_details_list_each_superseded_alarm_with_its_own_size(status):
    listed = [line for line in detail_lines(status, UTC, 10) if line.startswith("closed alarm of")]
    assert len(listed) == 2
    assert [line.partition(": ")[2] for line in listed] == [size.sentence for size in status.alarm_sizes[:2]]


@pytest.mark.parametrize(("statistic", "is_explained"), [(0.5, True), (50, False)])
def test_a_report_explains_an_alarm_that_is_under_its_limit(watch, status, statistic, is_explained):
    alarms = [alarm.model_copy(update={"statistic": statistic}) for alarm in status.alarms]
    shown = Status(monitors=[status.model_copy(update={"alarms": alarms})])
    report = render_report(shown, Config(monitors=(watch.running.state.config,)))
    assert ("not of passing the limit" in report) == is_explained


def test_the_cases_under_a_subgroups_verdict_say_that_they_are_of_all_groups():
    watch, _ = watched(130, step(0, 4, unit="A"), subgroup_by=["unit"])
    watch.advance_to(130)
    status = watch.status()
    assert "in the subgroup unit" in status.verdict.sentence
    assert "episodes of all groups together" in next(plain_lines(status, UTC, 10))
