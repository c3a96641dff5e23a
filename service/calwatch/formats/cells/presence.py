"""Notes which optional columns a feed's tables have, among those that the configuration names."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from calwatch.events.columns import EventColumns
from calwatch.events.features.screening import Unfit
from calwatch.events.inputs import match_key

if TYPE_CHECKING:
    from calwatch.formats.mapping import FeedMapping
    from calwatch.formats.tables.table import Table

# JSON leaves out a key that has no value, and few records have one for these.
_SELDOM_FILLED = {"retracted", "used_for_training", "hidden", "merged_from", "part_of"}
HIDDEN = "fields.hidden"
"""Stands for the field `hidden`, since a covariate may have that name too."""


@dataclass
class Presence:
    """What some tables had, and what some lacked."""

    found: set[str] = field(default_factory=set)
    """The covariates and optional fields that some table had, and the settings for which JSON had a value."""
    lacking: dict[tuple[str, str], str] = field(default_factory=dict)
    """For a `scorer_name` and a name that its monitors read, a file of its scores that has no such column."""
    unset: dict[str, str] = field(default_factory=dict)
    """For each setting, such as "fields.event_id", its place, if some file of JSON had no value there."""
    unfit: dict[str, Unfit] = field(default_factory=dict)
    """The columns that `features: all` left out, and why."""

    def add(self, other: "Presence") -> None:
        self.found |= other.found
        self.lacking = other.lacking | self.lacking
        self.unset |= other.unset
        self.unfit = other.unfit | self.unfit


def presence_in(table: "Table", mapping: "FeedMapping", events: EventColumns, file_name: str) -> Presence:
    """Note what one part of a file has, given the `events` that were read from it."""
    if table.has_records:
        return _among_records(table, mapping)
    presence = Presence()
    if mapping.feed != "predictions":
        return presence
    places = mapping.further | {"encounter_id": mapping.places.get("encounter_id", "")}
    presence.found = {name for name, place in places.items() if place in table.columns}
    # The producer serves as a covariate of that name.
    if "producer" in mapping.constants or mapping.places.get("producer") in table.columns:
        presence.found |= {name for name in places if match_key(name) == "producer"}
    if "hidden" in mapping.constants or mapping.places.get("hidden") in table.columns:
        presence.found.add(HIDDEN)
    absent = [
        (monitor.scorer_name, name)
        for monitor in mapping.monitors
        for name in (
            *monitor.kept_names,
            *monitor.listed_features,
            *(["encounter_id"] if monitor.join_on == "encounter" else []),
            *([HIDDEN] if monitor.hold_out else []),
        )
        if name not in presence.found
    ]
    if absent:
        # A file that has only a challenger's scores needs none of these columns.
        pairs = events.code.paired_with(events.model_version).values
        models = {scorer.name for pair in pairs for scorer in mapping.scorers.charting(*pair)}
        presence.lacking = {(model, name): file_name for model, name in absent if match_key(model) in models}
    return presence


def _among_records(table: "Table", mapping: "FeedMapping") -> Presence:
    """Note which of the places that `fields` and `where` name have a value in some JSON object."""
    source = mapping.source
    places = {f"fields.{name}": source.place(name) for name in source.fields if name not in _SELDOM_FILLED}
    places |= {f"where.{place}": place for place in source.where}
    presence = Presence()
    for setting, place in places.items():
        if place in table.columns and table.lines:
            text = table.columns[place].buffers()[2]
            if text is not None and text.size:
                presence.found.add(setting)
            else:
                presence.unset[setting] = place
    return presence
