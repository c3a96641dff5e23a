"""Finds a fall in a list's events that something else about the feed explains.

Fewer events are also what a better hospital looks like, so a fall alone is never a hole. It is one if, in the
same stretch, the feed has a **sign** that no change in the patients would give.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from calwatch.feeds.health.checks.hours import DAY_HOURS, WEEK_HOURS, Hourly, since, trailing
from calwatch.feeds.health.checks.lists import ListedCodes, commonest
from calwatch.feeds.health.checks.losses import recent_rate, recovery_from_lateness
from calwatch.feeds.health.checks.sequential import (
    LONGEST_HOLD,
    EvidenceRuns,
    HoleOnset,
    earliest,
    evidence_for_rate,
    next_onset,
    recovery,
    surprise,
)
from calwatch.feeds.health.checks.volumes import DAYS_OF_HOLIDAY, LEARNING_HOURS, Volume
from calwatch.feeds.health.counts import FeedCounts
from calwatch.findings.holes import Hole, HoleCause

_FALL = 0.6
"""The evidence of a fall is for this share of the expected events, against all of them."""
_LONGEST_LOOK = 3 * WEEK_HOURS
"""A sign counts only this close to the events that were missed."""
# These are log likelihood ratios, for a suspicion and for a hole.
_SUSPECT_FALL = 2.0
_SURE_FALL = 5.0
_SUSPECT_SIGN = 5.0
_SURE_SIGN = 12.0
# The first late record must do, so it needs a plainer fall.
_SURE_FALL_IF_LATE = 8.0
_SURE_SIGN_IF_LATE = 6.0
_LATE_RECORDS_UNSEEN = 0.002
"""A feed that has had no late record is treated as if it had had this many."""
_EXPLAINED_SHARES = (0.4, 3.0)
"""Extra unusable records explain a fall if they number between these multiples of the missing events."""
_THINNEST_WHOLE_FEED = 0.7
"""The other codes have thinned once they are below this share of what was expected."""
_ENDINGS_FOR_EACH_OUTCOME = 3
"""`until` codes that are this many times as common as the outcome are taken to end most stays."""


def deficits(codes: ListedCodes) -> Iterator[Hole]:
    """Yield the holes whose sign is thinner other codes, or more unreadable, unmatched or late records."""
    unreadable = codes.counts.of(codes.feed, ["rejected"], [""])
    unmatched = codes.of_kind("unmatched")
    signs: list[_Sign] = []
    if codes.counts.of(codes.feed, ["other"]):
        signs.append(_Thinner(codes, "thinned", codes.listed, FeedCounts(), codes.unlisted))
    if endings := codes.counts.of(codes.feed, ["listed"], codes.endings):
        signs.append(_FewerEndings(codes, "thinned", codes.listed, FeedCounts(), codes.volume(endings)))
    if unreadable:
        signs.append(_MoreUnusable(codes, "rejected", codes.listed, unreadable))
    if unmatched:
        signs.append(_MoreUnusable(codes, "unmatched", codes.volume(codes.of_kind("matched")), unmatched))
    for sign in signs:
        yield from sign.holes()
    yield from falls_with_late_records(codes)


def falls_with_late_records(codes: ListedCodes) -> Iterator[Hole]:
    """Yield the holes in which events became fewer, and some then came late."""
    if late := codes.of_kind("late"):
        yield from _FirstLate(codes, "late", codes.listed, late).holes()


@dataclass(frozen=True)
class _Fall:
    """For each hour, the stretch up to it in which a volume has been falling short."""

    starts: NDArray[np.intp]
    evidence: Hourly
    missing: Hourly


@dataclass(frozen=True)
class _Sign:
    """Something that explains a fall in the volume `falling`. `counts` are the records that show it."""

    codes: ListedCodes
    cause: HoleCause
    falling: Volume
    counts: FeedCounts
    longest_hold: ClassVar[int] = LONGEST_HOLD

    def judge(self, fall: _Fall) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Tell for each hour whether the fall and the sign together make a suspicion, and a hole."""
        raise NotImplementedError

    def end(self, began: int, found: int) -> int | None:
        """Return the place by which a hole is over, or None if it lasts."""
        raise NotImplementedError

    def holes(self) -> Iterator[Hole]:
        """Yield the holes that have this sign, in order."""
        volume = self.falling
        # The ratio of the two rates is the same in every hour, even in one that was always empty before.
        evidence = (volume.patients * np.log(_FALL) + (1 - _FALL) * volume.expected) / volume.doubt
        start = 0
        while True:
            runs = EvidenceRuns.of(evidence, start)
            starts = np.maximum(runs.starts, np.arange(len(evidence)) - _LONGEST_LOOK)
            fall = _Fall(starts, since(evidence, starts), since(volume.expected - volume.patients, starts))
            onset = next_onset(runs, *self.judge(fall), self.longest_hold)
            if onset is None:
                return
            last = len(evidence) - 1 if onset.found is None else onset.found
            over = None if onset.found is None else self.end(int(starts[last]), last)
            yield self._hole(onset._replace(began=int(starts[last])), over, last)
            if over is None:
                return
            start = over + 1

    def _hole(self, onset: HoleOnset, over: int | None, last: int) -> Hole:
        stretch = slice(onset.began, last + 1)
        left = self.falling.patients[stretch].sum() / max(self.falling.expected[stretch].sum(), 1)
        seen = self.codes.during(self.counts, onset)
        return replace(
            self.codes.hole(self.cause, onset, over),
            producer=commonest(seen, "producer"),
            reason=commonest(seen, "reason"),
            share=round(max(0.0, 1 - float(left)), 3),
        )


