"""The common faults of an interface, in the files that `replay` is given."""

import numpy as np
import pytest

from calwatch.simulation.feeds.incidents import INCIDENTS
from calwatch.simulation.feeds.records import day_of
from tests.faults.feeding import replay_extract

HOLES = [
    ("blank_times", "outcomes", "rejected"),
    ("renamed_code", "outcomes", "code_stopped"),
    ("placeholder_outcomes", "outcomes", "placeholder"),
    ("placeholder_patients", "outcomes", "placeholder"),
    ("second_hospital", "outcomes", "not_begun"),
    ("thinning_with_other_codes", "outcomes", "thinned"),
    ("rejected_treatments", "treatments", "rejected"),
]


def replayed(folder, incident, day=None):
    history = incident.draw(np.random.default_rng(0))
    (monitor,) = replay_extract(folder, incident.hospital, history, day)["monitors"]
    return monitor


@pytest.mark.parametrize("name", [name for name, _, _ in HOLES] + ["silent_feed"])
def test_an_extract_that_is_taken_soon_after_a_fault_begins_is_not_all_clear(tmp_path, name):
    incident = INCIDENTS[name]
    # A feed that thins looks like a long holiday at first.
    days = 3 if name == "thinning_with_other_codes" else 2
    assert replayed(tmp_path, incident, incident.fault.start)["verdict"]["kind"] == "quiet"
    monitor = replayed(tmp_path, incident, incident.fault.start + days)
    assert monitor["verdict"]["kind"] in ("warning", "out_of_date")


@pytest.mark.parametrize(("name", "feed", "cause"), [*HOLES, ("silent_feed", "outcomes", "hole")])
def test_a_hole_in_an_extract_is_left_out_and_never_reads_as_drift(tmp_path, name, feed, cause):
    fault = INCIDENTS[name].fault
    monitor = replayed(tmp_path, INCIDENTS[name])
    gaps = [gap for gap in monitor["gaps"] if (gap["feed"], gap["cause"]) == (feed, cause)]
    assert day_of(gaps[0]["start"]) < fault.start + 2
    assert fault.end <= day_of(gaps[-1]["end"]) < fault.end + 7
    assert monitor["alarms"] == []
    assert day_of(monitor["time"]) > day_of(gaps[-1]["end"])


def test_outcomes_that_thin_with_no_sign_in_an_extract_alarm_with_the_feed_named_first(tmp_path):
    monitor = replayed(tmp_path, INCIDENTS["thinning_with_no_sign"])
    (alarm,) = monitor["alarms"]
    assert alarm["next_step"].startswith("First ask the feed's owner whether the outcomes feed has lost")
    assert monitor["gaps"] == []


def test_late_coding_never_reads_as_drift_in_an_extract_that_says_when_each_event_was_recorded(tmp_path):
    incident = INCIDENTS["late_coding"].at(says_when_recorded=True)
    monitor = replayed(tmp_path, incident, incident.fault.end)
    assert "late_records" in [warning["kind"] for warning in monitor["warnings"]]
    assert monitor["verdict"]["kind"] == "warning"


def test_rows_dated_2062_close_no_episode_of_an_extract_early(tmp_path):
    incident = INCIDENTS["wrong_year"]
    history = incident.draw(np.random.default_rng(0))
    status = replay_extract(tmp_path, incident.hospital, history)
    (monitor,) = status["monitors"]
    assert history.days - 4 < day_of(monitor["time"]) < history.days - incident.hospital.window_days
    assert any("2062" in warning for warning in status["account"]["warnings"])
    assert monitor["alarms"] == monitor["gaps"] == []
