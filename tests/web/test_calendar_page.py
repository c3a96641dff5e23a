"""What the pages say and draw of a calendar chart, and of a fleet's budget."""

from datetime import UTC
from functools import cache

import numpy as np

from calwatch.config import Config
from calwatch.events.status import Status
from calwatch.events.times import DAY
from calwatch.monitoring.closing import closed_episodes
from calwatch.simulation.ordinary import MILD, step, watching
from calwatch.web.figures import control_charts
from calwatch.web.report import render_overview, render_report
from calwatch.wording.patients.stretches import stretches_of
from tests.web.scenes import health, hospital, watched

DAYS = 1_250


@cache
def years(restart_on=None, odds=3):
    """A monitor whose odds triple for a while in its first year, and fall to a third in its third."""
    rules = watching("fixed", {"false_pages": 0.02, "batch": "5d", "sequences": 300})
    patients = MILD.admit(np.random.default_rng(0), 30, DAYS, rules)
    facts = patients.facts(rules, step(380, odds, until=450), step(1_000, 1 / odds))
    episodes = closed_episodes(facts, rules, DAYS * DAY)
    cut = int(episodes.time.searchsorted(restart_on * DAY)) if restart_on else None
    stretches = [episodes[:cut], episodes[cut:]] if cut else [episodes]
    return watched(rules.monitor, *stretches), Config(monitors=[rules.monitor])


def report(tab, monitor, config):
    tab.set_content(render_report(Status(monitors=[monitor]), config))
    return tab


def test_one_plot_shows_every_alarm_of_several_years_and_names_only_the_latest(tab):
    monitor, config = years()
    assert len({alarm.period for alarm in monitor.alarms}) == len(monitor.alarms) == 2
    chart = report(tab, monitor, config).locator(".control")
    assert chart.count() == 1
    assert chart.locator(".mark.alarm").count() == chart.locator("rect.since").count() == 2
    assert chart.locator("text.note").all_text_contents() == ["Estimated change", "Alarm"]
    assert chart.locator("path.statistic").get_attribute("d").count("M") == 1
    assert "starts afresh" in chart.inner_text()
    assert "with no triangle" in chart.inner_text(), "the odds' return passed the limit, and paged nobody"


def test_the_line_breaks_where_a_restart_took_a_new_baseline():
    ((_, (chart,)),) = control_charts(years(restart_on=600)[0], UTC, runs_on=True)
    assert chart.statistic.count("M") == chart.limit.count("M") == 2


def test_periods_of_a_period_chart_keep_their_own_plots_after_a_restart_onto_the_calendar_chart():
    monitor = hospital()[0].monitors[1]
    assert control_charts(monitor, UTC, runs_on=True) == control_charts(monitor, UTC)


def test_the_report_gives_a_calendar_chart_its_budget_and_its_wander_and_no_alpha(tab):
    text = " ".join(report(tab, *years()).locator("main").text_content().split())
    assert "no more than 0.02 needless pages a year, or about one in 50 years" in text
    assert "A swing with the seasons. Odds that wander by about a tenth" in text
    assert "Period 4: 60 of 365 days." in text
    for of_a_period_chart in ("alpha", "chance of an alarm", "next baseline"):
        assert of_a_period_chart not in text


def test_quiet_years_do_not_become_the_baseline_of_a_calendar_chart():
    monitor, _ = years(odds=1)
    assert [period.ended for period in monitor.periods] == ["quiet"] * 3
    stretches = stretches_of(monitor)
    assert (stretches["before"].label, stretches["after"].label) == ("Baseline", "Since the baseline")
    assert (stretches["before"].end - stretches["before"].start).days < 95


def test_the_overview_counts_a_period_chart_by_the_volume_that_it_has_had(tab):
    status, config = hospital()
    falls = status.monitors[0].levels[0].whole
    periods_a_year = falls.episodes / 1_200 * 365 * 86_400 / (falls.end - falls.start).total_seconds()
    total = 0.02 + config.monitors[0].chart.alpha * periods_a_year
    calendar, with_calendar = years()
    fleet = Status(monitors=[status.monitors[0], status.monitors[2], calendar])
    tab.set_content(
        render_overview(fleet, Config(monitors=[*config.monitors, *with_calendar.monitors]), health())
    )
    text = tab.locator("#overview .budget").inner_text()
    assert f"2 of the 3 monitors is {total:.2g} needless pages a year" in text
    assert "only where nothing moves, so expect more from falls." in text
    assert "leaves out readmission" in text
