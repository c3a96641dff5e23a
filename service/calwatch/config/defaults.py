"""Which of a monitor's settings are defaults, so that a later release's defaults do not reach it."""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from typing import Any

from pydantic import ValidationError

from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.config.chart_choice import as_period_chart
from calwatch.config.monitor import MonitorConfig

KeyPath = tuple[str | int, ...]
"""The keys and list positions that lead to one setting, such as ("chart", "alpha")."""


def at_their_defaults(monitor: MonitorConfig) -> list[KeyPath]:
    """List a monitor's keys that were left out, or that could be left out with no change."""
    values = monitor.model_dump(mode="json")
    written = _written(monitor)
    return [path for path, _ in _entries(values) if path not in written or _is_default(values, path)]


def gains_calendar_chart(before: MonitorConfig, after: MonitorConfig) -> bool:
    """Tell whether a monitor has a period chart `before`, and a calendar chart `after`."""
    had_one = isinstance(before.chart, CalendarChartSettings)
    return isinstance(after.chart, CalendarChartSettings) and not had_one


def with_former_defaults(
    monitor: MonitorConfig, stored: MonitorConfig, were_defaults: Iterable[KeyPath]
) -> MonitorConfig:
    """Return `monitor` with its stored value for each key that it leaves out and whose default has changed.

    `stored` is the monitor as it was saved, and `were_defaults` is what `at_their_defaults` said of it then.
    One that was stored with a period chart keeps it, unless it sets a key that only a calendar chart has.
    """
    if gains_calendar_chart(stored, monitor):
        assert isinstance(monitor.chart, CalendarChartSettings)
        monitor = monitor.model_copy(update={"chart": as_period_chart(monitor.follow_up, monitor.chart)})
    values = stored.model_dump(mode="json")
    old = dict(_entries(values))
    new = dict(_entries(monitor.model_dump(mode="json")))
    left_out = new.keys() - _written(monitor)
    # The usual case, which is checked inside a step that races the workers, and so must be quick.
    if all(old.get(path) == new[path] for path in left_out):
        return monitor
    kept = [
        path for path in were_defaults if path in left_out and path in old and not _is_default(values, path)
    ]
    if not kept:
        return monitor
    data = monitor.model_dump(mode="json", exclude_unset=True)
    for path in kept:
        _block(data, path)[path[-1]] = old[path]
    try:
        result = MonitorConfig.model_validate(data)
    except ValidationError:
        return monitor  # The configuration has changed, and the stored values no longer suit it.
    for path in kept:
        # These keys must still count as left out, to get the new defaults if an emptied Redis is set up anew.
        section: Any = result
        for key in path[:-1]:
            section = section[key] if isinstance(key, int) else getattr(section, key)
        section.model_fields_set.discard(path[-1])
    return result


def differences(one: MonitorConfig, other: MonitorConfig) -> dict[str, Any]:
    """Return the values of `one` that `other` does not share, by dotted key."""
    other_values = dict(_entries(other.model_dump(mode="json")))
    entries = _entries(one.model_dump(mode="json"))
    return {".".join(map(str, path)): value for path, value in entries if other_values.get(path) != value}


def _written(monitor: MonitorConfig) -> set[KeyPath]:
    """Return the keys that the configuration sets explicitly."""
    return {path for path, _ in _entries(monitor.model_dump(mode="json", exclude_unset=True))}


def _is_default(values: dict[str, Any], path: KeyPath) -> bool:
    """Tell whether a key would get the same value if it were left out.

    It validates the monitor without the key, since a default may follow from other keys.
    """
    rest = deepcopy(values)
    value = _block(rest, path).pop(path[-1])
    try:
        filled = MonitorConfig.model_validate(rest).model_dump(mode="json")
    except ValidationError:
        return False
    return (path, value) in _entries(filled)


def _entries(value: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Yield the path and value of each key that holds no further keys."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _entries(inner, (*path, key))
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for place, inner in enumerate(value):
            yield from _entries(inner, (*path, place))
    else:
        yield path, value


def _block(data: Any, path: KeyPath) -> Any:
    """Return the block that holds a key, adding the block to `data` if it was left out."""
    for key in path[:-1]:
        data = data[key] if isinstance(key, int) else data.setdefault(key, {})
    return data
