"""A change that a move in the share treated could cause is a ticket. Every other change still pages."""

from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest
from scipy.special import expit

from calwatch.config import MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, HOUR
from calwatch.findings.warnings import TreatmentMoved
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.closing import close, closed_status
from calwatch.results import KeptResults
from calwatch.simulation.alarms import admissions
from calwatch.simulation.stays import scored_once
from calwatch.wording.patients.biases import what_moved
from calwatch.wording.phrases import Subject

MOVE = 60
RISE = {0: 0.1, MOVE: 0.75}
FALL = {0: 0.75, MOVE: 0.1}
CHART = {"false_pages": 0.03, "baseline": "40d", "batch": "5d", "sequences": 100}
CHART |= {"seasonal": False, "wander": 0.05}
# For each bias: the treatment window, the hours between which treatment comes, and the feeds' tick.
WARDS = {
    "dates_alone": (None, (20, 28), DAY),
    "early_onsets": ("6h", (5, 6), 1),
    "late_treatments": ("1s", (0.01, 0.1), 1),
    "none": (None, (0, 48), 1),
}


def ward(bias, shares, hazards=None, days=120, chart=CHART):
    """Facts of 150 stays a day, and their rules. `shares` treated and `hazards` hold from their days on."""
    window, hours, tick = WARDS[bias]
    rng = np.random.default_rng(0)
    admitted = admissions(rng, 150 * days, days)

    def from_each_day(values):
        return np.array([*values.values()])[np.searchsorted([*values], admitted / DAY, "right") - 1]

    is_treated = rng.random(len(admitted)) < from_each_day(shares)
    treated = np.where(is_treated, rng.uniform(*hours, len(admitted)), np.inf)
    risk = expit(rng.normal(-2, 0.8, len(admitted)))
    stays = scored_once(rng, risk, treated, 48, hazard_ratio=from_each_day({0: 1} | (hazards or {})))
    settings = {
        "name": "ward",
        "model": "model",
        "treatment": {"codes": ["drug"], "window": window},
        "outcome": {"codes": ["onset"], "window": "48h"},
        "grace": "26h",
        "chart": chart,
    }
    rules = Rules.of(MonitorConfig.model_validate(settings))
    facts = stays.facts(admitted, rules)
    return replace(facts, time=facts.time - facts.time % tick), rules, days * DAY


def watched(*arguments, **keys):
    """The days of the pages, and the ticket that stands at the end, if any."""
    status = closed_status(*ward(*arguments, **keys))
    assert status.state == ("alarmed" if status.alarms else "monitoring")
    tickets = [finding for finding in status.findings if isinstance(finding, TreatmentMoved)]
    return [alarm.time.timestamp() / 86_400 for alarm in status.alarms], tickets[0] if tickets else None


@pytest.mark.parametrize("shares", [RISE, FALL], ids=["rise", "fall"])
@pytest.mark.parametrize(
    ("bias", "follows_the_share"), [("dates_alone", 0), ("early_onsets", 1), ("late_treatments", 0)]
)
def test_a_move_in_the_share_treated_is_a_ticket_and_no_page(bias, follows_the_share, shares):
    pages, ticket = watched(bias, shares)
    assert (pages, ticket.cause) == ([], bias)
    assert (ticket.share_after > ticket.share_before) == (shares is RISE)
    assert (ticket.ratio > 1) == ((shares is RISE) == follows_the_share)
    assert ticket.start.timestamp() / 86_400 == pytest.approx(MOVE, abs=10)


def test_a_period_chart_pages_for_it_as_it_did():
    pages, ticket = watched("late_treatments", RISE, chart={"baseline": 5_000, "batch": 750, "alpha": 0.03})
    assert (len(pages), ticket) == (1, None)


@pytest.mark.parametrize(
    ("bias", "shares", "hazard"),
    [
        ("late_treatments", RISE, 4),
        ("early_onsets", RISE, 0.3),
        ("dates_alone", {0: 0.4}, 0.5),
        ("none", RISE, 0.5),
        ("late_treatments", {0: 0.1, MOVE: 0.25}, 0.4),
    ],
    ids=["the other way", "the other way from early onsets", "no move", "no bias", "far larger"],
)
def test_a_real_change_at_the_same_time_pages(bias, shares, hazard):
    pages, ticket = watched(bias, shares, {MOVE: hazard})
    assert MOVE < pages[0] < MOVE + 30
    assert ticket is None


@pytest.mark.parametrize("hazard", [2, 0.4])
def test_a_further_change_pages_even_if_it_undoes_the_bias(hazard):
    pages, ticket = watched("late_treatments", RISE, {130: hazard}, days=170)
    assert 130 < pages[0] < 160
    assert ticket.cause == "late_treatments"


def test_a_real_change_that_follows_the_ticket_at_once_pages_when_its_size_is_clear():
    shares = {0: 0.1, MOVE: 0.55}
    assert watched("late_treatments", shares, days=80)[1] is not None
    pages, _ = watched("late_treatments", shares, {75: 0.45})
    assert 75 < pages[0] < 115


def test_the_ticket_ends_with_no_page_when_treatment_moves_back():
    assert watched("late_treatments", RISE | {120: 0.1}, days=200) == ([], None)


def test_a_ticket_outlasts_a_reload_and_ends_at_a_restart():
    facts, rules, now = ward("late_treatments", RISE)
    closed = close([facts], rules, now)
    running = RunningMonitor(rules.monitor)
    for part in closed.parts:
        running.update(part, results=lambda since: KeptResults(closed.results.rows))
    running = RunningMonitor.from_bytes(running.to_bytes(), rules.monitor)
    assert "treatment_moved" in [finding.kind for finding in running.status().findings]
    running.restart(None)
    assert "treatment_moved" not in [finding.kind for finding in running.status().findings]


@pytest.mark.parametrize(
    ("min_cell", "words"), [(10, " times their usual"), (500, "had fewer than their usual")]
)
def test_a_ticket_gives_no_ratio_of_fewer_cases_than_min_cell(min_cell, words):
    facts, rules, now = ward("late_treatments", RISE, days=80)
    closed = close([facts], rules, now)
    running = RunningMonitor(rules.monitor, min_cell=min_cell)
    for part in closed.parts:
        running.update(part, results=lambda since: KeptResults(closed.results.rows))
    assert words in what_moved(running.state.held_change.ticket, Subject(rules.monitor, UTC, None))


@pytest.mark.parametrize(
    ("tick", "offset", "kinds"),
    [
        (HOUR, 0, ["whole_hours"]),
        (HOUR, HOUR // 2, ["whole_hours"]),
        (DAY, 5 * HOUR, ["dates_alone"]),
        (HOUR // 4, 0, []),
    ],
)
def test_coarse_times_are_noticed_in_any_time_zone(tick, offset, kinds):
    facts, rules, now = ward("none", {0: 0.3}, days=10)
    coarse = replace(facts, time=facts.time - (facts.time - offset) % tick)
    assert [finding.kind for finding in closed_status(coarse, rules, now).findings] == kinds
