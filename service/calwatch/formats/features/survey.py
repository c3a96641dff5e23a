"""Finds the columns of a file that `features: all` takes, before the file is read for its events.

A column is judged by its name, and by the first value that each of its first patients has in it. Neither
depends on where a file is cut, or on how the rows are divided among the files of a folder.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import pyarrow as pa

from calwatch.errors import InputError
from calwatch.events.features.screening import MOST_FEATURES, Unfit, unfit_name
from calwatch.events.inputs import match_key
from calwatch.formats.features.numbers import are_filled
from calwatch.formats.features.samples import ColumnSample, Judged
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.tables.header import Wanted
from calwatch.formats.tables.rows import rows_of_the_feed
from calwatch.formats.tables.table import Table

Read = Callable[[Wanted], Iterable[Table]]
"""Reads some columns of the file anew."""

# Most columns have shown enough within so many rows, and are spared the rest of the part.
_FIRST_ROWS = 2_000


@dataclass
class Survey:
    """What `features: all` makes of a file's further columns."""

    taken: dict[str, str] = field(default_factory=dict)
    """The place of each feature, by its name."""
    left_out: dict[str, Unfit] = field(default_factory=dict)
    """Why each other column is none, by its name."""


def survey(
    read: Read, mapping: FeedMapping, judged: Judged, later: Iterable[tuple[Read, FeedMapping]]
) -> Survey:
    """Judge each column of a file that its mapping does not read as something else.

    `judged` has the columns of the feed's earlier files, and gets this one's. If this file has too few
    patients, the `later` ones are looked at too.
    """
    wanted = Wanted.by(mapping)
    first = next(iter(read(replace(wanted, further_than=mapping.used_keys))))
    further = [name for name in first.columns if name not in (wanted.names or ()) and name.isprintable()]
    # JSON gives its commonest keys first. In a table, the order of the columns must not matter.
    further = further if first.has_records else sorted(further, key=match_key)
    new = {name: ColumnSample() for name in further if match_key(name) not in judged and not unfit_name(name)}
    _add(first, mapping, new)
    del first
    _fill(new, chain([(read, mapping)], later))
    judged |= {match_key(name): sample for name, sample in new.items()}

    samples = {name: judged[match_key(name)] for name in further if not unfit_name(name)}
    # What the configuration names has the first claim on the room, and an empty column the last.
    further.sort(key=lambda name: name in samples and not samples[name].values)
    found = Survey()
    for name, place in (mapping.features.offered | {name: name for name in further}).items():
        if unfit := unfit_name(name) or (name in samples and samples[name].unfit):
            found.left_out[name] = unfit
        elif len(found.taken) < MOST_FEATURES:
            found.taken[name] = place
        else:
            found.left_out[name] = Unfit.OVER_THE_LIMIT
    return found


def _fill(samples: dict[str, ColumnSample], files: Iterable[tuple[Read, FeedMapping]]) -> None:
    """Read on through the files until each sample is full. A patient who is met again adds nothing."""
    for read, mapping in files:
        lacking = {name: sample for name, sample in samples.items() if not sample.is_full}
        if not lacking:
            return
        # A faulty file is reported when its events are read.
        with suppress(InputError):
            for table in read(Wanted.by(mapping.with_features({name: name for name in lacking}))):
                _add(table, mapping, lacking)
                if all(sample.is_full for sample in lacking.values()):
                    return


def _add(table: Table, mapping: FeedMapping, samples: dict[str, ColumnSample]) -> None:
    """Add one part of the file to the samples."""
    if not samples:
        return
    part = mapping.with_features({name: name for name in table.columns}).parts[0]
    table = rows_of_the_feed(table, part).table
    patients = table.columns.get(part.places.get("patient_id", ""))
    encoded = (pa.array(table.line_numbers) if patients is None else patients).dictionary_encode()
    codes = encoded.indices.to_numpy()
    for name, sample in samples.items():
        for start, stop in ((0, _FIRST_ROWS), (_FIRST_ROWS, len(codes))):
            if not sample.is_full and name in table.columns:
                column = table.columns[name][start:stop]
                filled = np.flatnonzero(are_filled(column))
                rows = filled[np.sort(np.unique(codes[start:stop][filled], return_index=True)[1])]
                ids = encoded.dictionary.take(codes[start + rows])
                sample.add(ids.to_pylist(), column.take(rows).to_pylist())
