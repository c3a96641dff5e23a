"""Continuous follow-up from simulated events to the alarm, and the warning that asks for it."""

from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest
from scipy.special import expit

from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, to_micros
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.charting import charting_of
from calwatch.monitoring.closing import closed_episodes, closed_status
from calwatch.simulation.alarms import admissions
from calwatch.simulation.stays import RescoredWard, Stays, scored_once
from calwatch.wording.phrases import Subject
from calwatch.wording.warnings import warning_in_words
from tests.ward import HOUR, configured, followed, monitor

DAYS, CHANGE = 240, 150
CHART = {"baseline": "60d", "horizon": "180d", "batch": "5d", "alpha": 0.01, "sequences": 2000}
SITES = {"subgroups": [{"name": "east", "where": {"site": "east"}}], "covariates": ["age"]}


def ward_facts(settings, ratio=1.0, only_east=False, count=6000, **keys):
    """The ward's facts, the monitor's rules, and a time by which all has closed."""
    rng, (config,) = np.random.default_rng(0), configured(settings).monitors
    admitted, east = admissions(rng, count, DAYS), np.arange(count) % 4 == 0
    changed = (admitted > CHANGE * DAY) & (east | (not only_east))
    simulated = RescoredWard(**{"level": -6 + np.log(ratio) * changed, "noise": 0.6, "every": 4} | keys)
    facts = simulated.admit(rng, count).facts(admitted, Rules.of(config))
    texts = [f'{{"age":{50 + n % 37},"site":"{"east" if east[n] else "west"}"}}' for n in range(count)]
    facts = replace(facts, covariates=np.array(texts, object)[facts.patient - 1])
    return facts, Rules.of(config), (DAYS + 1) * DAY


def ward(settings, **keys):
    """The monitor and all that the join gives it."""
    facts, rules, now = ward_facts(settings, **keys)
    return rules.monitor, closed_episodes(facts, rules, now)


def run(config, episodes):
    running = RunningMonitor(config)
    return running, running.update(episodes)


def day(time):
    return to_micros(time, UTC) / DAY


def test_a_raised_hazard_pages_at_the_end_of_a_batch_with_its_size_and_its_start():
    _, progress = run(*ward(followed(chart=CHART), ratio=2.5))
    status = closed_status(*ward_facts(followed(chart=CHART), ratio=2.5))
    (alarm,) = status.alarms
    assert CHANGE < day(alarm.time) <= CHANGE + 20
    assert day(alarm.change_time) == pytest.approx(CHANGE, abs=6)
    assert alarm.observed / alarm.expected == pytest.approx(2.3, abs=0.7)
    assert alarm.verdict.startswith("Under-predicts sepsis: ")
    assert sorted({day(point.time) for point in progress.points}) == list(range(65, 245, 5))
    assert (status.baseline.days, status.horizon.days) == (60, 180)
    assert progress.points[-1].n == status.episodes["monitored"]


def test_nothing_depends_on_how_batches_are_split_or_on_saving_between_them():
    config, episodes = ward(followed(chart=CHART | {"horizon": "60d"}, **SITES), ratio=2.5, count=3000)
    whole, progress = run(config, episodes)
    running, points = RunningMonitor(config), []
    for batch in charting_of(config).in_parts(episodes, 1):
        running = RunningMonitor.from_bytes(running.to_bytes(), config)
        points += running.update(batch).points
    assert (points, running.status()) == (progress.points, whole.status())
    assert [period.ended for period in whole.status().periods] == ["quiet"]
    assert progress.alarms


def test_a_monitors_size_does_not_grow_with_the_number_of_scores():
    seldom, often = (len(run(*ward(followed(chart=CHART), every=hours))[0].to_bytes()) for hours in (24, 1))
    assert often == pytest.approx(seldom, rel=0.1)


def test_a_change_in_one_subgroup_is_put_down_to_it():
    _, progress = run(*ward(followed(chart=CHART, **SITES), ratio=4, only_east=True))
    assert [alarm.subgroup for alarm in progress.alarms] == ["east"]


@pytest.mark.parametrize(
    ("chart", "ratio", "alarms"),
    [
        ({"tolerance": 2}, 1.8, 0),
        ({"tolerance": 1.3}, 4, 1),
        ({}, 1.8, 1),
        ({"direction": "over_prediction"}, 2.5, 0),
        ({"direction": "over_prediction"}, 0.3, 1),
        ({"direction": "under_prediction"}, 2.5, 1),
        ({"method": "score", "estimator": "mle", "norm": "l2"}, 2.5, 1),
        ({"seasonal": True}, 3, 1),
    ],
)
def test_the_settings_of_the_chart_carry_over(chart, ratio, alarms):
    _, progress = run(*ward(followed(chart=CHART | chart), ratio=ratio))
    assert [alarm.kind for alarm in progress.alarms] == ["calibration"] * alarms


def test_a_restart_in_the_past_charts_what_a_new_monitor_would():
    config, episodes = ward(followed(chart=CHART | {"baseline": "30d"}), ratio=2.5)
    running, _ = run(config, episodes)
    again = running.restart(160 * DAY + 1).points
    fresh = run(config, episodes[episodes.time > 160 * DAY])[1].points
    assert [(p.time, p.statistic) for p in again] == [(p.time, p.statistic) for p in fresh] != []
    assert running.status().state == "monitoring"


def test_days_with_nobody_at_risk_pass_without_points_and_without_an_alarm():
    config, episodes = ward(followed(chart=CHART))
    running, progress = run(config, episodes[(episodes.time <= 100 * DAY) | (episodes.time > 200 * DAY)])
    assert {day(point.time) for point in progress.points} == {*range(65, 105, 5), *range(205, 245, 5)}
    assert (progress.alarms, running.status().period) == ([], 2)


