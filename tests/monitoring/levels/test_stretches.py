"""Which patients and dates a status speaks of."""

from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest

from calwatch.episodes.fates import Fate
from calwatch.events.times import from_micros
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.levels.assessment import errors_since
from calwatch.review import Figures
from tests.monitoring.clinics import after, visits, watching
from tests.monitoring.wards import HOUR, START, assessed, config, results_of, ward, with_covariates, worded
from tests.ward import predicted

# A chart that is too wary to alarm, so that only the levels can find an error.
WARY = {"baseline": 200, "horizon": 600, "batch": 300, "alpha": 0.002, "sequences": 2_500}


def test_the_figures_cover_every_episode_through_rollovers_and_name_their_dates():
    episodes = ward(3_000, treated=0.2)
    status = worded(config(threshold=0.3, chart=WARY), episodes)
    (levels,), (before, since) = status.levels, status.measures
    assert [period.ended for period in status.periods] == ["quiet"] * 3
    assert levels.before.episodes + levels.after.episodes == status.episodes["monitored"]
    assert (levels.whole.observed, levels.whole.predicted) == (status.positives, status.predicted)
    assert before.episodes + since.episodes == 3_000
    flagged = before.flag_rate.value * before.episodes + since.flag_rate.value * since.episodes
    assert flagged == pytest.approx(np.sum(episodes.risk >= 0.3), abs=0.5)
    assert (before.start, since.end) == (from_micros(START), from_micros(episodes.time[-1]))
    assert (levels.whole.start, levels.whole.end) == (before.start, since.end)
    assert status.verdict.sentence.endswith("since 1 January 2024.")


def test_a_status_and_a_review_give_one_value_for_each_quantity():
    episodes, monitor = ward(1_500, treated=0.3), config(threshold=0.3, subgroup_by=["unit"], chart=WARY)
    status, results = worded(monitor, episodes), results_of(episodes)
    levels = next(group for group in status.levels if group.subgroup == "unit: icu")
    measures = next(row for row in status.measures if (row.subgroup, row.side) == ("unit: icu", "after"))
    is_wanted = results.rows.covariate("unit").among(["icu"])
    is_wanted &= np.array([from_micros(time) >= measures.start for time in episodes.time])
    row = Figures(results, monitor, UTC, 10).of(is_wanted)
    assert (levels.after.observed, levels.after.predicted) == (row.observed, row.predicted)
    assert (levels.after.low, levels.after.high) == (row.level.low, row.level.high)
    for name in ("flag_rate", "ppv", "sensitivity", "specificity", "net_benefit", "auc"):
        assert getattr(measures, name) == getattr(row, name) is not None


def test_long_after_an_alarm_has_stopped_the_chart_the_verdict_the_table_and_the_plot_are_of_one_span():
    episodes = ward(4_000, change=500)
    status = worded(config(), episodes)
    (alarm,), (size,), (levels,), plotted = (
        status.alarms,
        status.alarm_sizes,
        status.levels,
        status.comparison,
    )
    assert "only counted" in status.waiting
    assert levels.before.episodes + levels.after.episodes == 4_000
    assert (levels.after.start, levels.after.end) == (alarm.change_time, status.time)
    for name in ("start", "end", "episodes", "observed", "predicted"):
        assert getattr(plotted.after, name) == getattr(levels.after, name)
    assert sum(point.episodes for point in plotted.after.curve) == levels.after.episodes
    assert status.verdict.extra == round(levels.after_alarm.observed - levels.after_alarm.predicted, 1)
    assert (size.level, size.extra, size.sentence) == (
        levels.after_alarm,
        status.verdict.extra,
        status.verdict.sentence,
    )


def test_the_figures_begin_anew_at_a_restart_and_its_check_reaches_as_far_back_as_the_results():
    episodes, watch = ward(2_500, change=500), RunningMonitor(config())
    watch.update(episodes[:2_000])
    (error,) = errors_since(watch.state, results_of(episodes[:2_000]), START + 600 * HOUR, UTC, 10)
    assert error.observed == episodes.outcome[600:2_000].sum()
    watch.restart(None)
    assert assessed(watch, episodes[:2_000]).levels == []
    watch.update(episodes[2_000:])
    whole = assessed(watch, episodes).levels[0].whole
    assert (whole.start, whole.episodes) == (from_micros(episodes.time[2_000]), 500)


def test_every_value_with_patients_has_its_figures_though_the_baseline_had_none_of_it():
    races = ["white", "black"] * 200 + ["white", "hispanic", "asian", "black"] * 300 + ["rare"] * 3
    episodes = with_covariates(ward(len(races)), race=races)
    status = worded(config(threshold=0.3, subgroup_by=["race"], chart=WARY), episodes)
    assert [group.name for group in status.subgroups] == ["race: black", "race: white"]
    counts = {group.subgroup: group.whole.episodes for group in status.levels[1:]}
    assert counts == {"race: asian": 300, "race: black": 500, "race: hispanic": 300, "race: white": 500}
    assert {row.subgroup for row in status.measures if row.auc} == {None, *counts}
    assert status.unlisted_groups == 1


def test_a_group_is_named_as_its_feed_spells_it_and_its_alarm_is_still_sized_by_its_own_patients():
    def worse_for_one(visit):
        race = ("White", "Asian", "Black")[visit.fields["covariates"]["surgeon"] % 3]
        truth = min(visit.truth * (5 if race == "Asian" and visit.day > 45 else 1), 1)
        return visit._replace(truth=truth, fields={"covariates": {"race": race}})

    status = after(100, visits(100, spoil=worse_for_one), watching(subgroup_by=["race"]))
    levels = {group["subgroup"]: group for group in status["levels"]}
    assert list(levels) == [None, "race: Asian", "race: Black", "race: White"]
    assert [alarm["subgroup"] for alarm in status["alarms"]] == ["race: asian"]
    assert "in the subgroup race: Asian: " in status["verdict"]["sentence"]
    assert status["alarm_sizes"][0]["level"] == levels["race: Asian"]["after_alarm"]


def test_an_episode_is_flagged_if_any_of_its_scores_reaches_the_threshold():
    events = [predicted(hour, 0.1, str(hour), model="sepsis") for hour in range(100)]
    events += [predicted(hour + 3, 0.5, str(hour), model="sepsis") for hour in range(35)]
    (measures,) = after(20, events, watching(threshold=0.3))["measures"]
    assert (measures["episodes"], measures["flag_rate"]["value"]) == (100, 0.35)


def test_no_figure_that_counts_the_treated_rests_on_a_stretch_that_lacks_some_of_them():
    episodes, watch = ward(900, treated=0.3), RunningMonitor(config(threshold=0.3, chart={"baseline": 900}))
    watch.update(episodes)
    has_row = (episodes.fate == Fate.monitored) | (np.arange(900) >= 400)
    kept = replace(results_of(episodes[has_row]), whole_from=START + 400 * HOUR)
    figures = watch.assess(kept)
    assert figures.levels[0].whole.episodes == watch.status().episodes["monitored"]
    assert [(row.start, row.episodes) for row in figures.measures] == [(from_micros(kept.whole_from), 500)]
