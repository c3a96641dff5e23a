"""After a new version or a closed alarm, a monitor says whether its model is right."""

from dataclasses import replace
from datetime import UTC, date

import numpy as np
import pytest

from calwatch.config import Config
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, from_micros, to_micros
from calwatch.findings.feed_warnings import CodesAlike, CodesNeverSeen
from calwatch.findings.holes import Hole
from calwatch.findings.waits import FeedAwaited
from calwatch.findings.warnings import ModelSilent
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.status import OwnStatus
from calwatch.monitoring.verdicts.reporting import Surroundings, full_status
from calwatch.wording.terminal import verdict_lines
from tests.monitoring.wards import HOUR, START, as_labels, assessed, config, ward, with_covariates

# This chart is still learning, so it never alarms.
LEARNING = config(chart={"baseline": 100_000})
STRICT = config(chart={"known": {}, "baseline": 0, "horizon": 1_000})
RISKS = np.array([0.05, 0.1, 0.2, 0.3])


class Course:
    """An episode an hour. Each stretch is a version, its days and its level, which may be one for each risk.

    Outcomes come as evenly as they can, so that nothing here rests on luck.
    """

    def __init__(self, *stretches):
        self.versions = [version for version, days, _ in stretches for _ in range(24 * days)]
        chances = np.concatenate([np.tile(RISKS * level, (6 * days, 1)) for _, days, level in stretches])
        outcome = np.diff(chances.cumsum(axis=0).round(), axis=0, prepend=0).ravel() > 0
        self.episodes = replace(ward(len(outcome)), risk=np.resize(RISKS, len(outcome)), outcome=outcome)

    def watch(self, monitor=LEARNING):
        self.monitor = monitor
        self.running = RunningMonitor(monitor)
        self.taken = 0
        return self

    def on_day(self, day=10_000, **around):
        self.running.update(self.episodes[self.taken : 24 * day])
        self.taken = 24 * day
        own = assessed(self.running, self.episodes[: self.taken], self.versions[: self.taken])
        # The service keeps a status as text, and a monitor as a checkpoint.
        own = OwnStatus.model_validate_json(own.model_dump_json())
        self.running = RunningMonitor.from_bytes(self.running.to_bytes(), self.monitor)
        return full_status(
            own, Surroundings(**around), Rules.of(self.monitor), Config(monitors=[self.monitor])
        )


def day_of(number):
    return from_micros(START + number * DAY)


def test_a_model_with_one_version_and_no_alarm_has_no_recovery():
    assert Course(("1", 100, 1)).watch().on_day().recovery is None


def test_a_fix_is_not_yet_known_and_then_right_by_the_time_that_was_foretold():
    course = Course(("1", 20, 1), ("1", 30, 2.5), ("2", 120, 1)).watch(STRICT)
    assert course.on_day(50).recovery is None
    early = course.on_day(70)
    assert (early.state, early.recovery.verdict, early.recovery.since) == (
        "alarmed",
        "not_yet_known",
        day_of(50),
    )
    assert "can be closed" not in early.verdict.next_step
    known_on = (early.recovery.known_by - day_of(0).date()).days

    status = course.on_day(known_on)
    assert status.recovery.sentence.startswith(
        "Version 2 is now right: 1.00 times the predicted cases since 20 Feb"
    )
    assert (status.recovery.level, status.recovery.known_by) == (status.by_version[1].level, None)
    assert (
        status.verdict.next_step == "The alarm can be closed: run `calwatch restart ward --from 2024-02-21`."
    )
    assert list(verdict_lines(status))[1] == status.recovery.sentence


def test_closing_the_alarm_keeps_the_proof_of_its_fix():
    course = Course(("1", 30, 2.5), ("2", 100, 1)).watch(STRICT)
    proof = course.on_day(120).recovery
    course.running.restart(None)
    assert course.on_day(120).recovery == proof
    assert (course.on_day().recovery.verdict, proof.verdict) == ("right", "right")


