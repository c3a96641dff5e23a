"""A model that rescores its patients, many of whom are treated after a later score."""

from datetime import UTC

import pytest
from scipy.special import expit, logit

from calwatch.events.times import to_micros
from calwatch.simulation import hospital
from tests.ward import configured, recording_of, replay


def recovery_after(added_log_odds, since):
    events = list(hospital.events(6_000, pathways=hospital.PATHWAYS[:1]))
    for feed, record in events:
        if feed == "predictions":
            is_new = record["time"] >= since
            record["model_version"] = "2" if is_new else "1"
            record["risk"] = expit(logit(record["risk"]) + added_log_odds * is_new)
    config = configured(hospital.monitors()[0] | {"chart": {"batch": "7d"}})
    status = replay(config, *recording_of(config, events), to_micros(hospital.LAST_ADMISSION, UTC))
    return status.monitors[0].recovery


def test_a_right_version_blames_treatment_and_not_the_volume_for_the_lack_of_proof():
    recovery = recovery_after(0.75, "2025-03-01")
    assert recovery.level.ratio == pytest.approx(1, abs=0.15)
    assert (recovery.verdict, recovery.obstacle, recovery.known_by) == (
        "not_yet_known",
        "later_treatment",
        None,
    )
    assert f"may be from {recovery.level.low:.2f} to {recovery.level.high:.2f}" in recovery.sentence


def test_a_version_that_mends_nothing_is_still_called_wrong():
    assert recovery_after(0, "2025-06-01").verdict == "still_wrong"
