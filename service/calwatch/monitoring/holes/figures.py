"""Finds the results that were charted inside a hole before it was known, and so may lack records."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.output import Output
from calwatch.events.times import from_micros
from calwatch.findings.holes import Hole
from calwatch.monitoring.holes.reach import reach_of
from calwatch.results import Results
from calwatch.review.tallies import Mask


class ChartedInHole(Output):
    """The monitored episodes that one hole reaches."""

    hole: Hole
    start: datetime
    """When the first of them opened."""
    end: datetime
    """When the last of them opened."""
    episodes: int


def in_holes(rows: Results, holes: Sequence[Hole], rules: Rules) -> tuple[list[ChartedInHole], Mask]:
    """Describe the results that each hole reaches, if any. Returns that, and a mask of all those rows."""
    found = []
    is_in_any = np.zeros(len(rows), np.bool_)
    for hole in holes:
        start, end = reach_of(hole, rules)
        if end <= start:
            continue
        # Under continuous follow-up too, a result's level is of the whole window from its opening.
        is_reached = (rows.opened > min(start, hole.began - rules.window)) & (rows.opened <= end)
        is_in_any |= is_reached
        opened = rows.opened[is_reached & (rows.fate == Fate.monitored)]
        if len(opened):
            first = from_micros(int(opened.min()))
            last = from_micros(int(opened.max()))
            found.append(ChartedInHole(hole=hole, start=first, end=last, episodes=len(opened)))
    return found, is_in_any
