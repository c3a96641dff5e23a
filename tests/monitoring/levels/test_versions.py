"""One version's errors are not laid on another."""

from dataclasses import replace

import numpy as np
import pytest

from tests.monitoring.wards import config, ward, worded

# The chart is still learning, so only the levels speak.
LEARNING = config(threshold=0.08, chart={"baseline": 100_000})


def scored(*stretches):
    """Each stretch is a version, its episodes and its level. Outcomes come evenly, to one in five.

    The risks are a tenth and three tenths in turn, over the level, so that they rank patients rightly.
    """
    versions = [version for version, count, _ in stretches for _ in range(count)]
    risk = np.concatenate([np.resize([0.1, 0.3], count) / level for _, count, level in stretches])
    outcome = np.isin(np.arange(len(risk)) % 20, (3, 8, 13, 19))
    return replace(ward(len(risk)), risk=risk, outcome=outcome), versions


def test_a_model_that_has_been_fixed_no_longer_reads_as_failing_and_its_old_version_keeps_a_row():
    episodes, versions = scored(("1", 2_000, 2), ("2", 500, 1))
    assert worded(LEARNING, episodes).verdict.kind == "miscalibrated"
    status = worded(LEARNING, episodes, versions)
    whole = status.levels[0].whole
    assert (status.verdict.kind, whole.versions, whole.episodes, whole.ratio) == ("baseline", ["2"], 500, 1)
    assert [(row.version, row.in_use, row.level.ratio) for row in status.by_version] == [
        ("1", False, 2),
        ("2", True, 1),
    ]
    assert [(row.versions, row.episodes, row.flag_rate.value) for row in status.measures] == [(["2"], 500, 1)]


def test_a_sound_version_does_not_hide_the_error_of_the_next_and_the_verdict_names_that():
    verdict = worded(LEARNING, *scored(("1", 4_000, 1), ("2", 500, 2))).verdict
    assert verdict.sentence == (
        "Under-predicts death: 2.0 times the predicted cases, about 48 extra "
        "from 15 June 2024 to 5 July 2024, under version 2."
    )


def test_a_quiet_verdict_says_which_version_it_is_about():
    verdict = worded(config(), *scored(("1", 400, 1), ("2", 300, 1))).verdict
    assert verdict.sentence.endswith("1.00 times the predicted cases since 17 January 2024, under version 2.")


@pytest.mark.parametrize(("old_level", "new_episodes"), [(2, 40), (1.5, 100)])
def test_a_new_version_is_not_taken_for_a_fix_until_its_cases_can_tell(old_level, new_episodes):
    verdict = worded(LEARNING, *scored(("1", 3_000, old_level), ("2", new_episodes, 1))).verdict
    assert verdict.kind == "miscalibrated"
    assert verdict.sentence.endswith("under versions 1 and 2.")


def test_a_third_version_does_not_bring_back_the_error_that_the_second_fixed():
    status = worded(LEARNING, *scored(("1", 3_000, 2), ("2", 500, 1), ("3", 20, 1)))
    assert (status.verdict.kind, status.levels[0].whole.versions) == ("baseline", ["2", "3"])


def test_a_model_that_is_retrained_every_day_is_still_found_wrong():
    status = worded(LEARNING, *scored(*((f"day {day}", 20, 1.6) for day in range(125))))
    assert (status.verdict.kind, status.levels[0].whole.episodes) == ("miscalibrated", 2_500)
    assert len(status.by_version) == 20


def test_versions_that_are_in_use_side_by_side_are_both_judged():
    status = worded(LEARNING, *scored(*[("north", 20, 4), ("south", 20, 1)] * 120))
    assert (status.verdict.kind, status.levels[0].whole.versions) == ("miscalibrated", ["north", "south"])


def test_episodes_that_name_no_version_as_before_an_upgrade_do_not_look_like_another_model():
    status = worded(LEARNING, *scored((None, 1_000, 1), ("1", 500, 1), (None, 500, 1)))
    assert (status.levels[0].whole.episodes, status.by_version) == (2_000, [])


def test_a_stray_version_is_never_named_since_it_could_be_an_identifier():
    status = worded(LEARNING, *scored(("1", 500, 1), ("2", 500, 1), ("patient 17", 2, 1)))
    assert [row.version for row in status.by_version] == ["1", "2"]
    assert "patient 17" not in status.model_dump_json()


def test_a_fix_leaves_an_alarm_raised_and_as_large_as_it_had_grown():
    episodes, versions = scored(("1", 400, 1), ("1", 1_000, 2.5), ("2", 1_000, 1))
    monitor = config(chart={"known": {}, "baseline": 0, "horizon": 1_000})
    at_the_fix = worded(monitor, episodes[:1_400], versions[:1_400]).verdict
    status = worded(monitor, episodes, versions)
    assert (status.state, status.verdict.kind, status.verdict.extra) == ("alarmed", "alarm", at_the_fix.extra)
    assert status.verdict.sentence.endswith(" to 28 February 2024, under version 1, counting from the alarm.")
    assert "no longer show it" not in status.verdict.next_step
    assert status.recovery.level == status.by_version[1].level
    assert status.comparison.after.end == status.levels[0].after.end < status.by_version[1].start
    assert status.warnings == []


@pytest.mark.parametrize(
    ("before", "after", "advice"),
    [(2, 1, "It is nearer to right"), (1, 2, "withdraw"), (2, 0.5, "withdraw")],
)
def test_an_alarm_that_a_fix_raised_does_not_advise_withdrawing_the_model(before, after, advice):
    episodes, versions = scored(("1", 1_000, before), ("2", 1_000, after))
    # The scores stay as they were. The outcomes move, and come evenly among the patients of each score.
    risk = np.tile([0.05, 0.1, 0.15, 0.2], (500, 1))
    due = (risk * np.repeat([before, after], 250)[:, None]).cumsum(axis=0).round()
    episodes = replace(episodes, risk=risk.ravel(), outcome=np.diff(due, axis=0, prepend=0).ravel() > 0)
    verdict = worded(config(chart={"baseline": 800, "horizon": 1_200}), episodes, versions).verdict
    assert verdict.kind == "alarm"
    assert advice in verdict.next_step
