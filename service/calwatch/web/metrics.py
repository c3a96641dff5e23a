"""Prometheus metrics. They are computed from the shared state at each scrape, so all workers agree."""

from collections import Counter
from collections.abc import Iterable, Iterator
from math import inf
from typing import get_args

from prometheus_client import generate_latest
from prometheus_client.core import Metric

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.health import FeedHealth, Health
from calwatch.events.proof.recovery import Answer
from calwatch.events.status import MonitorStatus, Status
from calwatch.findings.catalogue import warning_kinds
from calwatch.monitoring.charting import charting_of
from calwatch.monitoring.verdicts.containment import Attempt, as_undrawn
from calwatch.web.metric_names import METRICS
from calwatch.wording.patients.stretches import current_stretch

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_STATES = get_args(MonitorStatus.model_fields["state"].annotation)

# A metric's name, its labels and its value.
_Series = tuple[str, dict[str, str], float]


def render_metrics(status: Status, health: Health, config: Config) -> str:
    """The text that `/metrics` returns. A monitor whose figures raise an error is shown as failed."""
    settings = {monitor.name: monitor for monitor in config.monitors}
    samples = [*_pipeline(health), *_alarms(health)]
    for monitor in status.monitors:
        figures: list[_Series] = []
        with Attempt("drawing") as drawing:
            figures = [*_chart(monitor, settings[monitor.name]), *_counts(monitor), *_level(monitor)]
        shown = as_undrawn(monitor, drawing.failure, settings[monitor.name].owner)
        for name, labels, value in (*_state(shown, health), *_verdict(shown, config), *figures):
            samples.append((name, {"monitor": monitor.name, **labels}, value))
    return generate_latest(_Scrape(samples)).decode()


def _alarms(health: Health) -> Iterator[_Series]:
    """Yield a series for each raised alarm, and others if it is acknowledged or is about a feed."""
    for alarm in health.alarms:
        labels = {
            "alarm_id": alarm.alarm_id,
            "kind": alarm.kind,
            "monitor": alarm.monitor or "",
            "feed": alarm.feed or "",
        }
        yield "calwatch_raised_alarm_info", labels, 1
        if alarm.acknowledged:
            yield "calwatch_acknowledged_alarm_info", labels, 1
        if alarm.feed:
            for_its_owner = {"feed": alarm.feed, "owner": alarm.owner or "", "summary": alarm.summary}
            yield "calwatch_feed_alarm_info", {"alarm_id": alarm.alarm_id, **for_its_owner}, 1


def _state(monitor: MonitorStatus, health: Health) -> Iterator[_Series]:
    alarms = [alarm for alarm in health.alarms_of(monitor.name) if alarm.kind == "calibration"]
    yield "calwatch_alarm_active", {}, monitor.state == "alarmed"
    yield "calwatch_alarm_acknowledged", {}, any(alarm.acknowledged for alarm in alarms)
    for state in _STATES:
        yield "calwatch_monitor_state", {"state": state}, monitor.state == state
    yield "calwatch_monitor_period", {}, monitor.period


def _chart(monitor: MonitorStatus, config: MonitorConfig) -> Iterator[_Series]:
    """Yield each chart's newest statistic and limit, or 0 and infinity before it has a point."""
    latest = {point.chart: point for point in monitor.latest}
    for chart in dict.fromkeys([*charting_of(config).pacing.chart_names, *latest]):
        point = latest.get(chart)
        limit = inf if point is None or point.limit is None else point.limit
        yield "calwatch_chart_statistic", {"chart": chart}, point.statistic if point else 0
        yield "calwatch_control_limit", {"chart": chart}, limit


