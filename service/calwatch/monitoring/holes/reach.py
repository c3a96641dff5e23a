"""Which of a monitor's episodes a hole reaches, and at which of them the monitor takes note of it.

Nothing that depends on a feed after a hole's `after` closes until the hole is found or has come to nothing.
So a monitor **meets** a hole at the first such episode: that is the same place in `serve` and in `replay`,
however far ahead the feeds have been read.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from calwatch.episodes.episode import Episodes
from calwatch.episodes.follow_up import MissingStretch
from calwatch.episodes.rules import Rules
from calwatch.events.times import LONG_AGO, NEVER
from calwatch.findings.holes import Hole
from calwatch.monitoring.charting import Charting

# A monitor remembers so many of the latest holes that it has met.
_MOST_HOLES = 50


def reach_of(hole: Hole, rules: Rules) -> tuple[int, int]:
    """Return the times after which, and up to which, a row was charted although it may lack records."""
    return _last_whole_row(hole, hole.began, rules), _last_whole_row(hole, hole.after, rules)


def holes_to_meet(holes: Iterable[Hole], met: Sequence[Hole], rules: Rules) -> list[tuple[int, Hole]]:
    """List in order the found holes that a monitor has yet to meet, each with the time after which it does.

    Lost scores only make fewer episodes, so a hole in the predictions is never met.
    """
    known = {hole.identity for hole in met}
    forgotten_before = met[0].after if len(met) == _MOST_HOLES else LONG_AGO
    unmet = [
        # Its end is dropped, since whether that is known yet depends on how far the feeds have been read.
        replace(hole, before=None, recovered=None)
        for hole in holes
        if hole.found is not None
        and hole.feed != "predictions"
        and hole.identity not in known
        and hole.after > forgotten_before
        and hole.concerns(rules.monitor)
    ]
    timed = [(reach_of(hole, rules)[1], hole) for hole in unmet]
    return sorted(timed, key=lambda pair: (pair[0], pair[1].identity))


def cut_at_holes(
    episodes: Episodes, unmet: Iterable[tuple[int, Hole]], charting: Charting
) -> Iterator[tuple[Episodes, Hole | None]]:
    """Cut rows where the monitor meets each of `holes_to_meet`. Yields each part and the hole after it."""
    for time, hole in unmet:
        count = int(episodes.time.searchsorted(time, "right"))
        # A batch of moments closes whole, at its end.
        while count and charting.point_time(episodes.time[count - 1]) > time:
            count -= 1
        if count == len(episodes):
            break
        yield episodes[:count], hole
        episodes = episodes[count:]
    yield episodes, None


def with_hole(met: Sequence[Hole], hole: Hole) -> list[Hole]:
    """Add a hole to those that a monitor remembers."""
    return sorted([*met, hole], key=lambda remembered: remembered.after)[-_MOST_HOLES:]


def _last_whole_row(hole: Hole, time: int, rules: Rules) -> int:
    """Find the time of the last row that needs nothing of the hole's feed after `time`."""
    missing = MissingStretch(hole.feed, reached=time, after=time, through=NEVER // 2)
    left_out = rules.follow_up.left_out_by(missing, LONG_AGO)
    return time if left_out is None else left_out[0]
