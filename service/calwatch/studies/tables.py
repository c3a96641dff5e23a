"""A study's table, as Markdown and as CSV."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

from calwatch.simulation.estimates import Estimate

Row = Mapping[str, str | int | Estimate]
"""The cells of a row, by the names of their columns. A row need not have every column."""


def as_markdown(rows: Sequence[Row]) -> str:
    """Return an aligned table that reads well in a terminal and pastes into a document."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, *([str(row.get(name, "")) for name in names] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def write_csv(rows: Sequence[Row], path: Path) -> None:
    """Write the table to a file. An estimate takes three columns: `name`, `name low` and `name high`."""
    records = []
    for row in rows:
        record: dict[str, str | int] = {}
        for name, cell in row.items():
            if isinstance(cell, Estimate):
                record.update(zip((name, f"{name} low", f"{name} high"), cell.texts(), strict=True))
            else:
                record[name] = cell
        records.append(record)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for record in records for name in record)))
        writer.writeheader()
        writer.writerows(records)
