"""Finds the stretches in which a material share of a list's records were seen, and could not be used.

The evidence of an hour is its lost records, less the share `max_missing` of all its records. That is a
binomial log likelihood ratio, up to a factor, and it grows just while more than that share is lost.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, cast

import numpy as np

from calwatch.feeds.health.checks.hours import DAY_HOURS, WEEK_HOURS, Hourly, since, trailing
from calwatch.feeds.health.checks.lists import ListedCodes, commonest
from calwatch.feeds.health.checks.sequential import SHORTEST_RECOVERY, EvidenceRuns, next_onset, recovery
from calwatch.feeds.health.checks.volumes import LEARNING_HOURS
from calwatch.feeds.health.counts import FeedCounts
from calwatch.findings.holes import Hole

_LossKind = Literal["rejected", "dropped", "placeholder", "late"]

# The excess of lost records that makes a hole, by the feed's usual share of them as a fraction of
# `max_missing`. At a steady share, chance reaches each excess in fewer than one run in a million.
_USUAL_FRACTIONS = (0.1, 0.3, 0.5, 0.7)
_EXCESS_NEEDED = (4.2, 7.5, 12.0, 22.0)
# A new feed has no usual share. It needs this excess at first, and one less for every so many records.
_EXCESS_IN_NEW_FEED = 16
_RECORDS_TO_EARN_ONE = 4
_DAYS_OF_LOSS_NEEDED = 0.5
"""On a busy feed the excess must also be what `max_missing` allows in this long, so a hiccup is no hole."""
# A burst that spoils an hour or two needs nobody. A hole has losses in so many hours, or this much of a day.
_FEWEST_HOURS_OF_LOSS = 5
_LARGEST_BURST_DAYS = 0.4
_SUSPECT_FROM = 0.5
"""A hole is suspected at this share of the excess that would make it sure."""
_RECENT_HOURS = 5 * WEEK_HOURS
_SHORTEST_RECOVERY_FROM_LATENESS = WEEK_HOURS
"""Late records come only days after they went missing, so a few days without any prove nothing."""


def refusals(codes: ListedCodes) -> Iterator[Hole]:
    """Yield the holes of records that were rejected, dropped, or filed under a placeholder id."""
    axis = codes.axis
    unknown = codes.counts.of(codes.feed, ["rejected", "dropped"], [""])
    lost = FeedCounts.together([codes.of_kind("rejected", "dropped", "placeholder"), unknown])
    if not lost:
        return
    listed = codes.of_kind("listed")
    placeholder = codes.of_kind("placeholder")
    listed_records = axis.records(listed)
    usable = (axis.patients(listed) - axis.patients(placeholder)).clip(min=0)
    # Records are counted by their patients, so that copies count once. These have no true id to go by.
    without_id = axis.records(placeholder) + axis.records(codes.of_kind("dropped"))
    usable_records = (listed_records - axis.records(placeholder)).clip(min=0)
    patients_per_record = (trailing(usable, DAY_HOURS) + 1) / (trailing(usable_records, DAY_HOURS) + 1)
    # A record whose code cannot be read is the list's as often as the feed's other records are.
    share_of_feed = (trailing(listed_records, LEARNING_HOURS) + 1) / (
        trailing(codes.accepted, LEARNING_HOURS) + 1
    )
    patients_per_record = patients_per_record.clip(0, 1)

    def without_copies(refused: FeedCounts) -> Hourly:
        # A record with no readable id seems to be another patient's each time that a dump repeats it.
        return np.minimum(axis.patients(refused), axis.records(refused) * patients_per_record)

    unusable = without_copies(codes.of_kind("rejected"))
    unusable += without_id * patients_per_record
    unusable += without_copies(unknown) * share_of_feed
    yield from _holes(codes, lost, unusable, usable + unusable, SHORTEST_RECOVERY)


def lateness(codes: ListedCodes) -> Iterator[Hole]:
    """Yield the holes in which many of the records that came were late."""
    lost = codes.of_kind("late")
    if lost:
        late = codes.axis.records(lost)
        total = late + recent_rate(codes)
        yield from _holes(codes, lost, late, total, _SHORTEST_RECOVERY_FROM_LATENESS)


def recent_rate(codes: ListedCodes) -> Hourly:
    """Return for each hour the list's mean hourly records over the last weeks.

    Late records are compared with this, since they are of earlier days and may come on one with no events.
    """
    hours_so_far = (np.arange(len(codes.axis)) - codes.first + 1).clip(DAY_HOURS, _RECENT_HOURS)
    rate: Hourly = trailing(codes.axis.records(codes.of_kind("listed")), _RECENT_HOURS) / hours_so_far
    return rate


def recovery_from_lateness(codes: ListedCodes, found: int) -> int | None:
    """Return the place by which late records have become few again, for a hole that another check found."""
    late = codes.axis.records(codes.of_kind("late"))
    total = late + recent_rate(codes)
    allowed = codes.settings.max_missing
    evidence = _evidence_of_recovery(late, total, allowed, share_in_hole=2 * allowed)
    return recovery(evidence, found, _SHORTEST_RECOVERY_FROM_LATENESS)


def _holes(
    codes: ListedCodes, counts: FeedCounts, lost: Hourly, total: Hourly, shortest_recovery: int
) -> Iterator[Hole]:
    """Judge the `lost` records among the `total` of each hour. `counts` has the series of the lost."""
    allowed = codes.settings.max_missing
    evidence = (lost - allowed * total) / _excess_needed(lost, total, allowed)
    has_loss = (lost > allowed * total).astype(np.float64)
    daily = trailing(total, WEEK_HOURS) / 7
    placeholders = codes.axis.records(counts.of(codes.feed, ["placeholder"]))
    start = 0
    while True:
        runs = EvidenceRuns.of(evidence, start)
        is_more_than_a_burst = since(has_loss, runs.starts) >= _FEWEST_HOURS_OF_LOSS
        is_more_than_a_burst |= since(lost, runs.starts) >= _LARGEST_BURST_DAYS * daily
        # An id is taken for a placeholder only on records from several hours.
        is_more_than_a_burst |= since(placeholders, runs.starts) > 0
        onset = next_onset(runs, runs.height >= _SUSPECT_FROM, (runs.height >= 1) & is_more_than_a_burst)
        if onset is None:
            return
        seen = codes.during(counts, onset)
        cause = cast(_LossKind, commonest(seen, "kind"))
        if cause == "placeholder":
            # When such an id is found, its records of the day before are all counted in one hour.
            onset = onset._replace(began=max(start, onset.began - DAY_HOURS + 1))
        stretch = slice(onset.began, None if onset.found is None else onset.found + 1)
        share = float(np.clip(lost[stretch].sum() / total[stretch].sum(), allowed, 1))
        over = None
        if onset.found is not None:
            from_began = np.full(len(lost), onset.began)
            share_so_far = since(lost, from_began) / since(total, from_began).clip(min=1)
            of_recovery = _evidence_of_recovery(lost, total, allowed, share_so_far)
            over = recovery(of_recovery, onset.found, shortest_recovery)

        of_cause = seen.of(codes.feed, [cause])
        yield replace(
            codes.hole(cause, onset, over),
            producer=commonest(of_cause, "producer"),
            reason=commonest(of_cause, "reason"),
            share=round(share, 3),
        )
        if over is None:
            return
        start = over + 1


def _excess_needed(lost: Hourly, total: Hourly, allowed: float) -> Hourly:
    """For each hour, return the excess of lost records that makes a hole, by the weeks before it."""
    earlier_lost = trailing(lost, LEARNING_HOURS, lag=WEEK_HOURS)
    earlier_total = trailing(total, LEARNING_HOURS, lag=WEEK_HOURS)
    usual_fraction = earlier_lost / (earlier_total + 1) / allowed
    against_chance = np.interp(usual_fraction, _USUAL_FRACTIONS, _EXCESS_NEEDED)
    while_new = _EXCESS_IN_NEW_FEED - earlier_total / _RECORDS_TO_EARN_ONE
    material = allowed * _DAYS_OF_LOSS_NEEDED * trailing(total, WEEK_HOURS) / 7
    needed: Hourly = np.maximum(np.maximum(against_chance, while_new), material)
    return needed


def _evidence_of_recovery(
    lost: Hourly, total: Hourly, allowed: float, share_in_hole: Hourly | float
) -> Hourly:
    """Return the log likelihood ratio of losing half the allowed share, against the hole's share."""
    whole = allowed / 2
    # A fault that has only eased is still a hole, so the share is put halfway to the allowed one.
    broken = (allowed + np.clip(share_in_hole, min(1.5 * allowed, 1), 1)) / 2
    evidence: Hourly = lost * np.log(whole / broken) + (total - lost) * np.log((1 - whole) / (1 - broken))
    return evidence
