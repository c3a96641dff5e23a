"""Which of a table's rows belong to a feed."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calwatch.events.inputs import FEEDS
from calwatch.formats.file_events import DeclaredMissing, LeftOut, NoEvent
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.tables.table import Distinct, Table
from calwatch.formats.values import word


def rows_of_the_feed(table: Table, mapping: FeedMapping) -> tuple[Table, Counter[LeftOut]]:
    """Keep the rows that belong to a feed, and empty their cells that are declared missing.

    Also returns how many rows were left out, each under the first reason that applies to it.
    """
    keep = np.ones(len(table.lines), bool)
    columns = dict(table.columns)
    left_out: Counter[LeftOut] = Counter({NoEvent.OF_NO_MONITOR: table.ignored})

    def leave_out(rows: np.ndarray, reason: LeftOut) -> None:
        left_out[reason] += int(np.count_nonzero(rows & keep))
        keep[rows] = False

    empty = np.full(len(keep), not table.has_records)
    for column in columns.values():
        if empty.any():
            empty &= (pc.binary_length(column).to_numpy() == 0) | pc.utf8_is_space(column).to_numpy(False)
    leave_out(empty, NoEvent.EMPTY)

    for place in mapping.where:
        is_admitted = Distinct(columns[place]).map(partial(mapping.admits_at, place), bool)
        leave_out(~is_admitted, NoEvent.OF_NO_MONITOR)
    if "feed" in columns:
        other_feeds = set(FEEDS) - {mapping.feed}
        is_of_another = Distinct(columns["feed"]).map(lambda value: word(value) in other_feeds, bool)
        leave_out(is_of_another, NoEvent.OF_NO_MONITOR)

    for name, place in (*mapping.places.items(), *mapping.covariates.items()):
        if mapping.declares_missing(name) and place in columns:
            is_missing = Distinct(table.columns[place]).map(partial(mapping.is_declared_missing, name), bool)
            if name in mapping.needed_fields:
                leave_out(is_missing, DeclaredMissing(name))
            else:
                columns[place] = pc.if_else(pa.array(is_missing), "", columns[place])

    counts = +left_out  # The plus drops the reasons that no row had.
    if keep.all():
        return replace(table, columns=columns), counts
    columns = {name: column.filter(pa.array(keep)) for name, column in columns.items()}
    lines = [table.lines[row] for row in np.flatnonzero(keep).tolist()]
    return replace(table, columns=columns, lines=lines), counts
