"""Says from the account how each feed fared over a stretch of time, so that a page can say what was seen."""

from calwatch.config import MonitorConfig
from calwatch.events.inputs import Feed, match_key
from calwatch.events.times import DAY
from calwatch.feeds.health.checks.lists import until_labels
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.profiles import tracked
from calwatch.findings.holes import FeedLook

_COMPARED = 56 * DAY
"""A stretch is compared with so long a time beside it."""
_FEWEST_TO_COMPARE = 20
"""With fewer patients than this expected, a rate says nothing."""


def looked_at(counts: FeedCounts, monitor: MonitorConfig, since: int, until: int) -> list[FeedLook]:
    """Describe, between two times, each feed of treatments or outcomes that a monitor takes.

    A feed of which the account has nothing in that time is left out, since it was not looked at.
    """
    return [
        _look(counts, monitor, feed, since, until)
        for feed in ("treatments", "outcomes")
        if monitor.listed(feed) and counts.of(feed).between(since, until)
    ]


def _look(counts: FeedCounts, monitor: MonitorConfig, feed: Feed, since: int, until: int) -> FeedLook:
    labels = {label for codes in monitor.listed(feed) for label in tracked(codes)}
    before = counts.between(since - _COMPARED, since)
    during = counts.between(since, until)

    def scored(part: FeedCounts) -> float:
        return _patients(part.of("predictions", ["listed"], [match_key(monitor.scorer_name)]))

    def ratio(of_before: FeedCounts, of_during: FeedCounts) -> float | None:
        """The patients for each scored one, as a multiple of what they were before."""
        expected = _patients(of_before) * scored(during) / max(scored(before), 1)
        return round(_patients(of_during) / expected, 2) if expected >= _FEWEST_TO_COMPARE else None

    def other_codes(part: FeedCounts) -> FeedCounts:
        return FeedCounts.together([part.of(feed, ["other"]), part.of(feed, ["listed"], endings)])

    endings = until_labels([monitor])
    events_before = before.of(feed, ["listed", "other"])
    by_producer = {
        producer: ratio(
            events_before.of(feed, producer=producer), during.of(feed, ["listed", "other"], producer=producer)
        )
        for producer in sorted({series.producer for series in events_before.tallies} - {""})
    }
    heartbeats = during.of(feed, ["heartbeat"]).between(until - 2 * DAY, until)
    has_had_heartbeats = bool(heartbeats or before.of(feed, ["heartbeat"]))
    return FeedLook(
        feed=feed,
        accepted=during.of(feed, ["listed"], labels).records,
        refused=during.of(feed, ["rejected", "dropped", "placeholder"], {"", *labels}).records,
        refused_before=before.of(feed, ["rejected", "dropped", "placeholder"], {"", *labels}).records,
        accepted_before=before.of(feed, ["listed"], labels).records,
        late=during.of(feed, ["late"], labels).records,
        unmatched=during.of(feed, ["unmatched"], labels).records,
        other_codes=ratio(other_codes(before), other_codes(during)),
        heartbeats_went_on=bool(heartbeats) if has_had_heartbeats else None,
        sending_producers=sum(map(bool, by_producer.values())),
        silent_producers=tuple(producer for producer, volume in by_producer.items() if volume == 0),
    )


def _patients(counts: FeedCounts) -> float:
    return sum(float(tally.patients().sum()) for tally in counts.tallies.values())