@pytest.mark.parametrize("level", [1.6, 0.6])
def test_a_version_that_mends_nothing_is_still_wrong(level):
    status = Course(("1", 30, 2.5), ("2", 100, level)).watch(STRICT).on_day()
    assert status.recovery.sentence.startswith("Version 2 is still wrong: ")
    assert status.recovery.level.ratio == pytest.approx(level, abs=0.01)
    assert "can be closed" not in status.verdict.next_step


@pytest.mark.parametrize("close", [RunningMonitor.dismiss, lambda running: running.restart(None)])
def test_only_the_episodes_after_a_closed_alarm_are_judged(close):
    course = Course((None, 30, 2.5), (None, 100, 1)).watch(STRICT)
    assert course.on_day(30).state == "alarmed"
    close(course.running)
    at_once = course.on_day(30).recovery
    assert (at_once.verdict, at_once.after, at_once.level) == ("not_yet_known", "closed_alarm", None)
    assert at_once.known_by > date(2024, 3, 1)
    recovery = course.on_day().recovery
    assert (recovery.verdict, recovery.level.episodes) == ("right", 2_400)


def test_a_warning_that_counts_the_patients_before_a_dismissal_is_explained_beside_the_proof():
    course = Course((None, 90, 3), (None, 90, 1)).watch(STRICT)
    course.on_day(90)
    course.running.dismiss()
    status = course.on_day()
    assert (status.verdict.kind, status.recovery.verdict) == ("miscalibrated", "right")
    assert status.recovery.sentence.endswith("counts earlier patients too.")


def test_a_restart_after_a_version_that_was_wrong_begins_the_count_again():
    course = Course(("1", 30, 1), ("2", 40, 2), ("2", 100, 1)).watch()
    assert course.on_day(70).recovery.sentence.startswith("Version 2 is wrong: 2.0 times")
    course.running.restart(None)
    recovery = course.on_day().recovery
    assert (recovery.verdict, recovery.since) == ("right", day_of(70))


def test_a_new_alarm_ends_the_question():
    course = Course(("1", 10, 1), ("2", 10, 1), ("2", 20, 3)).watch(STRICT)
    assert course.on_day(20).recovery.versions == ["2"]
    status = course.on_day()
    assert (status.state, status.recovery) == ("alarmed", None)


def test_the_alarms_subgroup_must_be_right_too():
    monitor = config(
        covariates=["unit"],
        subgroups=[{"name": "icu", "where": {"unit": "icu"}}],
        chart={"known": {}, "baseline": 0, "horizon": 2_000},
    )
    course = Course(("1", 60, 1), ("2", 200, 1))
    is_icu = np.arange(len(course.episodes)) // 4 % 10 == 0
    episodes = with_covariates(course.episodes, unit=np.where(is_icu, "icu", "ward").tolist())
    is_extra = is_icu & (episodes.risk == RISKS[1])
    course.episodes = replace(episodes, outcome=episodes.outcome | is_extra)
    status = course.watch(monitor).on_day()
    assert status.raised_alarm.subgroup == "icu"
    assert status.recovery.sentence.startswith("Version 2 is still wrong in the subgroup icu: ")


def test_a_slope_that_is_surely_off_is_wrong_although_the_total_is_right():
    flat = (0.75 * RISKS.mean() + 0.25 * RISKS) / RISKS
    recovery = Course(("1", 10, 1), ("2", 120, flat)).watch().on_day().recovery
    assert recovery.level.ratio == pytest.approx(1, abs=0.01)
    assert recovery.verdict == "still_wrong"
    assert "times" not in recovery.sentence


@pytest.fixture(scope="module")
def proven():
    course = Course(("1", 10, 1), ("2", 100, 1)).watch()
    assert course.on_day().recovery.verdict == "right"
    return course


@pytest.mark.parametrize(
    "around",
    [
        {"scores_ended": 19_800},
        {"waits": [FeedAwaited("outcomes", START)]},
        {"score_warnings": [ModelSilent(since_day=19_800, usual_scores_per_day=24)]},
        {"other_warnings": [CodesAlike(kind="unmatched_outcome_codes", feed="outcomes", codes=["died"])]},
    ],
)
def test_missing_data_never_read_as_right(proven, around):
    recovery = proven.on_day(**around).recovery
    assert (recovery.verdict, recovery.obstacle, recovery.known_by) == ("not_yet_known", "missing_data", None)


