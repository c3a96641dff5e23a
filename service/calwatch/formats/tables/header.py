"""Finds the header among a table's first rows, and the wanted columns in it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from calwatch.events.inputs import match_key
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.refusals import FileError
from calwatch.formats.values import column_key

SEARCH_ROWS = 100

# A number or a date, which a row of data has and a header has not.
_DATA_CELL = re.compile(
    r"[\W\d]*\d[\W\d]*|\W*\d\d?[- ]?[A-Za-z]{3}[- ]?\d\d.*|\W*\d{4}-\d.*|.*\d,? \d{4}\b.*"
)


@dataclass(frozen=True)
class Wanted:
    """The columns to read."""

    names: tuple[str, ...] | None
    """None for all, when drafting a configuration."""
    required: tuple[tuple[str, ...], ...] = ()
    """A table must have one column of each group."""
    covariates: tuple[str, ...] = ()
    advice: str = ""

    @classmethod
    def by(cls, mapping: FeedMapping) -> "Wanted":
        source, places, required = mapping.source, list[str](), list[tuple[str, ...]]()
        for part in mapping.parts:
            # A table of links alone has no events.
            is_links = bool(source.place("merged_from") or source.place("part_of"))
            needed = [("patient_id",), *[("time",), (part.code_field,), ("risk", "label")] * (not is_links)]
            needed += [(field,) for field in source.fields]
            required += [
                tuple(part.places[field] for field in group if field in part.places) for group in needed
            ]
            places += part.places.values()
        covariates = tuple(mapping.covariates.values())
        others = (
            *mapping.where,
            *source.covariates.values(),
            *[mapping.origin] * isinstance(mapping.origin, str),
        )
        required += [(str(place),) for place in others]
        names = (*places, *covariates, *map(str, others), "feed")
        advice = (
            f"name the file's own columns under inputs.{mapping.feed}.fields, which `calwatch init` drafts"
        )
        groups = tuple(dict.fromkeys(filter(None, required)))
        return cls(tuple(dict.fromkeys(names)), groups, covariates, advice)

    def fit(self, cells: Sequence[str]) -> tuple[int, int]:
        """How like the header a row is. Larger is better, and zero is not at all."""
        if self.names is None:
            is_names = not any(_DATA_CELL.fullmatch(cell[:100]) for cell in cells)
            count = len({cell for cell in cells if cell.strip()})
            # One cell is a title, or a whole row that was cut at the wrong separator.
            return count if is_names and count > 1 else 0, 0
        keys = set(map(column_key, cells))
        groups = sum(not keys.isdisjoint(map(column_key, group)) for group in self.required)
        return groups, len(keys.intersection(map(column_key, self.names))) if groups else 0

    def is_met_by(self, cells: Sequence[str]) -> bool:
        return self.names is not None and self.fit(cells)[0] == len(self.required)

    def header_among(self, rows: Sequence[Sequence[str]]) -> int:
        """The first row that has every required column, or else the nearest miss."""
        met = (index for index, cells in enumerate(rows) if self.is_met_by(cells))
        if (first := next(met, None)) is not None:
            return first
        return max(range(len(rows)), key=lambda index: self.fit(rows[index]))

    def positions(self, header: Sequence[str], line: int | str) -> dict[str, int]:
        """Where each wanted column is. Raises if a required one is absent, or one is there twice."""
        if not self.fit(header)[0]:
            columns = ", ".join(" or ".join(group) for group in self.required) or "names"
            raise FileError(line, f"found no header with the columns {columns}; {self.advice}".rstrip("; "))
        if self.names is None:
            return {cell.strip(): index for index, cell in enumerate(header) if cell.strip()}
        found = {}
        for name in self.names:
            keys = {column_key(name), column_key(f"covariates.{name}" if name in self.covariates else name)}
            alike = [index for index, cell in enumerate(header) if column_key(cell) in keys]
            if len(alike) > 1:
                alike = [index for index in alike if match_key(header[index]) == match_key(name)]
                if len(alike) != 1:
                    raise FileError(line, f"{name}: more than one column has this name")
            if alike:
                found[name] = alike[0]
        for group in self.required:
            if found.keys().isdisjoint(group):
                # A cell with a long number may be a patient id in a title.
                seen = ", ".join(
                    c.strip()[:40] for c in header[:30] if c.strip() and not re.search(r"\d{3}", c)
                )
                raise FileError(line, f"{' or '.join(group)}: no such column among {seen}; {self.advice}")
        return found