def _counts(monitor: MonitorStatus) -> Iterator[_Series]:
    """Yield a monitor's episodes, outcomes, shares treated and warnings."""
    for fate in Fate:
        count = monitor.episodes.get(fate.name, 0)
        # Open episodes come and go, and Prometheus would take each fall of a counter for a reset.
        if fate is Fate.open:
            yield "calwatch_episodes_open", {}, count
        else:
            yield "calwatch_episodes_total", {"fate": fate.name}, count
    yield "calwatch_outcomes_observed_total", {}, monitor.positives
    yield "calwatch_outcomes_predicted_total", {}, monitor.predicted
    if monitor.days_at_risk is not None:
        yield "calwatch_time_at_risk_seconds_total", {}, round(monitor.days_at_risk * 86_400)

    for band in monitor.bands:
        if band.share_treated is not None:
            yield "calwatch_treated_ratio", {"band": band.name}, band.share_treated
    yield "calwatch_blind_spots", {}, sum(band.blind for band in monitor.bands)
    warnings = Counter(notice.kind for notice in monitor.warnings)
    for kind in dict.fromkeys([*warning_kinds(), *warnings]):
        yield "calwatch_warnings", {"kind": kind}, warnings[kind]


def _verdict(monitor: MonitorStatus, config: Config) -> Iterator[_Series]:
    verdict = monitor.verdict
    if verdict is None:
        return
    # A quiet monitor's sentence moves with every episode, and each value of a label makes a new series.
    is_news = verdict.kind not in ("warning", "baseline", "out_of_date", "quiet")
    labels = {
        "kind": verdict.kind,
        "severity": verdict.severity or "",
        "owner": verdict.owner or "",
        "sentence": verdict.sentence if is_news else "",
        "to_check": verdict.check_first or "",
        "page": config.http.page_of(monitor.name),
    }
    yield "calwatch_verdict_info", labels, 1
    for answer in get_args(Answer):
        yield (
            "calwatch_recovery",
            {"verdict": answer},
            bool(monitor.recovery and monitor.recovery.verdict == answer),
        )


def _level(monitor: MonitorStatus) -> Iterator[_Series]:
    """Yield observed over predicted for all patients, if it is known, in the stretch that speaks for now."""
    if not monitor.levels or monitor.no_level:
        return
    all_patients = monitor.levels[0]
    level = getattr(all_patients, current_stretch(monitor) if monitor.raised_alarm else "whole")
    if level:
        yield "calwatch_observed_to_predicted_ratio", {}, level.ratio


def _pipeline(health: Health) -> Iterator[_Series]:
    """Yield the series of the feeds, of their topics and of the service."""
    for feed in health.feeds:
        labels = {"feed": feed.feed, "topic": feed.topic}
        yield "calwatch_feed_clock_timestamp_seconds", labels, feed.clock.timestamp() if feed.clock else 0
        yield "calwatch_feed_silence_seconds", labels, feed.silent_seconds
        yield "calwatch_feed_stalled", labels, feed.stalled
        yield "calwatch_feed_holes", labels | {"state": "suspected"}, feed.suspected_holes
        yield "calwatch_feed_holes", labels | {"state": "found"}, feed.holes
    # Feeds that share a topic repeat its counts, which a sum over feeds would take twice.
    for topic, feed in {feed.topic: feed for feed in health.feeds}.items():
        for name, count in _topic_counts(feed).items():
            yield name, {"topic": topic}, count
    yield "calwatch_outbox_records", {}, health.unsent
    yield "calwatch_progress_age_seconds", {}, health.progress_age_seconds
    yield "calwatch_stalled", {}, health.stalled
    yield "calwatch_join_running", {}, health.joining
    yield "calwatch_join_backlog_batches", {}, health.backlog


def _topic_counts(feed: FeedHealth) -> dict[str, int]:
    return {
        "calwatch_consumer_lag_records": feed.lag,
        "calwatch_events_total": feed.events,
        "calwatch_ignored_records_total": feed.ignored,
        "calwatch_rejected_records_total": feed.rejected,
        "calwatch_late_events_total": feed.late,
        "calwatch_clock_leaps_total": feed.leaps,
    }


class _Scrape:
    """One scrape's samples, as the collector that prometheus_client formats."""

    def __init__(self, samples: Iterable[_Series]) -> None:
        self._families = {}
        for name, declared in METRICS.items():
            kind = "counter" if name.endswith("_total") else "gauge"
            self._families[name] = Metric(name.removesuffix("_total"), declared.meaning, kind)
        for name, labels, value in samples:
            self._families[name].add_sample(name, labels, value)

    def collect(self) -> Iterable[Metric]:
        return self._families.values()