def test_outcomes_that_were_lost_in_a_hole_do_not_make_a_wrong_version_right():
    course = Course(("1", 10, 1), ("2", 60, 0.2), ("2", 60, 1.8)).watch()
    assert course.on_day().recovery.level.ratio == pytest.approx(1, abs=0.01)
    found = START + 72 * DAY
    course.running.state.totals.holes = [Hole("outcomes", "rejected", START + 10 * DAY, found, found)]
    recovery = course.on_day().recovery
    assert (recovery.verdict, recovery.obstacle) == ("not_yet_known", "missing_data")


def test_a_rare_code_that_has_not_come_does_not_stand_in_the_way():
    monitor = config(treatment={"codes": ["drug", "rare"], "window": "6h"}, chart={"baseline": 100_000})
    never_seen = CodesNeverSeen(
        kind="unmatched_treatment_codes",
        feed="treatments",
        codes=["rare"],
        seen_instead=[],
        is_feed_empty=False,
    )
    status = Course(("1", 10, 1), ("2", 100, 1)).watch(monitor).on_day(other_warnings=[never_seen])
    assert status.recovery.verdict == "right"


def test_a_blind_spot_never_reads_as_right():
    course = Course(("1", 10, 1), ("2", 200, 1))
    is_high = np.arange(len(course.episodes)) % 4 == 3
    fate = np.where(is_high, Fate.treated, Fate.monitored).astype(np.uint8)
    course.episodes = replace(course.episodes, fate=fate, risk=np.where(is_high, 0.8, course.episodes.risk))
    assert course.watch().on_day().recovery.obstacle == "blind_spot"


def test_an_answer_outlasts_a_level_that_strays_a_little():
    course = Course(("1", 10, 1), ("2", 80, 1), ("2", 80, 1.35)).watch()
    assert [course.on_day(day).recovery.verdict for day in (90, 130, 170)] == ["right"] * 3


def test_an_answer_is_shown_for_a_year():
    course = Course(("1", 10, 1), ("2", 380, 1)).watch()
    assert course.on_day(370).recovery.verdict == "right"
    assert course.on_day().recovery is None


def test_a_model_that_is_retrained_daily_is_judged_only_after_an_alarm_and_then_as_one():
    levels = [1] * 20 + [2.5] * 10 + [1] * 200
    course = Course(*((f"day {day}", 1, level) for day, level in enumerate(levels))).watch(STRICT)
    assert course.on_day(20).recovery is None
    status = course.on_day()
    assert status.recovery.sentence.startswith("The retrained model is now right: ")
    assert 0 < to_micros(status.recovery.since, UTC) - to_micros(status.raised_alarm.time, UTC) <= 24 * HOUR


def test_a_rollback_is_judged_from_when_the_old_version_came_back():
    recovery = Course(("1", 20, 1), ("2", 20, 2), ("1", 20, 1)).watch().on_day().recovery
    assert (recovery.versions, recovery.since, recovery.level.episodes) == (["1"], day_of(40), 480)


def test_versions_that_were_side_by_side_from_the_start_are_not_new():
    course = Course((None, 60, 1))
    course.versions = ["north", "south"] * 720
    assert course.watch().on_day().recovery is None


def test_an_alarm_cannot_be_closed_while_the_old_version_still_scores_patients():
    course = Course(("1", 30, 2.5), ("2", 200, 1))
    course.versions[720:] = (["2"] * 80 + ["1"] * 20) * 48
    status = course.watch(STRICT).on_day()
    assert (status.recovery.verdict, status.recovery.level.episodes) == ("right", 3_840)
    assert "can be closed" not in status.verdict.next_step


def test_labels_have_no_level_and_so_no_recovery():
    course = Course(("1", 30, 1), ("2", 30, 1))
    course.episodes = as_labels(replace(course.episodes, risk=2 * course.episodes.risk))
    assert course.watch().on_day().recovery is None
