"""From format 6 to format 7, in which each monitor keeps its results."""

from calwatch.events.times import LONG_AGO
from calwatch.stream.store.migrations.migration import Document, Migration


def _state(state: Document) -> Document:
    return state | {"monitors": {name: _monitor(entry) for name, entry in state["monitors"].items()}}


def _monitor(entry: Document) -> Document:
    """Until the task has found what it remembers, a monitor's results begin where it stands."""
    closed_through = entry["closed_through"]
    results = {} if closed_through == LONG_AGO else {"whole_from": closed_through + 1}
    return entry | {"results": results, "results_after": closed_through, "is_assessed": False}


MIGRATION = Migration(
    "each monitor keeps a result for every episode, beginning with those that it still remembers",
    _state,
    lambda definition: definition,
    (),
)
