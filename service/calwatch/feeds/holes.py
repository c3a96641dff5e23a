"""What the holes in the feeds do to a monitor: a suspected one holds it back, and a found one is a gap."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from calwatch.config import Config
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import Feed
from calwatch.events.times import HOUR, LONG_AGO, NEVER, micros
from calwatch.feeds.clocks import Clock
from calwatch.findings.gaps import Gap
from calwatch.findings.holes import Hole

MOST_ENDED_HOLES = 100
"""How many holes the service remembers once they are over, so that its stored state stays small."""


def judged_through(config: Config, clocks: Mapping[Feed, Clock]) -> dict[Feed, int]:
    """Return for each feed the end of the last whole hour that any monitor takes to be complete."""
    grace = min(micros(monitor.grace) for monitor in config.monitors)
    return {feed: max(LONG_AGO, clock.less(grace) // HOUR * HOUR) for feed, clock in clocks.items()}


def gap_of(hole: Hole, judged: int) -> Gap:
    """Return the gap of a found hole. One that lasts goes on until its feed is next judged after `judged`."""
    before = judged + HOUR if hole.before is None else hole.before
    return Gap(hole.feed, hole.cause, hole.after, before, hole.producer, hole.codes)


def held_back(rules: Rules, holes: Iterable[Hole], at_most: int = NEVER) -> Rules:
    """Return the rules, with the hold that any suspected hole puts on their monitor, or else at `at_most`."""
    suspected = (hole for hole in holes if hole.found is None and hole.concerns(rules.monitor))
    # The hold stops just short of the hole, whose gap can then begin exactly where the hole does.
    held_at = min([at_most, *(hole.after - 1 for hole in suspected)])
    return rules if held_at == rules.held_at else replace(rules, held_at=held_at)


def remembered(
    known: Sequence[Hole],
    fresh: Sequence[Hole],
    judged: Mapping[Feed, int],
    judged_before: Mapping[Feed, int],
) -> list[Hole]:
    """Return the holes of a new judgement, with those that earlier ones found, in order of time.

    A found hole has left episodes out, so it stays even if the counts no longer show it. It has then ended.
    One that has recovered stays so, although records that are sent again for it change its counts.
    Each feed was judged through `judged_before` for the `known` holes, and is now through `judged`.
    """
    recovered = {hole.identity: hole for hole in known if hole.recovered is not None}
    fresh = [recovered.get(hole.identity, hole) for hole in fresh]
    fresh = _as_first_found(known, fresh, judged_before)
    found_again = {hole.identity for hole in fresh if hole.found is not None}
    earlier = [hole for hole in known if hole.found is not None and hole.identity not in found_again]
    holes = in_order([*fresh, *(_ended(hole, judged[hole.feed]) for hole in earlier)])
    ended = [hole for hole in holes if hole.recovered is not None]
    forgotten = set(ended[:-MOST_ENDED_HOLES])
    return [hole for hole in holes if hole not in forgotten]


def _as_first_found(
    known: Sequence[Hole], fresh: Sequence[Hole], judged_before: Mapping[Feed, int]
) -> list[Hole]:
    """Put each known hole in place of the fresh ones that are only another view of it.

    Records that come late, or are sent again, change the counts of the past, and so move a hole's onset.
    """
    by_identity: dict[object, Hole] = {}
    for hole in sorted(fresh, key=lambda hole: hole.end):
        first = next((earlier for earlier in known if _is_view_of(hole, earlier)), None)
        # After a backlog, a hole that seemed to last may have ended, and another like it have begun.
        if first is not None and hole.began < judged_before.get(hole.feed, LONG_AGO):
            hole = first if first.recovered is not None else first.lasting_as(hole)
        by_identity[hole.identity, hole.found is None] = hole
    return list(by_identity.values())


def _is_view_of(hole: Hole, known: Hole) -> bool:
    """Tell whether a freshly found hole overlaps a known one of the same fault, and does not outlast it."""
    if hole.found is None or known.found is None or not hole.is_like(known):
        return False
    return hole.after < known.end and known.after <= hole.end <= known.end


def in_order(holes: Iterable[Hole]) -> list[Hole]:
    """Sort holes by their time, in the one order that `serve` and `replay` both keep."""
    return sorted(holes, key=lambda hole: (hole.after, hole.identity))


def _ended(hole: Hole, now: int) -> Hole:
    if hole.recovered is not None:
        return hole
    return replace(hole, before=now if hole.before is None else hole.before, recovered=now)
