"""Every worker serves these at `/metrics`.

They are read from Redis at each scrape, so all workers give the same figures and counters outlive a worker.
**Take the `max` over workers, never the `sum`.** Alert on `calwatch_raised_alarm_info`: a statistic can
cross its limit and fall back between two scrapes.

A name that ends in `_total` is a counter, and any other a gauge. Every series exists from the first scrape,
except that the two ratios wait for `min_cell` patients, and an alarm's own series last only while it is
raised.
"""

from typing import NamedTuple


class Declared(NamedTuple):
    """A metric's help text, and the names of its labels."""

    meaning: str
    labels: tuple[str, ...] = ()


METRICS = {
    "calwatch_chart_statistic": Declared(
        "The chart's newest statistic in this period; 0 before the first.", ("monitor", "chart")
    ),
    "calwatch_control_limit": Declared(
        "The limit that the statistic must pass; +Inf while there is none.", ("monitor", "chart")
    ),
    "calwatch_alarm_active": Declared(
        "1 from a calibration alarm until it is dismissed or the monitor is restarted.", ("monitor",)
    ),
    "calwatch_alarm_acknowledged": Declared(
        "1 if someone has acknowledged the raised calibration alarm.", ("monitor",)
    ),
    "calwatch_raised_alarm_info": Declared(
        "1 for each raised alarm of any kind, until it is closed. It has a monitor, a feed or neither.",
        ("alarm_id", "kind", "monitor", "feed"),
    ),
    "calwatch_acknowledged_alarm_info": Declared(
        "1 for each raised alarm that someone has acknowledged.", ("alarm_id", "kind", "monitor", "feed")
    ),
    "calwatch_feed_alarm_info": Declared(
        "1 for each raised alarm about a feed, with the feed's owner and the alarm's text.",
        ("alarm_id", "feed", "owner", "summary"),
    ),
    "calwatch_verdict_info": Declared(
        "1, with the verdict in its labels. Only bad news has a sentence.",
        ("monitor", "kind", "severity", "sentence", "to_check", "owner", "page"),
    ),
    "calwatch_recovery": Declared(
        "1 for the answer that stands after a new version or a closed alarm, and 0 for the others.",
        ("monitor", "verdict"),
    ),
    "calwatch_observed_to_predicted_ratio": Declared(
        "Outcomes over those predicted: in the stretch that speaks for now under an alarm, or else in all.",
        ("monitor",),
    ),
    "calwatch_monitor_state": Declared(
        "1 for the state that the monitor is in, and 0 for the others.", ("monitor", "state")
    ),
    "calwatch_monitor_period": Declared("The current period, counted from 1.", ("monitor",)),
    "calwatch_episodes_total": Declared("Closed episodes, by fate.", ("monitor", "fate")),
    "calwatch_episodes_open": Declared("Episodes that have not closed yet.", ("monitor",)),
    "calwatch_outcomes_observed_total": Declared("Monitored episodes with the outcome.", ("monitor",)),
    "calwatch_outcomes_predicted_total": Declared(
        "Outcomes that the model predicted in monitored episodes.", ("monitor",)
    ),
    "calwatch_time_at_risk_seconds_total": Declared(
        "Patients' time followed untreated. Continuous follow-up only.", ("monitor",)
    ),
    "calwatch_treated_ratio": Declared(
        "The share of recent patients in a risk band who were treated.", ("monitor", "band")
    ),
    "calwatch_blind_spots": Declared("Risk bands in which almost nobody goes untreated.", ("monitor",)),
    "calwatch_warnings": Declared("Warnings that stand on the monitor, by kind.", ("monitor", "kind")),
    "calwatch_feed_clock_timestamp_seconds": Declared(
        "The event time that the feed has reached; 0 before any.", ("feed", "topic")
    ),
    "calwatch_feed_silence_seconds": Declared(
        "Wall-clock time since the feed's clock last moved.", ("feed", "topic")
    ),
    "calwatch_feed_stalled": Declared(
        "1 while the feed has been silent for longer than kafka.max_silence.", ("feed", "topic")
    ),
    "calwatch_feed_holes": Declared(
        "The feed's holes that are not over. The state is suspected or found.", ("feed", "topic", "state")
    ),
    "calwatch_consumer_lag_records": Declared("Records on the broker that are not stored yet.", ("topic",)),
    "calwatch_events_total": Declared("Valid events that a monitor names, duplicates included.", ("topic",)),
    "calwatch_ignored_records_total": Declared(
        "Valid records that are about no monitor, and tombstones.", ("topic",)
    ),
    "calwatch_rejected_records_total": Declared("Invalid records, each sent to dead letters.", ("topic",)),
    "calwatch_late_events_total": Declared("Events that came after their episode had closed.", ("topic",)),
    "calwatch_clock_leaps_total": Declared(
        "Times so far ahead that they did not move the clock by themselves.", ("topic",)
    ),
    "calwatch_outbox_records": Declared("Alarms and dead letters that the broker has not confirmed yet."),
    "calwatch_progress_age_seconds": Declared(
        "Wall-clock time since the workers last showed that they can work."
    ),
    "calwatch_stalled": Declared(
        "1 while the progress age is over kafka.max_stall. Lag and clocks are then stale."
    ),
    "calwatch_join_running": Declared("1 while some worker is closing episodes and charting them."),
    "calwatch_join_backlog_batches": Declared("Stored batches of events that the join has not taken in yet."),
}