def test_a_baseline_runs_on_until_it_has_outcomes_enough():
    running, progress = run(*ward(followed(chart=CHART), level=-13))
    assert (progress.points, running.status().waiting) == (
        [],
        "the baseline has fewer than 10 positive outcomes",
    )


def test_a_band_in_which_every_alert_is_acted_on_is_a_blind_spot():
    def blind(trust):
        status = closed_status(*ward_facts(followed(chart=CHART), trust=trust, threshold=0.5, count=12_000))
        return [band.name for band in status.bands if band.blind]

    # The threshold is a score of 10.3%.
    assert (blind(0.02), blind(0.95)) == ([], ["10-20%", "20-40%"])


def test_a_long_window_shows_no_blind_spot_before_the_untreated_have_reached_its_end():
    rng, (config,) = np.random.default_rng(0), configured(followed(outcome={"window": "365d"})).monitors
    stays = scored_once(rng, np.full(3000, 0.03), np.where(rng.random(3000) < 0.4, 0, np.inf), 365 * 24)
    facts = stays.facts(admissions(rng, 3000, 30), Rules.of(config))
    for days in (3, 30):
        (band,) = closed_status(facts, Rules.of(config), days * DAY).bands
        assert not band.blind
    assert band.share_treated == pytest.approx(0.4, abs=0.1)


@pytest.mark.parametrize(
    "reported",
    [
        lambda facts: {"value": (facts.value > 0.1) * 1.0, "is_label": np.ones(len(facts), bool)},
        lambda facts: {"value": np.full(len(facts), 0.1)},
        lambda facts: {"value": np.select([facts.value < 0.06, facts.value > 0.2], [0, 1], facts.value)},
        lambda facts: {"time": facts.time // DAY * DAY},
    ],
    ids=["labels", "one score for all", "scores of 0 and 1", "dates alone"],
)
def test_coarse_scores_and_times_still_show_a_change(reported):
    rng, (config,) = np.random.default_rng(0), configured(followed(chart=CHART)).monitors
    admitted = admissions(rng, 6000, DAYS)
    stays = RescoredWard(-6 + np.log(3) * (admitted > CHANGE * DAY), every=6).admit(rng, 6000)
    facts = stays.facts(admitted, Rules.of(config))
    coarse = replace(facts, **reported(facts))
    coarse.value[facts.code != Rules.of(config).model] = 1
    status = closed_status(coarse, Rules.of(config), (DAYS + 1) * DAY)
    assert [CHANGE < day(alarm.time) <= CHANGE + 20 for alarm in status.alarms] == [True]
    comparison = status.comparison
    assert comparison.after.curve[-1].rate > comparison.before.curve[-1].rate


def test_a_burst_of_onsets_on_one_date_is_set_against_that_days_time_at_risk():
    chart = {"baseline": "60d", "horizon": "40d", "batch": "1d", "alpha": 0.02, "sequences": 4000}
    rng, (config,) = (
        np.random.default_rng(0),
        configured(followed(outcome={"window": "30d"}, chart=chart)).monitors,
    )
    admitted = np.arange(3000) // 30 * DAY
    stays = scored_once(rng, rng.uniform(0.05, 0.3, 3000), np.full(3000, np.inf), 720)
    onset = np.ceil(stays.onset / 24) * 24
    onset[2100:2160] = (80 * DAY - admitted[2100:2160]) / HOUR
    facts = replace(stays, onset=onset).facts(admitted, Rules.of(config))
    (alarm,) = run(config, closed_episodes(facts, Rules.of(config), 81 * DAY))[1].alarms
    assert (alarm.kind, day(alarm.time)) == ("calibration", 80)
    assert 79 < day(alarm.change_time) < 79.1
    assert alarm.days_at_risk > 600 and alarm.observed > 50 and 3 < alarm.expected < 8


def fixed_ward(treated, first_onset, **outcome):
    """Scored once, with the hazard tripled for the last third."""
    chart = {"baseline": 500, "horizon": 2000, "batch": 100, "sequences": 500, "alpha": 0.05}
    rng, (config,) = np.random.default_rng(0), configured(monitor(outcome=outcome, chart=chart)).monitors
    risk, never = expit(rng.normal(-2, 1, 2500)), np.full(2500, np.inf)
    occurs = rng.random(2500) < risk * np.where(np.arange(2500) > 1700, 3, 1)
    onset = np.where(occurs, rng.uniform(first_onset, 48, 2500), never)
    dose = np.where(rng.random(2500) < 0.2, rng.uniform(*treated, 2500), never)
    stays = Stays(np.arange(2500), np.zeros(2500), risk, dose, onset, never)
    facts = stays.facts(admissions(rng, 2500, 100), Rules.of(config))
    running, progress = run(config, closed_episodes(facts, Rules.of(config), 200 * DAY))
    found = [each for each in running.status().findings if each.kind == "treatment_timing"]
    warnings = [warning_in_words(each, Subject(config)) for each in found]
    assert ("treatment_timing" in progress.alarms[0].summary) == bool(warnings)
    return warnings


def test_onsets_inside_the_treatment_window_are_warned_of_unless_there_is_a_landmark():
    (message,) = fixed_ward(treated=(0, 6), first_onset=0)
    assert "outcomes began inside treatment.window" in message
    assert message.endswith("follow_up: continuous and remove treatment.window, or set outcome.starts: 6h.")
    assert fixed_ward(treated=(0, 6), first_onset=0, starts="6h") == []
    assert fixed_ward(treated=(0, 6), first_onset=6) == []


def test_treatment_after_its_window_is_warned_of_and_no_landmark_is_offered():
    (message,) = fixed_ward(treated=(0, 40), first_onset=6)
    assert "were treated after treatment.window" in message
    assert "outcome.starts" not in message
