"""One monitor's closed episodes in time order, from facts that come a share of the patients at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from calwatch.episodes.continuous.batches import Endings, together
from calwatch.episodes.continuous.following import Following
from calwatch.episodes.continuous.sampling import AtRisk, at_risk, sample
from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.fixed.join import join
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.times import DAY, LONG_AGO, NEVER
from calwatch.monitoring.spill import Spill
from calwatch.threads import side_by_side

_PLACES_OF_A_SHARE = 2**32


class ClosedEpisodes(NamedTuple):
    parts: Iterator[Episodes]
    """In order, and under continuous follow-up of whole batches. There is at least one."""
    episodes: int
    still_open: int


def close(
    shares: Sequence[Facts], rules: Rules, now: int, also: Callable[[Facts], None] = lambda facts: None
) -> ClosedEpisodes:
    """All that a monitor is given by `now`.

    `shares` are standing facts, in the order of their patients. `also` is given those in force of each, in
    any order and from any thread.
    """

    def read(place: int) -> Facts:
        also(facts := in_force(shares[place]))
        return facts

    closer = {"fixed": _close_windows, "continuous": _close_batches}[rules.monitor.follow_up]
    return closer(read, range(len(shares)), rules, rules.closed_by(now))


def closed_episodes(facts: Facts, rules: Rules, now: int) -> tuple[Episodes, int]:
    """The same at once, and how many episodes are still open."""
    closed = close([facts], rules, now)
    return Episodes.concat(list(closed.parts)), closed.still_open


def _close_windows(read: Callable[[int], Facts], places: range, rules: Rules, through: int) -> ClosedEpisodes:
    spill, count, still_open = Spill[Episodes](), 0, 0
    for episodes in side_by_side(lambda place: join(read(place), rules, through).bare(), places):
        closed = episodes.only(episodes.fate != Fate.open)
        spill.add(closed, closed.time // DAY)
        count, still_open = count + len(closed), still_open + len(episodes) - len(closed)
    parts = (own[np.argsort(own.time, kind="stable")] for own in map(spill.read, spill.groups()))
    return ClosedEpisodes(parts, count, still_open)


def _close_batches(read: Callable[[int], Facts], places: range, rules: Rules, through: int) -> ClosedEpisodes:
    """A batch's sample is drawn from all patients at once, so their time at risk is sorted again by time."""
    pieces, endings = Spill[AtRisk](), [Spill[Episodes]() for _ in Endings._fields]

    def follow(place: int) -> tuple[Endings, int]:
        following = Following(read(place), rules)
        own = at_risk(following, LONG_AGO, through, place * _PLACES_OF_A_SHARE)
        pieces.add(own, own.start // rules.batch)
        return Endings.of(following, LONG_AGO, through), int(following.is_open(through).sum())

    def batches(stretch: tuple[range, AtRisk]) -> Episodes:
        own = Endings(*(spill.read(stretch[0]) for spill in endings))
        return together(sample(stretch[1], own.onsets(), rules), own)

    count = still_open = 0
    for ended, going_on in side_by_side(follow, places):
        for spill, rows in zip(endings, ended, strict=True):
            spill.add(rows, (rows.time - 1) // rules.batch)
        count, still_open = count + len(ended.last), still_open + going_on
    return ClosedEpisodes(side_by_side(batches, _by_time(pieces, rules.batch)), count, still_open)


def _by_time(spill: Spill[AtRisk], length: int) -> Iterator[tuple[range, AtRisk]]:
    """Every batch's number, some at a time, with their pieces. One that goes on is cut, and handed on."""
    bounds = [LONG_AGO // length, *(group.start for group in spill.groups()[1:]), NEVER // length]
    going_on = None
    for first, beyond in pairwise(bounds):
        pieces, end = spill.read(range(first, beyond)), beyond * length
        pieces = AtRisk.concat([going_on, pieces]) if going_on else pieces
        going_on = pieces[pieces.finish > end]
        going_on = replace(going_on, start=going_on.start.clip(end))
        yield range(first, beyond), replace(pieces, finish=pieces.finish.clip(max=end))
