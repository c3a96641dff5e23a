"""An alarm is sized by the best episodes that there are for it, and hides nothing worse."""

import re
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.special import expit

from calwatch.config import Config
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, from_micros, to_micros
from calwatch.findings.warnings import WordedNotWatched
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.verdicts.reporting import Surroundings, full_status
from calwatch.simulation.ordinary import new_slope, step
from tests.monitoring.verdicts.hospitals import CALENDAR, PERIOD, watched
from tests.monitoring.wards import config, results_of, ward

SOON = CALENDAR | {"baseline": "35d"}
_DAY = r"(\d+ \w+ \d{4})"
_SIZE = re.compile(rf"about ([\d,]+) (extra|fewer) (?:since {_DAY}|from {_DAY} to {_DAY})")


def day_of(time):
    return to_micros(time, UTC) / DAY


def date_of(words):
    return datetime.strptime(words, "%d %B %Y").date()


@pytest.mark.parametrize("follow_up", ["fixed", "continuous"])
def test_a_size_is_shrunk_at_first_and_then_goes_by_the_episodes_after_the_alarm(follow_up):
    watch, _ = watched(150, step(60, 2), follow_up=follow_up, chart=SOON)
    alarm = watch.next_alarm(150)
    watch.advance_to(watch.day + 2)
    status = watch.status()
    (early,) = status.alarm_sizes
    assert (early.basis, early.level, status.verdict.stretch) == ("early", status.levels[0].after, "after")
    assert early.low < early.level.low < early.ratio < early.level.ratio < early.high
    assert "probably" in status.verdict.sentence

    watch.advance_to(150)
    status = watch.status()
    (revised,) = status.alarm_sizes
    assert (revised.basis, revised.level) == ("after_alarm", status.levels[0].after_alarm)
    assert revised.level.start > alarm.time
    assert revised.ratio == status.verdict.ratio == round(revised.level.ratio, 3)
    assert status.verdict.sentence.endswith("counting from the alarm.")
    assert status.alarms == [alarm]


@pytest.mark.parametrize(("chart", "is_shrunk"), [(SOON, True), (PERIOD["fixed"], False)])
def test_only_a_calendar_chart_sends_its_alarm_shrunk(chart, is_shrunk):
    watch, _ = watched(120, step(60, 2.5), chart=chart)
    alarm = watch.next_alarm(120)
    sent = float(re.search(r"([\d.]+) times", alarm.verdict)[1])
    assert ("probably" in alarm.summary) == is_shrunk
    assert (sent < round(alarm.observed / alarm.predicted, 1)) == is_shrunk


def test_an_alarm_that_later_patients_do_not_bear_out_falls_to_low_severity_and_advises_dismissal():
    watch, _ = watched(300, step(60, 3, until=66), chart=PERIOD["fixed"])
    alarm = watch.next_alarm(100)
    watch.advance_to(300)
    status = watch.status()
    assert alarm.severity == "high"
    assert (status.verdict.kind, status.verdict.severity, status.alarm_sizes[0].severity) == (
        "alarm",
        "low",
        "low",
    )
    assert "dismiss it" in status.verdict.next_step


@pytest.mark.parametrize(("lasts", "severity"), [(True, "moderate"), (False, "low")])
def test_a_flatter_slope_keeps_its_severity_only_if_later_patients_show_it_too(lasts, severity):
    def flatter(scores):
        # The added log odds keep the total of cases about the same.
        return (new_slope(60, 0.2)(scores) + 0.35 * (scores.day >= 60)) * (lasts or scores.day < 80)

    watch, _ = watched(250, flatter, chart=PERIOD["fixed"])
    watch.advance_to(250)
    (size,) = watch.status().alarm_sizes
    assert (size.basis, size.severity) == ("after_alarm", severity)
    assert size.sentence.startswith("Ranks patients less well") == lasts


@pytest.mark.parametrize("follow_up", ["fixed", "continuous"])
def test_a_change_that_has_passed_is_said_to_have_passed_with_its_own_dates_and_figures(follow_up):
    watch, _ = watched(640, step(460, 2.5, until=500), follow_up=follow_up)
    watch.advance_to(640)
    status = watch.status()
    (size,), verdict, (levels,) = status.alarm_sizes, status.verdict, status.levels
    assert (status.state, verdict.kind, verdict.severity, size.basis) == ("alarmed", "alarm", "low", "passed")
    assert re.fullmatch(r"Under-predicted outcome: .* from .* to .*\. That has passed\.", verdict.sentence)
    assert (day_of(size.level.start), day_of(size.level.end)) == pytest.approx((460, 500), abs=8)
    assert (size.level, levels.latest.start > size.level.end) == (levels.after, True)
    assert f"It has had {levels.latest.ratio:.2f} times the predicted cases since" in verdict.context[0]
    assert "dismiss" in verdict.next_step

    watch.running.dismiss()
    assert watch.status().alarm_sizes == [size]


def test_a_superseded_alarm_keeps_the_size_of_its_own_span():
    watch, _ = watched(330, step(120, 2), step(220, 2.5))
    first, second = watch.advance_to(260)
    frozen, growing = watch.status().alarm_sizes
    assert first.time < frozen.level.start < frozen.level.end < second.change_time
    assert frozen.low < 1.75 < frozen.high < 3 < growing.ratio

    watch.advance_to(330)
    status = watch.status()
    assert (status.raised_alarm, status.alarm_sizes[0]) == (second, frozen)
    assert status.verdict.sentence == status.alarm_sizes[1].sentence


