"""The tables of the review's document, as they are shown and as they download."""

import csv
import io
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast, get_args

from calwatch.events.output import Measure
from calwatch.events.review import MeasureName, ThresholdRow
from calwatch.web.review.hiding import Part, ScreenedRow
from calwatch.wording.review import ALERT_MEASURES, COUNTS, REASONS
from calwatch.wording.spreadsheets import as_plain_text

OF_RISKS = ("observed", "predicted", "level", "slope")
ALERTS = ("flagged", "alerts", *ALERT_MEASURES)

# The part of a row whose counts each column would give away.
_PARTS: dict[str, Part] = {
    "episodes": "episodes",
    **dict.fromkeys(("observed", "predicted", "level", "slope", "auc"), "cases"),
    **dict.fromkeys(("flag_rate", "flagged", "alerts", "per_100_days"), "flags"),
    **dict.fromkeys(("sensitivity", "specificity", "ppv", "net_benefit"), "hits"),
    **dict.fromkeys(("flags_per_case", "lead_hours"), "hits"),
    "treated_after_alert": "responses",
}
_WITHHELD_WITH = {"observed": "level", "predicted": "level", "flags_per_case": "ppv", "lead_hours": "ppv"}
# No count follows from these, so they stay in a row that is hidden only to cover another.
_NO_COUNTS = ("slope", "auc")
# The estimates that need more than four decimals in a download.
_DECIMALS = {"gain": 8}


@dataclass(frozen=True)
class Entry:
    """One cell: a count, an estimate, or the reason why there is neither."""

    count: float | None = None
    measure: Measure | None = None
    reason: str | None = None
    """A key of `REASONS`."""
    ratio: Measure | None = None
    """The estimate over that of the largest group."""
    is_gap: bool = False


@dataclass(frozen=True)
class TableLine:
    """One row of a table."""

    label: str
    entries: dict[str, Entry]
    """The cells by their columns' names. It is empty if no episode belongs in the row."""
    remarks: list[str] = field(default_factory=list)
    is_total: bool = False
    is_blind: bool = False
    """Whether its estimates rest partly on the calibration curve."""

    @property
    def is_too_small(self) -> bool:
        """Whether nothing at all may be said of the row's episodes."""
        return "episodes" in self.entries and self.entries["episodes"].reason == "small"


@dataclass(frozen=True)
class ReviewTable:
    """A table that answers one question about one monitor."""

    by: str
    """What its rows are, such as `period` or `unit`."""
    columns: Sequence[str]
    lines: list[TableLine]

    @property
    def reasons(self) -> list[str]:
        """The reasons for which some cell is empty, in the order of `REASONS`."""
        lines = [line for line in self.lines if not line.is_too_small]
        used = {entry.reason for line in lines for entry in line.entries.values()}
        return [reason for reason in REASONS if reason in used]

    def as_csv(self) -> str:
        """Write exactly the figures that the table shows. A last column says why any is missing."""
        has_ratios = any(
            entry.ratio or entry.is_gap for line in self.lines for entry in line.entries.values()
        )
        headings = [as_plain_text(self.by)]
        for column in self.columns:
            headings += [column] if column in COUNTS else _measure_headings(column, has_ratios)
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow([*headings, "notes"])
        for line in self.lines:
            cells = [as_plain_text(line.label)]
            for column in self.columns:
                entry = line.entries.get(column, Entry())
                if column in COUNTS:
                    cells.append(_number(entry.count, 1))
                else:
                    cells += _measure_cells(entry, has_ratios, _DECIMALS.get(column, 4))
            writer.writerow([*cells, as_plain_text("; ".join(_notes(line)))])
        return text.getvalue()

    @property
    def download(self) -> str:
        """A `data:` address of the CSV. Its byte order mark tells Excel that the text is UTF-8."""
        encoded = b64encode(self.as_csv().encode("utf-8-sig", "replace")).decode()
        return f"data:text/csv;charset=utf-8;base64,{encoded}"


def entry_of(screened: ScreenedRow, column: str, reference: ScreenedRow | None = None) -> Entry:
    """Make one cell of a row. `reference` is the row of the largest group, if the row is another group's."""
    row = screened.row
    value = _value(screened, column)
    name = cast(MeasureName, column)
    is_gap = name in row.gaps
    if value is None:
        return Entry(reason=_why_withheld(screened, column))
    if hidden := _why_hidden(screened, column):
        return Entry(reason=hidden, is_gap=is_gap)
    if not isinstance(value, Measure):
        return Entry(count=value)
    # A ratio would give the reference's estimate away, if that is hidden.
    ratio = row.ratios.get(name) if reference and not _why_hidden(reference, column) else None
    return Entry(measure=value, ratio=ratio, is_gap=is_gap)


def threshold_entry(row: ThresholdRow, column: str) -> Entry:
    """Make one cell of the table over thresholds."""
    measure = getattr(row, column)
    return Entry(measure=measure, reason=None if measure else "too_few")


def _value(screened: ScreenedRow, column: str) -> float | Measure | None:
    row = screened.row
    if column == "episodes":
        return screened.size
    if column in ("observed", "predicted"):
        source: object = row.level_counts
    else:
        source = row.alerts if column in ALERTS else row
    return getattr(source, column, None)


def _why_withheld(screened: ScreenedRow, column: str) -> str:
    """Give the review's own reason for a figure that it does not have."""
    row = screened.row
    if row.too_small:
        return "small"
    follows = _WITHHELD_WITH.get(column, column)
    if follows in get_args(MeasureName):
        return row.withheld.get(cast(MeasureName, follows), "too_few")
    return "too_few" if row.alerts else row.withheld.get("flag_rate", "too_few")


def _why_hidden(screened: ScreenedRow, column: str) -> str | None:
    why = screened.hidden.get(_PARTS[column])
    return None if why == "cover" and column in _NO_COUNTS else why


def _measure_headings(column: str, has_ratios: bool) -> list[str]:
    endings = ["", "_low", "_high"]
    if has_ratios:
        endings += ["_ratio", "_ratio_low", "_ratio_high", "_gap"]
    return [column + ending for ending in endings]


def _measure_cells(entry: Entry, has_ratios: bool, decimals: int) -> list[str]:
    cells = _ends(entry.measure, decimals)
    if has_ratios:
        cells += [*_ends(entry.ratio), "yes" if entry.is_gap else ""]
    return cells


def _ends(measure: Measure | None, decimals: int = 4) -> list[str]:
    if measure is None:
        return ["", "", ""]
    return [_number(number, decimals) for number in (measure.value, measure.low, measure.high)]


def _number(number: float | None, decimals: int) -> str:
    if number is None:
        return ""
    return str(number) if isinstance(number, int) else f"{number:z.{decimals}f}"


def _notes(line: TableLine) -> list[str]:
    if line.is_too_small:
        return ["too small to show"]
    notes = [*line.remarks]
    if line.is_blind:
        notes.append("rests partly on the calibration curve")
    notes += [
        f"{column}: {REASONS[entry.reason][0]}" for column, entry in line.entries.items() if entry.reason
    ]
    return notes
