"""Two versions that score the same patients at once get a warning, and no other use of versions does."""

import numpy as np
import pytest
from scipy.special import expit

from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.monitoring.replay import score_history_of
from calwatch.monitoring.scores.mixing.judging import mixed_versions
from tests.monitoring.scores.shadows import as_events, versioned, ward_scores, with_shadow
from tests.ward import (
    configured,
    micros_at,
    monitor,
    outcome,
    predicted,
    recording_of,
    replay,
)

FIRST_DAY = micros_at(0) // DAY
any_model = pytest.mark.parametrize("every", [None, 8, 24], ids=["once", "often", "daily"])


def warned_on(scores, days=8):
    """Return the warning that stands at the start of each day, by the day, for those that have one."""
    config = configured()
    facts, profiles = recording_of(config, as_events(scores))
    history = score_history_of(facts, Rules.of(config.monitors[0]), profiles.values())
    found = {day: mixed_versions(history.days(FIRST_DAY, FIRST_DAY + day)) for day in range(1, days + 1)}
    return {day: warning for day, warning in found.items() if warning}


def status_of(config, events, hour):
    return replay(config, *recording_of(config, events), micros_at(hour)).monitors[0]


def warning_of(status):
    return next((notice for notice in status.warnings if notice.kind == "versions_mixed"), None)


@any_model
@pytest.mark.parametrize("when", [0, 0.001, "nightly"], ids=["same instant", "seconds later", "nightly"])
def test_a_shadow_is_found_on_its_second_day_and_the_warning_ends_three_days_after_it(every, when):
    found = warned_on(with_shadow(ward_scores(every, days=10), when, start=48, end=120), days=10)
    assert list(found)[:4] == [4, 5, 6, 7]
    assert 9 not in found
    assert {(warning.since_day, *warning.versions) for warning in found.values()} == {
        (FIRST_DAY + 2, "1", "2")
    }


@any_model
@pytest.mark.parametrize(
    "version_of",
    [
        lambda patient, hour: str(hour > 84),
        lambda patient, hour: str(92 < hour < 104),
        lambda patient, hour: str(60 < hour < 110),
        lambda patient, hour: str(patient % 2),
        lambda patient, hour: str(hour > 60 + 24 * (patient % 3)),
        lambda patient, hour: str((hour - 13) // 24),
        lambda patient, hour: "north" if patient % 2 else str((hour - 13) // 24),
        lambda patient, hour: f"run {patient} {hour}",
        lambda patient, hour: None if int(hour * 1e6) % 3 == 0 else "1",
    ],
    ids=[
        "switch-over",
        "quick rollback",
        "rollback",
        "split",
        "ward by ward",
        "daily retraining",
        "one site retrains daily",
        "an id",
        "sometimes blank",
    ],
)
def test_versions_that_take_turns_or_have_their_own_patients_are_not_mixed(every, version_of):
    assert warned_on(versioned(ward_scores(every), version_of)) == {}


@any_model
def test_a_short_overlap_across_midnight_is_not_mixed(every):
    scores = with_shadow(ward_scores(every, a_day=20), 0, start=87)
    assert warned_on([score for score in scores if score[2] == "2" or score[1] < 105]) == {}


def test_a_rollback_after_one_day_is_not_mixed_although_most_patients_had_only_just_come():
    scores = versioned(ward_scores(24, a_day=30, stay=30), lambda patient, hour: str(72 < hour < 96))
    assert warned_on(scores) == {}


def test_a_shadow_is_found_beside_a_live_model_that_names_no_version():
    events = as_events(with_shadow(ward_scores(8, days=3), 0, live=None))
    status = status_of(configured(), events, 72)
    assert warning_of(status).message.startswith("Version 2 and another of model sepsis have been scoring")


def test_a_nightly_shadow_that_skips_the_weekend_keeps_its_warning():
    scores = with_shadow(ward_scores(None, days=10), "nightly")
    found = warned_on([score for score in scores if score[2] == "1" or score[1] // 24 not in (5, 6)], days=10)
    assert list(found) == list(range(3, 11))


def test_versions_are_not_named_below_min_cell():
    events = as_events(with_shadow(ward_scores(None, days=3), 0))
    status = status_of(configured(min_cell=50), events, 72)
    assert warning_of(status).message.startswith("Two versions of model sepsis")


def test_a_version_that_is_a_patients_id_is_never_named():
    scores = [(*score, version) for score in ward_scores(8, days=3) for version in ("1", f"mrn-{score[0]}")]
    status = status_of(configured(), as_events(scores), 72)
    assert warning_of(status)
    assert "mrn-" not in status.model_dump_json()


@pytest.fixture(scope="module")
def shadowed():
    """A sound model, beside which a version with far lower risks runs in shadow from day 10 on."""
    random = np.random.default_rng(0)
    events = []
    for number, hour in enumerate(np.arange(0, 24 * 30, 0.5).tolist()):
        log_odds = random.normal(-1, 1)
        patient = f"p{number}"
        events.append(predicted(hour, expit(log_odds), patient, model_version="1"))
        if hour >= 240:
            events.append(predicted(hour, expit(log_odds - 1), patient, model_version="2"))
        if random.random() < expit(log_odds):
            events.append(outcome(hour + 12, patient))
    return events


def watching(**settings):
    chart = {"baseline": 300, "horizon": 1_000, "batch": 50, "alpha": 0.01, "sequences": 1_000}
    return configured(monitor(treatment={"codes": []}, chart=chart, **settings))


def test_an_alarm_that_a_shadow_raised_says_first_that_versions_are_mixed(shadowed):
    status = status_of(watching(), shadowed, 24 * 30)
    assert warning_of(status).message == (
        "Versions 1 and 2 of model sepsis have been scoring the same patients since 11 March 2024, so the "
        "figures are of neither. Set the monitor's `version` to the live one, and list the other under "
        "`challengers`."
    )
    alarm = status.raised_alarm
    told = "Two versions scored the same patients from 11 March 2024 on, which alone can cause an alarm."
    assert alarm.coincided[0] == status.coincided[0] == told
    assert told in alarm.summary
    for step in (alarm.next_step, status.verdict.next_step, status.verdict.check_first):
        assert step.startswith("First separate the versions")


def test_choosing_the_live_version_ends_both_the_warning_and_the_alarm(shadowed):
    config = watching(version="1", challengers=[{"name": "next", "version": "2"}])
    status = status_of(config, shadowed, 24 * 30)
    assert (warning_of(status), status.alarms) == (None, [])


def test_a_shadow_that_took_over_is_judged_only_from_the_end_of_the_mixing():
    scores = with_shadow(ward_scores(None, a_day=20, days=16), 0, start=72)
    events = as_events([score for score in scores if score[2] == "2" or score[1] < 168])
    events.append(outcome(20, "p3"))
    config = configured(monitor(treatment={"codes": []}))
    early = [event for event in events if event[1]["time"] < "2024-03-08"]
    assert status_of(config, early, 168).recovery.obstacle == "versions_mixed"
    recovery = status_of(config, events, 24 * 16).recovery
    assert (recovery.versions, recovery.since.isoformat()) == (["2"], "2024-03-08T00:00:00+00:00")
