"""Which of a table's rows belong to a feed."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calwatch.events.inputs import FEEDS
from calwatch.formats.file_events import DeclaredMissing, LeftOut, NoEvent
from calwatch.formats.lookups.rows import rows_lacked_by, rows_with_unknown
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.salvage import CellState, why_unread
from calwatch.formats.tables.table import Distinct, Table
from calwatch.formats.values import word


class FeedRows(NamedTuple):
    """A table's rows, as one feed takes them."""

    table: Table
    """The rows that belong to the feed, with their cells that are declared missing emptied."""
    left_out: Counter[LeftOut]
    """How many rows were left out, each under the first reason that applies to it."""
    dropped: Table
    """The rows that `missing` left out, as they were, unless the missing value itself says "no event"."""


def rows_of_the_feed(table: Table, mapping: FeedMapping) -> FeedRows:
    """Sort out the rows that belong to a feed."""
    keep = np.ones(len(table.lines), bool)
    columns = table.columns
    left_out: Counter[LeftOut] = Counter({NoEvent.OF_NO_MONITOR: len(table.heartbeats)})

    def leave_out(rows: np.ndarray, reason: LeftOut) -> None:
        left_out[reason] += int(np.count_nonzero(rows & keep))
        keep[rows] = False

    empty = np.full(len(keep), not table.has_records)
    for place, column in columns.items():
        if place not in mapping.feature_places and empty.any():
            empty &= (pc.binary_length(column).to_numpy() == 0) | pc.utf8_is_space(column).to_numpy(False)
    leave_out(empty, NoEvent.EMPTY)

    for place in mapping.where:
        is_admitted = Distinct(columns[place]).map(partial(mapping.admits_at, place), bool)
        if mapping.lookups and place in mapping.lookups.places:
            is_admitted |= rows_with_unknown(table, place)  # Nobody can say, so these will be refused.
        leave_out(~is_admitted, NoEvent.OF_NO_MONITOR)
    for position, lookup in enumerate(mapping.source.lookups):
        if lookup.if_absent == "ignore":
            leave_out(rows_lacked_by(table, position), NoEvent.OF_NO_MONITOR)
    if "feed" in columns:
        other_feeds = set(FEEDS) - {mapping.feed}
        is_of_another = Distinct(columns["feed"]).map(lambda value: word(value) in other_feeds, bool)
        leave_out(is_of_another, NoEvent.OF_NO_MONITOR)

    may_be_lost = keep.copy()
    for name, place in mapping.places.items():
        if name in mapping.needed_fields and mapping.declares_missing(name) and place in columns:
            cells = Distinct(columns[place])
            declared = {raw for raw in cells.values if mapping.is_declared_missing(name, raw)}
            is_lacking = cells.map(declared.__contains__, bool)
            stays = columns.get(mapping.places.get("encounter_id", ""))
            if name == "patient_id" and declared and stays is not None:
                is_lacking &= ~Distinct(stays).map(mapping.goes_by_stay, bool)
            leave_out(is_lacking, DeclaredMissing(name))
            no_event = {raw for raw in declared if why_unread(mapping, name, raw) is CellState.NO_EVENT}
            may_be_lost &= ~cells.map(no_event.__contains__, bool)

    # Of the fields that an event needs, only the patient's can be declared missing in a row that is kept.
    complete = tuple(name for name in mapping.needed_fields if name != "patient_id")
    kept = with_missing_emptied(table.only(keep), mapping, but=complete)
    # The plus drops the reasons that no row had.
    return FeedRows(kept, +left_out, table.only(may_be_lost & ~keep))


def with_missing_emptied(table: Table, mapping: FeedMapping, but: tuple[str, ...] = ()) -> Table:
    """Empty the cells that are declared missing, in all the fields and covariates `but` these."""
    columns = dict(table.columns)
    for name, place in (*mapping.places.items(), *mapping.covariates.items()):
        if name not in but and mapping.declares_missing(name) and place in columns:
            is_missing = Distinct(table.columns[place]).map(partial(mapping.is_declared_missing, name), bool)
            columns[place] = pc.if_else(pa.array(is_missing), "", columns[place])
    return replace(table, columns=columns)
