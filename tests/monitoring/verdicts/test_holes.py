"""What a monitor makes of a hole in a feed. It has 24 episodes a day, each with a window of two days."""

from dataclasses import replace

import numpy as np
import pytest

from calwatch.config import Config
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.feeds.gaps import omission
from calwatch.feeds.holes import gap_of
from calwatch.findings.holes import Hole
from calwatch.findings.sizes import has_too_few_cases
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.holes.account import FeedsSoFar
from calwatch.monitoring.verdicts.reporting import Surroundings, full_status
from tests.monitoring.wards import START, assessed, config, ward

CALENDAR = config().model_validate(
    config().model_dump(exclude={"chart"})
    | {"chart": {"baseline": "30d", "wander": 0, "seasonal": False, "sequences": 300}}
)
PERIOD = config(chart={"baseline": 700, "horizon": 2_400, "sequences": 5_000})
either_chart = pytest.mark.parametrize("monitor", [CALENDAR, PERIOD], ids=["calendar", "period"])


def at(day):
    return START + round(day * DAY)


def hole(began, after, *, feed="outcomes", cause="rejected", share=0.8, **more):
    """A hole that reaches the episodes which opened between two days, and ends five days later."""
    window = 2 if feed == "outcomes" else 0.25
    end = after + window
    return Hole(feed, cause, at(began + window), at(end), at(end + 1), at(end + 5), share=share, **more)


def losing(episodes, start, end, share=0.8):
    """Lose a share of the outcomes of the episodes that opened between two days."""
    is_lost = np.random.default_rng(1).random(len(episodes)) < share
    is_lost &= (episodes.time > at(start)) & (episodes.time <= at(end))
    return replace(episodes, outcome=episodes.outcome & ~is_lost)


def left_out(episodes, found):
    """Give the episodes of a hole's gap the fate that the join would."""
    omitted = omission(gap_of(found, found.before), Rules.of(CALENDAR))
    is_in_gap = (episodes.time > omitted.after) & (episodes.time <= omitted.through)
    return replace(episodes, fate=np.where(is_in_gap, Fate.uncovered, episodes.fate).astype(np.uint8))


def run(monitor, episodes, found):
    running = RunningMonitor(monitor)
    return running, running.update(left_out(episodes, found), feeds=FeedsSoFar([found]))


def status_of(running, episodes, found, **around):
    monitor = running.state.config
    rules = Rules.of(monitor)
    omissions = [omission(gap_of(found, at(200)), rules)] if found.found else []
    around = Surroundings(holes=[found], omissions=omissions, **around)
    return full_status(assessed(running, episodes), around, rules, Config(monitors=[monitor]))


@either_chart
def test_a_hole_dismisses_the_page_that_it_explains_and_says_why(monitor):
    found = hole(40, 55)
    episodes = left_out(losing(ward(24 * 80), 40, 55), found)
    running, progress = run(monitor, episodes, found)
    (alarm,) = progress.alarms
    assert list(progress.explained) == [alarm.alarm_id]

    status = status_of(running, episodes, found)
    (dismissal,) = status.history
    assert status.state == "monitoring"
    assert (dismissal.action, dismissal.by, dismissal.alarm_id) == ("dismiss", "calwatch", alarm.alarm_id)
    assert "records of the outcomes feed were rejected from 12 February 2024" in dismissal.note
    assert status.alarm_sizes[0].sentence.endswith("a hole in the outcomes feed, and not to the model.")


@either_chart
def test_a_real_change_that_a_hole_was_blamed_for_pages_again(monitor):
    running, progress = run(monitor, losing(ward(24 * 100), 40, 100), hole(40, 55))
    first, second = progress.alarms
    assert list(progress.explained) == [first.alarm_id]
    assert running.status().raised_alarm == second


@either_chart
def test_a_change_that_shows_only_once_its_hole_is_known_is_never_published(monitor):
    episodes = losing(ward(24 * 80), 40, 60)
    (unaware,) = RunningMonitor(monitor).update(episodes).alarms
    # The hole is met just before the last episode of the batch that shows the change.
    last_whole_day = (unaware.time.timestamp() * 1e6 - START) / DAY - 1 / 48
    found = hole(40, last_whole_day)
    episodes = left_out(losing(ward(24 * 80), 40, last_whole_day), found)
    assert len(RunningMonitor(monitor).update(episodes).alarms) == 1

    running, progress = run(monitor, episodes, found)
    assert (progress.alarms, running.status().alarms, running.status().state) == ([], [], "monitoring")


