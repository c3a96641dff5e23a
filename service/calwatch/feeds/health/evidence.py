"""What the account says of a stretch of time: how a feed fared in it, and whether a hole has been filled."""

import math
from collections.abc import Iterator

from calwatch.config import Config, MonitorConfig
from calwatch.events.inputs import Feed, match_key
from calwatch.events.times import DAY, HOUR, LONG_AGO, NEVER
from calwatch.feeds.health.checks.hours import HourAxis, trailing
from calwatch.feeds.health.checks.lists import ListedCodes, lists_on
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.profiles import tracked
from calwatch.findings.holes import FeedLook, Hole

_COMPARED = 56 * DAY
"""A stretch is compared with so long a time beside it."""
_FEWEST_TO_COMPARE = 20
"""With fewer patients than this expected, a rate says nothing."""
_STANDARD_ERRORS = 2.5
"""A filled hole may be short by so many standard errors, besides what `max_missing` allows."""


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
        return _patients(part.of("predictions", ["listed"], [match_key(monitor.model)]))

    def ratio(of_before: FeedCounts, of_during: FeedCounts) -> float | None:
        """The patients for each scored one, as a multiple of what they were before."""
        expected = _patients(of_before) * scored(during) / max(scored(before), 1)
        return round(_patients(of_during) / expected, 2) if expected >= _FEWEST_TO_COMPARE else None

    events_before = before.of(feed, ["listed", "other"])
    silent = [
        producer
        for producer in sorted({series.producer for series in events_before.tallies} - {""})
        if ratio(events_before.of(feed, producer=producer), during.of(feed, producer=producer)) == 0
    ]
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
        other_codes=ratio(before.of(feed, ["other"]), during.of(feed, ["other"])),
        heartbeats_went_on=bool(heartbeats) if has_had_heartbeats else None,
        silent_producers=tuple(silent),
    )


def _patients(counts: FeedCounts) -> float:
    return sum(float(tally.patients().sum()) for tally in counts.tallies.values())


def is_made_good(counts: FeedCounts, hole: Hole, config: Config, until: int = NEVER) -> bool:
    """Tell whether the events that a hole lacked are now in the counts. One that lasts is judged to `until`.

    Rejected records stay counted when they are sent again, so this goes by the accepted ones. They must have
    come nearer to the rate around the hole than to the rate that was found in it, and not be clearly short.
    """
    end = min(hole.before or NEVER, until)
    axis = HourAxis.of(counts, min(until, end + _COMPARED))
    return all(_is_filled(codes, hole, end) for codes in _lists_touched(config, counts, axis, hole))


def _lists_touched(config: Config, counts: FeedCounts, axis: HourAxis, hole: Hole) -> Iterator[ListedCodes]:
    for codes, monitors in lists_on(config, hole.feed):
        if not hole.codes or set(codes) & set(hole.codes):
            yield ListedCodes(config, hole.feed, codes, monitors, counts, axis)


def _is_filled(codes: ListedCodes, hole: Hole, end: int) -> bool:
    axis = codes.axis
    times = axis.hours * HOUR
    usable = codes.listed.patients - axis.patients(codes.of_kind("placeholder"))
    if hole.cause == "unmatched":
        usable = axis.patients(codes.of_kind("matched"))
    # Events follow the scores. The predictions themselves have only the passing of time to follow.
    exposure = trailing(axis.patients(codes.scores), codes.window)
    if hole.feed == "predictions":
        exposure = (trailing(exposure, DAY // HOUR) > 0).astype(float)

    is_inside = (times >= hole.began) & (times < end)
    is_beside = ~is_inside & (times >= max(hole.began - _COMPARED, LONG_AGO))
    came = float(usable[is_inside].sum())
    beside = float(usable[is_beside].sum())
    if beside < _FEWEST_TO_COMPARE or not exposure[is_beside].any():
        # There is no rate to go by, so the accepted records must at least be enough to replace the refused.
        refused = codes.counts.of(hole.feed, ["rejected", "dropped", "placeholder"], {"", *codes.labels})
        return came > 0 and came * (hole.share or 1) >= 0.9 * axis.records(refused)[is_inside].sum()

    expected = beside * exposure[is_inside].sum() / exposure[is_beside].sum()
    error = math.sqrt(expected * (1 + expected / beside))
    is_nearer_whole = came >= expected * (1 - (hole.share or 1) / 2)
    is_clearly_short = came < expected * (1 - codes.settings.max_missing) - _STANDARD_ERRORS * error
    return bool(is_nearer_whole and not is_clearly_short)
