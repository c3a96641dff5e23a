"""Finds the columns of a file that `features: all` takes, before the file is read for its events."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from calwatch.events.features.screening import MOST_FEATURES, Unfit, unfit_name
from calwatch.events.inputs import match_key
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.tables.header import Wanted
from calwatch.formats.tables.table import Table


@dataclass
class Survey:
    """What `features: all` makes of a file's further columns."""

    taken: dict[str, str] = field(default_factory=dict)
    """The place of each feature, by its name."""
    left_out: dict[str, Unfit] = field(default_factory=dict)
    """Why each other column is none, by its name."""


def survey(read: Callable[[Wanted], Iterable[Table]], mapping: FeedMapping) -> Survey:
    """Judge each column that a mapping does not read as something else."""
    wanted = Wanted.by(mapping)
    first = next(iter(read(replace(wanted, further_than=mapping.used_keys))))
    further = [name for name in first.columns if name not in (wanted.names or ()) and name[0] != "\0"]
    places = {name: name for name in further} | mapping.offered_features
    found = Survey()
    for name in sorted(places, key=match_key):
        if unfit := unfit_name(name):
            found.left_out[name] = unfit
        elif len(found.taken) < MOST_FEATURES:
            found.taken[name] = places[name]
        else:
            found.left_out[name] = Unfit.OVER_THE_LIMIT
    return found