@pytest.mark.parametrize(
    "found",
    [
        pytest.param(hole(65, 67), id="a new hole"),
        pytest.param(hole(10, 12), id="an old hole"),
        pytest.param(hole(40, 55, share=0.12), id="a small hole"),
        pytest.param(hole(40, 55, codes=("stroke",)), id="another code"),
        pytest.param(hole(40, 55, feed="treatments"), id="treatments that are never given"),
        pytest.param(replace(hole(40, 55), found=None), id="a suspicion"),
    ],
)
def test_a_page_stands_beside_a_hole_that_cannot_explain_it(found):
    running = RunningMonitor(CALENDAR)
    progress = running.update(losing(ward(24 * 75), 40, 75), feeds=FeedsSoFar([found]))
    assert (len(progress.alarms), progress.explained, running.status().state) == (1, {}, "alarmed")


@pytest.mark.parametrize(("feed", "is_dismissed"), [("outcomes", False), ("treatments", True)])
def test_too_many_cases_are_put_down_to_lost_treatments_but_never_to_lost_outcomes(feed, is_dismissed):
    episodes = ward(24 * 60, change=24 * 40, treated=0.4)
    _, progress = run(CALENDAR, episodes, hole(40, 59, feed=feed))
    assert progress.alarms[0].observed > progress.alarms[0].expected
    assert bool(progress.explained) == is_dismissed


def test_an_earlier_alarm_still_stands_after_a_change_that_a_known_hole_explains():
    episodes = losing(ward(24 * 90, change=24 * 40, odds=4), 70, 90, share=1)
    first, second = RunningMonitor(CALENDAR).update(episodes).alarms
    last_whole_day = (second.time.timestamp() * 1e6 - START) / DAY - 1 / 48
    found = hole(70, last_whole_day, share=1)
    episodes = left_out(losing(ward(24 * 90, change=24 * 40, odds=4), 70, last_whole_day, share=1), found)
    assert any(map(has_too_few_cases, RunningMonitor(CALENDAR).update(episodes).alarms))

    running, progress = run(CALENDAR, episodes[episodes.time < found.before], found)
    assert progress.alarms == [first] == [running.status().raised_alarm]


@either_chart
def test_the_dismissal_depends_neither_on_checkpoints_nor_on_when_the_hole_became_known(monitor):
    found = hole(40, 55)
    episodes = left_out(losing(ward(24 * 90), 40, 90), found)
    whole, _ = run(monitor, episodes, found)

    running = RunningMonitor(monitor)
    for start in range(0, len(episodes), 173):
        part = episodes[start : start + 173]
        # It is known only as late as the join's hold allows, and its end not at all.
        known = [replace(found, before=None)] if part.time[-1] > at(55) else []
        checkpoint = running.to_bytes()
        if not running.update(part, feeds=FeedsSoFar(known)).needs_checkpoint:
            running = RunningMonitor.from_bytes(checkpoint, monitor)
            running.update(part)
    assert len(whole.status().explained) == 1
    assert running.status() == whole.status()


def test_a_level_that_is_off_only_inside_a_hole_is_no_warning_and_points_to_mend():
    found = hole(20, 80, share=1)
    episodes = left_out(losing(ward(24 * 100), 20, 80, share=0.9), found)
    unaware = RunningMonitor(CALENDAR)
    unaware.update(episodes)
    assert [finding.kind for finding in assessed(unaware, episodes).findings] == ["miscalibrated"]

    status = status_of(run(CALENDAR, episodes, found)[0], episodes, found)
    assert "miscalibrated" not in [warning.kind for warning in status.warnings]
    doubt = "Episodes that opened from 21 January 2024 to 21 March 2024 were charted before a hole"
    assert doubt in status.gaps[0].message and "`calwatch mend`" in status.gaps[0].message
    assert any(doubt in sentence for sentence in status.verdict.context)


def test_a_level_that_is_off_outside_a_hole_too_is_still_a_warning():
    found = hole(40, 45)
    episodes = left_out(losing(ward(24 * 100), -1, 100, share=0.6), found)
    assert status_of(run(CALENDAR, episodes, found)[0], episodes, found).verdict.kind == "miscalibrated"


def test_a_monitor_that_a_hole_holds_back_is_not_quiet_and_says_since_when():
    episodes = ward(24 * 40)
    running = RunningMonitor(CALENDAR)
    running.update(episodes)
    lasting = replace(hole(40, 40), before=None)
    suspected = status_of(running, episodes, replace(lasting, found=None)).verdict
    assert (suspected.kind, suspected.severity, suspected.next_step) == ("out_of_date", None, None)
    assert suspected.sentence == (
        "Held back since 12 February 2024: it waits to see whether the outcomes feed is losing records."
    )
    verdict = status_of(running, episodes, lasting).verdict
    assert verdict.kind == "out_of_date"
    assert verdict.sentence.startswith("Held back since 12 February 2024: records of the outcomes feed were")
    assert status_of(running, episodes, hole(40, 40)).verdict.kind == "quiet"
