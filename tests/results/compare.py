"""Compares the results that the service has stored with those that `replay` makes of the same events."""

from collections import Counter

from calwatch.monitoring.replay import results_each
from tests.results.rows import as_lists
from tests.ward import recording_of


def replayed_results(config, events, now):
    """Return each monitor's `KeptResults`, by its name."""
    facts, profiles = recording_of(config, events)
    replayed = list(results_each(config, [facts], profiles, now))
    assert [each.failure for each in replayed] == [None] * len(config.monitors)
    return {each.rules.monitor.name: each.results for each in replayed}


def row_differences(found, expected, columns=None):
    """Describe how two tables differ in any order of their rows, in all columns or in those named.

    It is empty if they are equal. Left to pytest, a table is too long to read.
    """
    tables = [as_lists(found), as_lists(expected)]
    names = columns or sorted(tables[0].keys() | tables[1].keys())

    def counted(table, names):
        missing = [None] * len(table["opened"])
        return Counter(map(repr, zip(*(table.get(name, missing) for name in names), strict=True)))

    if counted(tables[0], names) == counted(tables[1], names):
        return []
    said = [f"{len(found)} rows where {len(expected)} were expected"]
    for name in names:
        ours, theirs = (counted(table, ["opened", name]) for table in tables)
        if ours != theirs:
            said.append(f"(opened, {name}): {list(ours - theirs)[:2]} is not {list(theirs - ours)[:2]}")
    return said[:8]


def result_differences(reader, monitors, expected):
    """Describe how these monitors' stored rows differ from the `expected` ones, which are by name."""
    return [
        f"{monitor.name}: {difference}"
        for monitor in monitors
        for difference in row_differences(reader.results(monitor).rows, expected[monitor.name].rows)
    ]


def unlike_replay(worker, events, now):
    """Describe how the rows of a `Stepper` differ from those of `replay` as of `now`."""
    expected = replayed_results(worker.config, events, now)
    return result_differences(worker.reader, worker.config.monitors, expected)
