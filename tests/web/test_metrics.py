from math import inf

from prometheus_client.parser import text_string_to_metric_families

from calwatch.events.alarm_steps import RaisedAlarm
from calwatch.events.proof.recovery import Recovery
from calwatch.events.status import Notice, Status
from calwatch.web.metric_names import METRICS
from calwatch.web.metrics import render_metrics
from tests.web.scenes import MONITOR, health, hospital


def scrape(status=None, pipeline=None):
    text = render_metrics(status or hospital()[0], pipeline or health(), hospital()[1])
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def values(samples, name, **labels):
    return [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]


def test_metrics_agree_with_status_whatever_the_monitor_is_called():
    samples, monitor = scrape(), hospital()[0].monitors[1]
    assert len(monitor.latest) == 2
    for point in monitor.latest:
        labels = {"monitor": MONITOR, "chart": point.chart}
        assert values(samples, "calwatch_chart_statistic", **labels) == [point.statistic]
        assert values(samples, "calwatch_control_limit", **labels) == [point.limit]
    treated = values(samples, "calwatch_episodes_total", monitor=MONITOR, fate="treated")
    assert treated == [monitor.episodes["treated"]]
    assert values(samples, "calwatch_outcomes_observed_total", monitor=MONITOR) == [monitor.positives]
    assert values(samples, "calwatch_outcomes_predicted_total", monitor=MONITOR) == [monitor.predicted]
    assert values(samples, "calwatch_alarm_active") == [0, 1, 0]
    assert values(samples, "calwatch_warnings", kind="unmatched_model") == [0, 0, 1]


def test_a_recovery_is_served_as_one_of_three_answers():
    monitor = hospital()[0].monitors[0]
    assert values(scrape(Status(monitors=[monitor])), "calwatch_recovery") == [0, 0, 0]
    recovery = Recovery(verdict="still_wrong", after="closed_alarm", since=monitor.time, sentence="")
    samples = scrape(Status(monitors=[monitor.model_copy(update={"recovery": recovery})]))
    assert values(samples, "calwatch_recovery", verdict="still_wrong") == [1]
    assert sum(values(samples, "calwatch_recovery")) == 1


def test_a_monitor_with_no_patients_has_the_series_of_a_busy_one():
    samples, (_, busy, empty) = scrape(), hospital()[0].monitors

    def series(monitor):
        own = [s for s in samples if s.labels.get("monitor") == monitor.name]
        return {(s.name, *sorted(value for key, value in s.labels.items() if key != "monitor")) for s in own}

    # A share of no patients is not 0, so ratios have to wait for some. A verdict is in its labels.
    differing = {"calwatch_treated_ratio", "calwatch_observed_to_predicted_ratio", "calwatch_verdict_info"}
    differing |= {"calwatch_raised_alarm_info", "calwatch_acknowledged_alarm_info"}
    assert {name for name, *_ in series(busy) ^ series(empty)} == differing
    assert values(samples, "calwatch_control_limit", monitor=empty.name) == [inf, inf]


def test_a_raised_alarm_is_served_with_its_id_and_whether_someone_has_it():
    (taken,) = health().alarms
    labels = {"alarm_id": taken.alarm_id, "kind": "calibration", "monitor": MONITOR}
    for acknowledged in (taken.acknowledged, None):
        alarm = taken.model_copy(update={"acknowledged": acknowledged})
        samples = scrape(pipeline=health().model_copy(update={"alarms": [alarm]}))
        assert values(samples, "calwatch_raised_alarm_info", **labels) == [1]
        assert values(samples, "calwatch_acknowledged_alarm_info", **labels) == ([1] if acknowledged else [])
        assert values(samples, "calwatch_alarm_acknowledged") == [0, bool(acknowledged), 0]


def test_a_topic_that_feeds_share_is_counted_once():
    samples = scrape(pipeline=health(topic="calwatch.treatments"))
    assert values(samples, "calwatch_events_total") == [1234, 1234]
    assert len(values(samples, "calwatch_feed_stalled")) == 3


def test_the_metrics_that_are_served_are_those_declared_for_the_manual():
    followed = [monitor.model_copy(update={"days_at_risk": 1.5}) for monitor in hospital()[0].monitors]
    about_a_feed = RaisedAlarm(
        alarm_id="h", kind="feed_incomplete", feed="outcomes", summary="", raised_at=None
    )
    pipeline = health().model_copy(update={"alarms": [*health().alarms, about_a_feed]})
    served = {(sample.name, *sorted(sample.labels)) for sample in scrape(Status(monitors=followed), pipeline)}
    assert served == {(name, *sorted(declared.labels)) for name, declared in METRICS.items()}


def test_features_that_shifted_are_counted_in_one_series_that_names_none_of_them():
    monitor = hospital()[0].monitors[0]
    shifts = [Notice(kind="features_shifted", message=name) for name in ("lactate", "sodium")]
    assert values(scrape(), "calwatch_warnings", kind="features_shifted") == [0, 0, 0]
    samples = scrape(Status(monitors=[monitor.model_copy(update={"warnings": shifts})]))
    assert values(samples, "calwatch_warnings", kind="features_shifted") == [2]
    assert not any("lactate" in str(sample.labels) for sample in samples)
