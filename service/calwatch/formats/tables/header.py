"""Finds the header among a table's first rows, and the wanted columns in it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import itemgetter

from calwatch.events.inputs import match_key
from calwatch.formats.buses.marks import MARK_COLUMNS
from calwatch.formats.mapping import SCORES_BY_STAY, FeedMapping
from calwatch.formats.refusals import FileError
from calwatch.formats.values import column_key

# How many rows are searched for the header, which may come after titles and notes.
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
    """Those of `names` that may also be headed `covariates.NAME`."""
    lists: tuple[str, ...] = ()
    """Those of `names` that may hold a list of codes."""
    hidden: str | None = None
    """The place of `hidden`. A list or an object there is only a value that is neither yes nor no."""
    advice: str = ""
    """What to tell the user if a required column is absent."""
    patient_of_scores: str | None = None
    """In a table of predictions, the column of the patient id, whose absence gets further advice."""
    has_native_fields: bool = False
    """JSON objects are calwatch's own, so some may be links that have no columns."""
    features: frozenset[str] = frozenset()
    """Those of `names` that are only features."""
    unlisted: frozenset[str] = frozenset()
    """Those of `features` that no monitor lists. Of two columns with such a name, the first is read."""
    further_than: frozenset[str] | None = None
    """If set, every column whose `column_key` is not among these is wanted too, under its own name."""

    @classmethod
    def by(cls, mapping: FeedMapping) -> "Wanted":
        """Work out which columns a mapping reads, and which of them a table must have."""
        source = mapping.source
        # A table of links alone has no events.
        may_be_only_links = bool(source.place("merged_from") or source.place("part_of"))
        places: list[str] = []
        required: list[tuple[str, ...]] = []
        for part in mapping.parts:
            needed: list[tuple[str, ...]] = [("patient_id",)]
            if part.may_go_by_stay and not may_be_only_links:
                needed = [("patient_id", "encounter_id")]
            if not may_be_only_links:
                needed += [("time",), (part.code_field,), ("risk", "label")]
            needed += [(field,) for field in source.fields]
            for group in needed:
                required.append(tuple(part.places[field] for field in group if field in part.places))
            places += part.places.values()

        others = [*mapping.where, *source.covariates.values()]
        if isinstance(mapping.origin, str):
            others.append(mapping.origin)
        required += [(place,) for place in others]
        if mapping.lookups:
            others += [place for table in source.lookups for place in table.record_key]
            required += [(place,) for place in others]
            required = [group for group in required if mapping.lookups.places.keys().isdisjoint(group)]
        covariates = tuple(mapping.further.values())
        advice = (
            f"name the file's own columns under inputs.{mapping.feed}.fields, which `calwatch init` drafts"
        )
        is_scores = mapping.feed == "predictions"
        return cls(
            names=tuple(dict.fromkeys((*places, *covariates, *others, "feed"))),
            required=tuple(dict.fromkeys(filter(None, required))),
            covariates=covariates,
            lists=tuple(filter(None, (mapping.places.get("code"), *mapping.where))),
            hidden=mapping.places.get("hidden"),
            advice=advice,
            patient_of_scores=mapping.places.get("patient_id") if is_scores else None,
            has_native_fields=mapping.has_native_fields,
            features=mapping.feature_places,
            unlisted=mapping.feature_places.difference(mapping.features.listed.values()),
        )

    def is_feature(self, name: str) -> bool:
        """Tell whether a column that was found is only a feature, and so may hold anything or be cut off."""
        is_further = self.further_than is not None and name not in (*(self.names or ()), *MARK_COLUMNS)
        return is_further or name in self.features

    def fit(self, cells: Sequence[str]) -> tuple[int, int]:
        """Rate how like the header a row is. Larger is better, and zero is not at all.

        The two figures are the required groups and the wanted names that it has. If all columns are wanted,
        the first is its number of distinct names.
        """
        if self.names is None:
            is_names = not any(_DATA_CELL.fullmatch(cell[:100]) for cell in cells)
            count = len({cell for cell in cells if cell.strip()})
            # One cell is a title, or a whole row that was cut at the wrong separator.
            return (count, 0) if is_names and count > 1 else (0, 0)
        keys = set(map(column_key, cells))
        groups = sum(not keys.isdisjoint(map(column_key, group)) for group in self.required)
        if not groups:
            return 0, 0
        return groups, len(keys.intersection(map(column_key, self.names)))

    def is_met_by(self, cells: Sequence[str]) -> bool:
        """Tell whether a row has every required column."""
        return self.names is not None and self.fit(cells)[0] == len(self.required)

    def header_among(self, rows: Sequence[Sequence[str]]) -> int:
        """Return the index of the first row that has every required column, or else of the nearest miss."""
        for index, cells in enumerate(rows):
            if self.is_met_by(cells):
                return index
        return max(range(len(rows)), key=lambda index: self.fit(rows[index]))

    def positions(self, header: Sequence[str], line: int | str) -> dict[str, int]:
        """Find each wanted column in a header, and return them from left to right.

        Raises `FileError`, at `line`, if a required column is absent or a wanted one is there twice.
        """
        if not self.fit(header)[0]:
            columns = ", ".join(" or ".join(group) for group in self.required)
            sought = f"the columns {columns}" if columns else "the columns' names"
            raise FileError(line, f"found no header with {sought}; {self.advice}".rstrip("; "))
        if self.names is None:
            return {cell.strip(): index for index, cell in enumerate(header) if cell.strip()}
        # Change columns are read wherever they are, and only by their exact names.
        found = {cell.strip(): index for index, cell in enumerate(header) if cell.strip() in MARK_COLUMNS}
        header_keys = list(map(column_key, header))
        for name in self.names:
            keys = {column_key(name), column_key(f"covariates.{name}" if name in self.covariates else name)}
            alike = [index for index, key in enumerate(header_keys) if key in keys]
            if len(alike) > 1:
                exact = [index for index in alike if match_key(header[index]) == match_key(name)]
                alike = (exact or alike)[:1] if name in self.unlisted else exact
                if len(alike) != 1:
                    raise FileError(line, f"{name}: more than one column has this name")
            if alike:
                found[name] = alike[0]
        for group in self.required:
            if found.keys().isdisjoint(group):
                seen = _shown(header)
                advice = (
                    f"{self.advice}; {SCORES_BY_STAY}" if self.patient_of_scores in group else self.advice
                )
                raise FileError(line, f"{' or '.join(group)}: no such column among {seen}; {advice}")
        taken = set(found.values())
        further = self.further_among(cell if at not in taken else "" for at, cell in enumerate(header))
        found |= {name: header.index(cell) for name, cell in further.items()}
        return dict(sorted(found.items(), key=itemgetter(1)))

    def further_among(self, headings: Iterable[str]) -> dict[str, str]:
        """Pick the headings that `further_than` asks for, by the names that their columns get.

        Of headings that differ only in case, the first is picked.
        """
        if self.further_than is None:
            return {}
        by_key: dict[str, tuple[str, str]] = {}
        for heading in headings:
            name = heading.strip().removeprefix("covariates.")
            if name and column_key(name) not in self.further_than:
                by_key.setdefault(match_key(name), (name, heading))
        return dict(by_key.values())


def _shown(header: Sequence[str]) -> str:
    """List a header's cells for an error. One with a long number is left out, as it may be a patient id."""
    names = (cell.strip() for cell in header[:30])
    return ", ".join(name[:40] for name in names if name and not re.search(r"\d{3}", name))