def test_an_alarm_is_still_its_own_charts_in_the_next_calendar_year():
    watch, _ = watched(500, step(400, 2), a_day=30)
    watch.advance_to(500)
    status = watch.status()
    assert status.period > status.raised_alarm.period
    assert status.alarm_sizes[-1].level.end.date() == status.time.date()
    assert "earlier settings" not in " ".join(status.verdict.context)


def test_a_needless_alarm_in_spring_does_not_hide_a_doubling_in_winter():
    watch, _ = watched(400, step(60, 3, until=66), step(365, 2), chart=PERIOD["fixed"])
    (alarm,) = watch.advance_to(400)
    status = watch.status()
    verdict = status.verdict
    assert (verdict.kind, verdict.severity, verdict.stretch) == ("alarm", "high", "latest")
    assert verdict.ratio == round(status.levels[0].latest.ratio, 3)
    assert day_of(status.levels[0].latest.start) > 360
    assert status.alarm_sizes[0].severity == "low"
    assert status.alarm_sizes[0].sentence in verdict.context[0]
    assert status.raised_alarm == alarm


def test_an_old_mild_alarm_gives_way_to_a_subgroup_that_is_badly_wrong():
    changes = (step(60, 3, until=66), step(100, 2.5, unit="A"), step(100, 0.7))
    watch, _ = watched(480, *changes, chart=PERIOD["fixed"], subgroup_by=["unit"])
    watch.advance_to(480)
    status = watch.status()
    assert (status.state, status.verdict.kind) == ("alarmed", "miscalibrated")
    assert (
        status.verdict.context[-1]
        == f"Its calibration alarm is still raised. {status.alarm_sizes[0].sentence}"
    )


def test_a_change_that_has_eased_says_so_and_gives_way_to_a_model_that_is_not_watched():
    watch, _ = watched(200, step(60, 2.5, until=100), chart=PERIOD["fixed"])
    watch.advance_to(200)
    own_status = watch.own_status()
    alone = watch.in_words(own_status).verdict
    assert (alone.severity, alone.next_step.startswith("The latest patients no longer")) == ("moderate", True)
    silent = WordedNotWatched(message="Not watched.", since_day=0)
    verdict = watch.in_words(own_status.model_copy(update={"findings": [silent]})).verdict
    assert (verdict.kind, verdict.severity) == ("not_watched", "high")
    assert verdict.context[-1].endswith(alone.sentence)


@pytest.mark.parametrize("kept_from", [600, 3_950], ids=["revised", "early"])
def test_a_verdict_is_not_dated_from_a_change_whose_results_are_gone(kept_from):
    """Such a verdict once had the date of March 2022, and the figures of July to December 2023."""
    episodes, monitor = ward(4_000, change=300), config()
    watch = RunningMonitor(monitor)
    watch.update(episodes)
    kept = replace(results_of(episodes[kept_from:]), whole_from=int(episodes.time[kept_from]))
    own_status = watch.status(watch.assess(kept))
    verdict = full_status(own_status, Surroundings(), Rules.of(monitor), Config(monitors=[monitor])).verdict
    assert date_of(_SIZE.search(verdict.sentence)[3]) == from_micros(episodes.time[kept_from]).date()
    assert verdict.extra == pytest.approx((episodes.outcome - episodes.risk)[kept_from:].sum(), abs=0.1)


@pytest.mark.parametrize("seed", range(6))
def test_the_dates_and_the_figures_of_every_sentence_are_of_one_span(seed):
    """The patients are counted again from the simulation, between the dates that each sentence gives."""
    rng = np.random.default_rng(seed)
    starts = np.sort(rng.integers(50, 330, 3))
    changes = [step(day, rng.choice([0.3, 2, 3]), until=day + rng.choice([25, 60, 400])) for day in starts]
    watch, patients = watched(400, *changes, chart=[SOON, PERIOD["fixed"]][seed % 2], a_day=40, seed=seed)
    is_untreated = np.isinf(patients.treated)
    excess = (np.isfinite(patients.stays(48).onset) - expit(patients.log_odds[:, 0]))[is_untreated]
    days = patients.admitted[is_untreated].astype(int)
    epoch = date_of("1 January 1970")
    checked = 0
    for day in range(80, 401, 40):
        watch.advance_to(day)
        status = watch.status()
        for sentence in [status.verdict.sentence, *(size.sentence for size in status.alarm_sizes)]:
            if not (found := _SIZE.search(sentence)):
                continue
            number, side, since, first, last = found.groups()
            first_day = (date_of(since or first) - epoch).days
            last_day = ((date_of(last) if last else status.time.date()) - epoch).days
            # A span may begin and end within a day, and its count is rounded to two digits.
            at_the_ends = np.abs(excess[np.isin(days, (first_day, last_day))]).sum()
            counted = excess[(days > first_day) & (days < last_day)].sum()
            said = int(number.replace(",", "")) * (1 if side == "extra" else -1)
            assert said == pytest.approx(counted, abs=at_the_ends + 0.05 * abs(said) + 0.5), sentence
            checked += 1
        if status.raised_alarm and rng.random() < 0.3:
            watch.running.dismiss()
    assert checked >= 4
