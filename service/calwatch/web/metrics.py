"""Prometheus metrics. They are computed from the shared state at each scrape, so all workers agree."""

from collections import Counter
from collections.abc import Iterable, Iterator
from math import inf
from typing import get_args

from prometheus_client import generate_latest
from prometheus_client.core import Metric

from calwatch.charts import chart_names
from calwatch.config import Config, MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.health import FeedHealth, Health
from calwatch.events.status import MonitorStatus, Status, WarningKind
from calwatch.web.attention import acknowledgement

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# A name that ends in _total is a counter, and any other a gauge.
METRICS = {
    "calwatch_chart_statistic": "The chart's newest statistic in this period; 0 before the first.",
    "calwatch_control_limit": "The limit that the statistic must pass; +Inf while there is none.",
    "calwatch_alarm_active": "1 from a calibration alarm until the monitor is restarted.",
    "calwatch_alarm_acknowledged": "1 if someone has acknowledged the raised alarm.",
    "calwatch_verdict_info": "1, with the verdict in its labels. Only bad news has a sentence.",
    "calwatch_observed_to_predicted_ratio": "Outcomes over those predicted, since any change.",
    "calwatch_monitor_state": "1 for the state that the monitor is in, and 0 for the others.",
    "calwatch_monitor_period": "The current period, counted from 1.",
    "calwatch_episodes_total": "Closed episodes, by fate.",
    "calwatch_episodes_open": "Episodes whose window and grace have not passed yet.",
    "calwatch_outcomes_observed_total": "Monitored episodes with the outcome.",
    "calwatch_outcomes_predicted_total": "Outcomes that the model predicted in monitored episodes.",
    "calwatch_time_at_risk_seconds_total": "Patients' time followed untreated. Continuous follow-up only.",
    "calwatch_treated_ratio": "The share of recent patients in a risk band who were treated.",
    "calwatch_blind_spots": "Risk bands in which almost nobody goes untreated.",
    "calwatch_warnings": "Warnings that stand on the monitor, by kind.",
    "calwatch_feed_clock_timestamp_seconds": "The event time that the feed has reached; 0 before any.",
    "calwatch_feed_silence_seconds": "Wall-clock time since the feed's clock last moved.",
    "calwatch_feed_stalled": "1 while the feed has been silent for longer than kafka.max_silence.",
    "calwatch_consumer_lag_records": "Records on the broker that are not stored yet.",
    "calwatch_events_total": "Valid events that a monitor names, duplicates included.",
    "calwatch_ignored_records_total": "Valid records that are about no monitor, and tombstones.",
    "calwatch_rejected_records_total": "Invalid records, each sent to dead letters.",
    "calwatch_late_events_total": "Events that came after their episode had closed.",
    "calwatch_clock_leaps_total": "Times so far ahead that they did not move the clock by themselves.",
    "calwatch_outbox_records": "Alarms and dead letters that the broker has not confirmed yet.",
    "calwatch_progress_age_seconds": "Wall-clock time since the workers last showed that they can work.",
    "calwatch_stalled": "1 while that is longer than kafka.max_stall.",
    "calwatch_join_running": "1 while some worker is closing episodes and charting them.",
    "calwatch_join_backlog_batches": "Stored batches of events that the join has not taken in yet.",
}

_STATES = get_args(MonitorStatus.model_fields["state"].annotation)

_Series = tuple[str, dict[str, str], float]


def render_metrics(status: Status, health: Health, config: Config) -> str:
    """The text that `/metrics` returns."""
    settings = {monitor.name: monitor for monitor in config.monitors}
    samples = list(_pipeline(health))
    for monitor in status.monitors:
        for name, labels, value in (*_monitor(monitor, settings[monitor.name]), *_verdict(monitor, config)):
            samples.append((name, {"monitor": monitor.name, **labels}, value))
    return generate_latest(_Scrape(samples)).decode()


def _monitor(monitor: MonitorStatus, config: MonitorConfig) -> Iterator[_Series]:
    latest = {point.chart: point for point in monitor.latest}
    for chart in dict.fromkeys([*chart_names(config.counted_chart), *latest]):
        point = latest.get(chart)
        limit = inf if point is None or point.limit is None else point.limit
        yield "calwatch_chart_statistic", {"chart": chart}, point.statistic if point else 0
        yield "calwatch_control_limit", {"chart": chart}, limit
    yield "calwatch_alarm_active", {}, monitor.state == "alarmed"
    yield "calwatch_alarm_acknowledged", {}, acknowledgement(monitor) is not None
    for state in _STATES:
        yield "calwatch_monitor_state", {"state": state}, monitor.state == state
    yield "calwatch_monitor_period", {}, monitor.period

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
    for kind in dict.fromkeys([*WarningKind, *warnings]):
        yield "calwatch_warnings", {"kind": kind}, warnings[kind]


def _verdict(monitor: MonitorStatus, config: Config) -> Iterator[_Series]:
    if verdict := monitor.verdict:
        # A quiet monitor's sentence moves with every episode, and each label's value makes a series.
        is_news = verdict.kind not in ("warning", "baseline", "quiet")
        labels = {"kind": verdict.kind, "severity": verdict.severity or "", "owner": verdict.owner or ""}
        labels |= {"sentence": verdict.sentence * is_news, "page": config.http.page_of(monitor.name)}
        yield "calwatch_verdict_info", labels, 1
    overall = monitor.levels[0] if monitor.levels and not monitor.no_level else None
    if level := overall and (overall.after if monitor.state == "alarmed" else overall.whole):
        yield "calwatch_observed_to_predicted_ratio", {}, level.ratio


def _pipeline(health: Health) -> Iterator[_Series]:
    for feed in health.feeds:
        labels = {"feed": feed.feed, "topic": feed.topic}
        yield "calwatch_feed_clock_timestamp_seconds", labels, feed.clock.timestamp() if feed.clock else 0
        yield "calwatch_feed_silence_seconds", labels, feed.silent_seconds
        yield "calwatch_feed_stalled", labels, feed.stalled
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
        self._families = {
            name: Metric(name.removesuffix("_total"), text, "counter" if name.endswith("_total") else "gauge")
            for name, text in METRICS.items()
        }
        for name, labels, value in samples:
            self._families[name].add_sample(name, labels, value)

    def collect(self) -> Iterable[Metric]:
        return self._families.values()
