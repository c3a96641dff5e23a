"""The calendar chart's studies run, and measure what their tables say."""

import math
from datetime import UTC

import numpy as np
import pytest

from calwatch.events.times import DAY, to_micros
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.closing import closed_episodes
from calwatch.simulation.ordinary import ROUGH, STILL, YEAR, step
from calwatch.studies.catalogue import find_study
from calwatch.studies.catalogue.calendar import delays, pages, second_page, untuned
from calwatch.studies.ordinary.adwin import adwin_pages, daily_residuals
from calwatch.studies.ordinary.sites import BASELINE, FOLLOW_UPS, PageCount, Site
from calwatch.studies.ordinary.worlds import WORLDS
from calwatch.studies.study import run_study


@pytest.mark.parametrize("name", ["pages", "delays", "second-page", "untuned"])
def test_a_study_writes_its_table_and_figure(name, tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "YEARS", 1)
    monkeypatch.setattr(pages, "YEARS_OF_A_PERIOD_CHART", 1)
    monkeypatch.setattr(
        delays, "EVERYWHERE", {"Early": delays.ChangeToTry(lambda day: step(day, 9), (0, 0.1), 1)}
    )
    monkeypatch.setattr(
        delays, "IN_ONE_UNIT", {"Unit": delays.ChangeToTry(lambda day: step(day, 99), (0, 0.1), 1)}
    )
    monkeypatch.setattr(second_page, "DISTANCES", (14,))
    monkeypatch.setattr(second_page, "BUMPS", {"Up": 9.0})
    monkeypatch.setattr(untuned, "YEARS", 1)
    monkeypatch.setattr(untuned, "WORLDS", {"Weekends": WORLDS["Weekends"]})
    report = run_study(
        find_study(f"calendar-{name}"), name, runs=1, seed=1, out=tmp_path, advance=lambda _: None
    )
    assert len(report.table.read_text().splitlines()) == len(report.rows) + 1 > 1
    assert report.figure.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("follow_up", FOLLOW_UPS)
def test_a_branch_that_is_joined_in_stretches_pages_when_one_whole_run_does(follow_up):
    hospital = Site(60, follow_up).watched(np.random.default_rng(0), STILL, 150)
    change = step(120.5, odds=3)
    hospital.pages_until(119)
    episodes = closed_episodes(hospital.patients.facts(hospital.rules, change), hospital.rules, 150 * DAY)
    alarm = RunningMonitor(hospital.rules.monitor).update(episodes).alarms[0]
    branch = hospital.branch(change)
    assert branch.next_page(120.5) == to_micros(alarm.time, UTC) / DAY
    assert branch.running.state.totals.alarms[0].statistic == alarm.statistic
    assert hospital.pages_until(150) == []


def test_a_forced_alarm_leaves_the_patients_after_its_page_as_they_were():
    quiet = Site(60, "fixed").watched(np.random.default_rng(0), STILL, 150)
    quiet.pages_until(110)
    bumped = second_page.after_a_forced_alarm(quiet, odds=4)
    differs = (bumped.patients.hazards(48) != quiet.patients.hazards(48)).any(axis=1)
    assert len(bumped.running.state.totals.alarms) == 1
    assert quiet.patients.admitted[differs][[0, -1]] == pytest.approx([111, bumped.day + 0.5], abs=0.1)


def test_adwin_is_tuned_to_the_budget_of_the_calendar_chart():
    rng = np.random.default_rng(0)
    rules = Site(10, "fixed").rules(rng)
    days = BASELINE + 5 * YEAR
    histories = (daily_residuals(ROUGH.admit(rng, 10, days, rules), rules) for _ in range(100))
    rate = PageCount.total(PageCount.between(adwin_pages(each, 10), 0, days) for each in histories).yearly()
    assert rate.low < 0.03 < rate.high


def test_a_change_that_is_never_found_counts_as_the_slowest():
    result = delays.DelaysOfARun(10, {("The slope halves", "fixed"): [5, 70, math.inf]}, {})
    (row,) = (
        row for row in delays.table([result]) if (row["Change"], row["A day"]) == ("The slope halves", 10)
    )
    assert (row["`fixed`"].value, row["Found by `fixed`"]) == (70, "0.33, 0.67")
