"""A dismissed monitor goes on at once with the baseline that it had."""

import pytest

from calwatch.errors import InputError
from calwatch.monitoring import RunningMonitor
from calwatch.simulation.ordinary import step
from tests.monitoring.verdicts.hospitals import CALENDAR, PERIOD, watched
from tests.monitoring.wards import config, ward

SHORT = PERIOD["fixed"]
CHARTS = {
    "combined": ("fixed", SHORT),
    "score": ("fixed", SHORT | {"method": "score"}),
    "bayes": ("fixed", {"method": "bayes", "baseline": 2_000, "horizon": 6_000, "batch": 600}),
    "known": ("fixed", SHORT | {"baseline": 0, "known": {"intercept": 0, "slope": 1}}),
    "timed": ("continuous", PERIOD["continuous"]),
    "calendar": ("fixed", CALENDAR | {"baseline": "35d"}),
    "timed calendar": ("continuous", CALENDAR | {"baseline": "35d"}),
}


@pytest.mark.parametrize("name", CHARTS)
@pytest.mark.parametrize("dismissed_on", [85, 160], ids=["in its period", "after its period"])
def test_the_old_evidence_does_not_page_again_and_a_later_change_does(name, dismissed_on):
    follow_up, chart = CHARTS[name]
    later = dismissed_on + 30
    watch, _ = watched(later + 45, step(45, 4, until=75), step(later, 4), follow_up=follow_up, chart=chart)
    (first,) = watch.advance_to(dismissed_on)
    watch.running.dismiss()
    status = watch.running.status()
    assert (status.state, status.waiting, status.raised_alarm) == ("monitoring", None, None)

    assert watch.advance_to(later) == []
    second = watch.next_alarm(later + 45)
    assert second.kind == "calibration"
    assert second.alarm_id != first.alarm_id
    assert second.observed > 1.5 * second.expected


@pytest.mark.parametrize("name", ["combined", "timed", "calendar"])
def test_a_change_that_lasts_pages_again_since_the_baseline_is_the_old_one(name):
    follow_up, chart = CHARTS[name]
    watch, _ = watched(150, step(45, 3), follow_up=follow_up, chart=chart)
    watch.advance_to(110)
    watch.running.dismiss()
    assert watch.next_alarm(150).kind == "calibration"


@pytest.mark.parametrize("name", ["combined", "timed", "calendar"])
def test_a_monitor_that_is_stored_and_loaded_around_a_dismissal_goes_on_alike(name):
    follow_up, chart = CHARTS[name]

    def outcome(reload):
        watch, _ = watched(200, step(45, 3, until=75), step(170, 3), follow_up=follow_up, chart=chart)
        for day in (150, 160, 200):
            watch.advance_to(day)
            watch.running = reload(watch.running)
            if day == 150:
                watch.running.dismiss()
                watch.running = reload(watch.running)
        return watch.status()

    status = outcome(lambda running: running)
    assert len(status.alarms) == 2
    assert (
        outcome(lambda running: RunningMonitor.from_bytes(running.to_bytes(), running.state.config)) == status
    )


def test_a_period_after_a_dismissal_has_its_whole_horizon_however_old_its_baseline():
    watch, _ = watched(200, step(45, 4, until=75), follow_up="continuous", chart=PERIOD["continuous"])
    watch.advance_to(160)
    watch.running.dismiss()
    watch.advance_to(180)
    status = watch.status()
    assert [period.ended for period in status.periods] == ["dismissed"]
    assert (status.period, status.horizon.days, status.baseline.days) == (2, 20, 35)


def test_dismissing_an_alarm_of_earlier_settings_leaves_the_new_chart_as_it_is():
    episodes = ward(1_300, change=400)
    watch = RunningMonitor(config())
    watch.update(episodes[:800])
    watch = RunningMonitor.from_bytes(watch.to_bytes(), config(chart={"batch": 100}))
    watch.restart(None, keep_alarm=True)
    watch.update(episodes[800:])
    before = watch.status()
    watch.dismiss()
    after = watch.status()
    assert (before.state, after.state) == ("alarmed", "monitoring")
    assert (after.period, after.horizon, after.latest) == (before.period, before.horizon, before.latest)


def test_a_monitor_with_no_alarm_or_with_a_chart_that_cannot_go_on_is_not_dismissed():
    watch = RunningMonitor(config())
    with pytest.raises(InputError, match="no raised calibration alarm"):
        watch.dismiss()
    watch.update(ward(800, change=400))
    outdated = RunningMonitor.from_bytes(watch.to_bytes(), config(chart={"batch": 100}))
    with pytest.raises(InputError, match="only a restart"):
        outdated.dismiss()
    assert outdated.status().state == "alarmed"
