"""Joins facts that are too many for memory, a share of the patients at a time, under each kind of follow-up.

A monitor needs its rows in time order, and a share has some patients over all time. So what each share gives
is sorted into a `Spill` by time, and read back a stretch of time at a time.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from calwatch.episodes.continuous.batches import last_moments, with_sample
from calwatch.episodes.continuous.following import Following
from calwatch.episodes.continuous.results import followed_results
from calwatch.episodes.continuous.sampling import AtRisk, at_risk
from calwatch.episodes.episode import Episodes, Moments
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.fixed.results import Windows
from calwatch.episodes.results import JoinedResults
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, LONG_AGO, NEVER
from calwatch.memory import give_back_memory
from calwatch.monitoring.spill import Spill
from calwatch.results.blocks import rounded
from calwatch.threads import side_by_side

# No share has this many scores, so each can number its own without meeting those of the next.
_PLACES_OF_A_SHARE = 2**32


class ShareReader(NamedTuple):
    """Facts divided into shares of whole patients, in the order of their patients."""

    number: int
    read: Callable[[int], Facts]
    """Returns the facts in force of the share with this index. It may be called from any thread."""


class ClosingSpan(NamedTuple):
    """Which of a monitor's episodes are to be closed."""

    through: int
    """The time through which the monitor closes."""
    opened_after: int = LONG_AGO
    """Episodes that opened by this time are passed over."""
    final_through: int = NEVER
    """Under fixed follow-up, the results of those that opened after this time still wait for scores."""


class ClosedEpisodes(NamedTuple):
    """All that a monitor is given up to some time."""

    parts: Iterator[Episodes]
    """The rows in time order, in at least one part. Under continuous follow-up a part is whole batches."""
    episodes: int
    """How many episodes have closed."""
    still_open: int
    results: JoinedResults
    """The results of all the episodes, in the order of their patients, rounded as they are stored."""


def close_windows(shares: ShareReader, rules: Rules, span: ClosingSpan) -> ClosedEpisodes:
    """Close the episodes of fixed follow-up whose predictions were made up to the span's end."""

    def join_share(index: int) -> tuple[Episodes, JoinedResults]:
        windows = Windows(shares.read(index), rules, span.through)
        episodes = windows.episodes().bare()
        share_results = windows.results(span.opened_after, span.through, span.final_through)
        return episodes.only(episodes.time > span.opened_after), _as_stored(share_results)

    spill = Spill[Episodes]()
    count = 0
    still_open = 0
    results = []
    for episodes, share_results in side_by_side(join_share, range(shares.number)):
        results.append(share_results)
        closed = episodes.only(episodes.fate != Fate.open)
        spill.add(closed, closed.time // DAY)
        count += len(closed)
        still_open += len(episodes) - len(closed)
    parts = map(rules.ties.in_time_order, map(spill.read, spill.groups()))
    return ClosedEpisodes(parts, count, still_open, _together(results))


def close_batches(shares: ShareReader, rules: Rules, span: ClosingSpan) -> ClosedEpisodes:
    """Close the batches of continuous follow-up that end by the span's end.

    A batch's sample is drawn from all patients at once, so it has to wait until every share has been read.
    """
    through = span.through
    pieces = Spill[AtRisk]()
    ending_spill = Spill[Moments]()

    def follow(index: int) -> tuple[Moments, int, JoinedResults]:
        """Spill one share's time at risk. Returns its endings, its open episodes' number, and its results."""
        following = Following(shares.read(index), rules, span.opened_after)
        share_pieces = at_risk(following, LONG_AGO, through, index * _PLACES_OF_A_SHARE)
        pieces.add(share_pieces, share_pieces.start // rules.batch)
        endings = last_moments(following, LONG_AGO, through)
        share_results = followed_results(following, LONG_AGO, through)
        return endings, int(following.is_open(through).sum()), _as_stored(share_results)

    def moments_of(stretch: tuple[range, AtRisk]) -> Episodes:
        batches, stretch_pieces = stretch
        return with_sample(ending_spill.read(batches), stretch_pieces, rules)

    count = 0
    still_open = 0
    results = []
    for endings, open_in_share, share_results in side_by_side(follow, range(shares.number)):
        results.append(share_results)
        # A batch includes its end.
        ending_spill.add(endings, (endings.time - 1) // rules.batch)
        count += len(endings)
        still_open += open_in_share
    parts = side_by_side(moments_of, _by_time(pieces, rules.batch))
    return ClosedEpisodes(parts, count, still_open, _together(results))


def _as_stored(results: JoinedResults) -> JoinedResults:
    """Round the rows as the service stores them, so that no figure differs between it and `replay`."""
    return replace(results, rows=rounded(results.rows))


def _together(results: list[JoinedResults]) -> JoinedResults:
    """Join the results of the shares, and empty their list.

    They were made by other threads, whose freed memory is of no use to this one until it is given back.
    """
    if len(results) == 1:
        return results.pop()
    give_back_memory()
    whole = JoinedResults.concat(results)
    results.clear()
    give_back_memory()
    return whole


def _by_time(spill: Spill[AtRisk], length: int) -> Iterator[tuple[range, AtRisk]]:
    """Yield runs of batches, by their numbers, which together cover all time. With each come its pieces.

    A piece that goes on beyond a run is cut there, and the rest of it is handed on to the next.
    """
    bounds = [LONG_AGO // length, *(group.start for group in spill.groups()[1:]), NEVER // length]
    going_on = None
    for first, beyond in pairwise(bounds):
        batches = range(first, beyond)
        end = beyond * length
        pieces = spill.read(batches)
        if going_on:
            pieces = AtRisk.concat([going_on, pieces])
        going_on = pieces[pieces.finish > end]
        going_on = replace(going_on, start=going_on.start.clip(end))
        yield batches, replace(pieces, finish=pieces.finish.clip(max=end))