@dataclass(frozen=True)
class _Thinner(_Sign):
    """The volume of some `others` of the feed's codes has fallen too, for longer than a holiday."""

    others: Volume
    # No change in the patients thins the other codes, so this wait delays no page that is due.
    longest_hold = 4 * DAY_HOURS

    def judge(self, fall: _Fall) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        others = self.others
        came = since(others.patients, fall.starts)
        expected = since(others.expected, fall.starts)
        doubt = np.maximum(others.doubt, others.slow_dispersion)
        sign = -surprise(came, expected) / doubt * (came < _THINNEST_WHOLE_FEED * expected)
        # Where nothing at all comes, the whole feed is silent, and that has a check of its own.
        sign *= since(self.codes.accepted, fall.starts) > _FALL / 4 * expected
        daily = trailing(others.usual, WEEK_HOURS) / 7
        is_thin = trailing(others.patients, DAY_HOURS) < _THINNEST_WHOLE_FEED * trailing(
            others.expected, DAY_HOURS
        )
        has_lasted = since(others.expected * is_thin, fall.starts) >= DAYS_OF_HOLIDAY * daily
        is_sure = (fall.evidence >= _SURE_FALL) & (sign >= _SURE_SIGN) & has_lasted
        return (fall.evidence >= _SUSPECT_FALL) & (sign >= _SUSPECT_SIGN), is_sure

    def end(self, began: int, found: int) -> int | None:
        return earliest(_back(self.falling, began, found), _back(self.others, began, found))


class _FewerEndings(_Thinner):
    """The `until` codes have fallen too. Rare ones, such as deaths, are no sign: better care lowers them."""

    def judge(self, fall: _Fall) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        outcomes = trailing(self.falling.usual, WEEK_HOURS)
        are_routine = trailing(self.others.usual, WEEK_HOURS) >= _ENDINGS_FOR_EACH_OUTCOME * outcomes
        is_suspect, is_sure = super().judge(fall)
        return is_suspect & are_routine, is_sure & are_routine


class _MoreUnusable(_Sign):
    """About as many more records than usual cannot be used as there are events missing."""

    def judge(self, fall: _Fall) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        unusable = self.codes.volume(self.counts)
        came = since(unusable.patients, fall.starts)
        usual = since(unusable.usual, fall.starts) + 0.5
        fewest, most = _EXPLAINED_SHARES
        explains = (came - usual >= fewest * fall.missing) & (came - usual <= most * fall.missing)
        sign = surprise(came, usual) / unusable.doubt * explains
        is_suspect = (fall.evidence >= _SUSPECT_FALL) & (sign >= _SUSPECT_SIGN)
        return is_suspect, (fall.evidence >= _SURE_FALL) & (sign >= _SURE_SIGN)

    def end(self, began: int, found: int) -> int | None:
        unusable = self.codes.volume(self.counts)
        lost = (1 - _FALL) * self.falling.expected_as_of(began)
        # The usual count is smoothed, since these records may be too rare to have a weekly pattern.
        usual = trailing(unusable.expected_as_of(began), WEEK_HOURS) / WEEK_HOURS + lost / 10
        evidence = evidence_for_rate(unusable.patients, usual, rather_than=usual + lost)
        return earliest(_back(self.falling, began, found), recovery(evidence / unusable.doubt[began], found))


class _FirstLate(_Sign):
    """Records have begun to come late. Most of the missing ones are still to come, so a few will do."""

    def judge(self, fall: _Fall) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        late = self.codes.axis.records(self.counts)
        before = (fall.starts - 1).clip(0)
        earlier_late = trailing(late, 2 * LEARNING_HOURS)[before]
        earlier_listed = trailing(self.falling.patients, 2 * LEARNING_HOURS)[before]
        usual_share = (earlier_late + np.where(earlier_late > 0, 1, _LATE_RECORDS_UNSEEN)) / (
            earlier_listed + 1
        )
        usual = usual_share * since(recent_rate(self.codes), fall.starts).clip(min=1)
        sign = surprise(since(late, fall.starts), usual)
        is_sure = (fall.evidence >= _SURE_FALL_IF_LATE) & (sign >= _SURE_SIGN_IF_LATE)
        return is_sure, is_sure

    def end(self, began: int, found: int) -> int | None:
        return recovery_from_lateness(self.codes, found)


def _back(volume: Volume, began: int, found: int) -> int | None:
    """Return the place after `found` by which a volume is back at what it was before `began`."""
    expected = volume.expected_as_of(began)
    evidence = -volume.patients * np.log(_FALL) - (1 - _FALL) * expected
    return recovery(evidence / volume.doubt[began], found)
