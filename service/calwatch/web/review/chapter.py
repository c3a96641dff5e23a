"""Arranges one monitor's review as the tables of its chapter, with all that must be hidden taken out."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from calwatch.config import Config, MonitorConfig
from calwatch.events.review import MonitorReview, Review, ReviewRow
from calwatch.review.groups import MISSING, OTHER, SUBGROUP
from calwatch.web.cells import Cells, within
from calwatch.web.review.hiding import ScreenedRow, cover, hidden_fates, safe_thresholds, screened
from calwatch.web.review.periods import CalendarPeriod, periods_between
from calwatch.web.review.tables import (
    ALERTS,
    OF_RISKS,
    Entry,
    ReviewTable,
    TableLine,
    entry_of,
    threshold_entry,
)
from calwatch.wording.page import FATES
from calwatch.wording.review import AT_THRESHOLD, days

IN_PART = "in part"
"""The remark on a period that the review covers only partly."""


@dataclass(frozen=True)
class Fairness:
    """The table of one way to divide the patients."""

    table: ReviewTable
    reference: str | None
    """The group with which the others are compared."""


class Chapter:
    """One monitor's tables. Every figure of the document and the terminal is read from them."""

    def __init__(self, monitor: MonitorReview, review: Review, config: Config) -> None:
        self.monitor = monitor
        self.settings: MonitorConfig = config.monitor(monitor.name)
        self._review = review
        self._today = review.as_of.astimezone(config.zone).date() if review.as_of else None
        first = monitor.rows[0]
        self.gives_labels = first.withheld.get("level") == "labels"
        """Whether the model is a classifier, which has no risks to be right or wrong."""
        self.cells = Cells(config.min_cell, predicts_labels=self.gives_labels)
        self._whole = screened(first, self.cells)
        has_flags = self.settings.threshold is not None or first.flag_rate is not None
        of_risks = () if self.gives_labels else OF_RISKS
        self._columns = ("episodes", *of_risks, "auc", *(AT_THRESHOLD if has_flags else ()))

        self.total = self._line("All", self._whole, (*self._columns, *ALERTS), is_total=True)
        """The figures of all the patients."""
        periods = self._by_period()
        self.periods = self._period_table(periods, self._columns)
        self.alerts = self._period_table(periods, ALERTS) if first.alerts else None
        self.versions = self._version_table()
        self.fairness = [self._fairness(by) for by in dict.fromkeys(row.by for row in monitor.rows) if by]
        self.thresholds, self.hidden_thresholds = self._threshold_table()
        self.fates = self._fate_table()

    @property
    def whole(self) -> ReviewRow:
        """The review's row of all the patients, with nothing hidden."""
        return self._whole.row

    @property
    def is_empty(self) -> bool:
        """Whether no episode counts."""
        return not self._whole.size

    @property
    def has_figures(self) -> bool:
        """Whether enough episodes count for anything to be said of them."""
        return not self.is_empty and not self.total.is_too_small

    @property
    def dates(self) -> str:
        """The days on which the episodes opened or, if they are too few, those that were asked for."""
        if not self.has_figures:
            return days(self._review.first_day, self._review.last_day)
        return days(self.whole.first_day, self.whole.last_day)

    @property
    def had_another_threshold(self) -> bool:
        """Whether some episodes were flagged by a threshold that the monitor no longer has."""
        now = [row.flag_rate for row in self.monitor.thresholds if row.is_current and row.version is None]
        return len({rate.value for rate in (self.whole.flag_rate, *now) if rate}) > 1

    @property
    def overall(self) -> ReviewTable:
        """The figures of all the patients, as a table of one row."""
        return ReviewTable("patients", self._columns, [self._line("All", self._whole, self._columns)])

    def _rows(
        self, *, period: bool = False, version: bool = False, by: str | None = None
    ) -> list[ScreenedRow]:
        """Find the rows that divide all the patients in just one way."""
        return [
            screened(row, self.cells)
            for row in self.monitor.rows
            if (row.period is not None, row.version is not None, row.by) == (period, version, by)
        ]

    def _line(
        self,
        label: str,
        row: ScreenedRow,
        columns: Sequence[str],
        remarks: Sequence[str] = (),
        *,
        reference: ScreenedRow | None = None,
        is_total: bool = False,
    ) -> TableLine:
        entries = {column: entry_of(row, column, reference) for column in columns}
        return TableLine(label, entries, list(remarks), is_total, row.row.blind)

    def _by_period(self) -> list[tuple[CalendarPeriod, ScreenedRow | None]]:
        """List every period from the first episode's to the last one's, with its row if it has episodes."""
        rows = self._rows(period=True)
        # The committee cares most for the newest periods, so the oldest are the first to be held back.
        cover(self._whole, sorted(rows, key=lambda row: row.row.period or ""), self.cells)
        if not self.has_figures or not self.whole.first_day or not self.whole.last_day:
            return []
        by_name = {row.row.period: row for row in rows if row.size}
        periods = periods_between(self.whole.first_day, self.whole.last_day, self._review.every)
        return [(period, by_name.get(period.name)) for period in periods]

    def _period_table(
        self, periods: Sequence[tuple[CalendarPeriod, ScreenedRow | None]], columns: Sequence[str]
    ) -> ReviewTable:
        lines = [
            self._line(period.name, row, columns, [IN_PART] if self._is_partial(period) else [])
            if row
            else TableLine(period.name, {}, ["no episodes"])
            for period, row in periods
        ]
        return ReviewTable(
            "period", columns, [*lines, self._line("All", self._whole, columns, is_total=True)]
        )

    def _is_partial(self, period: CalendarPeriod) -> bool:
        """Whether the dates that were asked for, or those that the results cover, cut a period short."""
        starts = (self._review.first_day, self.monitor.whole_from)
        starts_late = any(day and day > period.first_day for day in starts)
        ends_early = self._review.last_day is not None and self._review.last_day < period.last_day
        return starts_late or ends_early or (self._today is not None and self._today <= period.last_day)

    def _version_table(self) -> ReviewTable | None:
        """Make the table of versions, with the one that scored the newest episode last."""
        rows = [row for row in self._rows(version=True) if row.size]
        if len(rows) < 2:
            return None
        rows.sort(key=_age_of_version)
        cover(self._whole, rows, self.cells)
        lines = []
        for row in rows:
            dates = (
                [days(row.row.first_day, row.row.last_day)] if row.hidden.get("episodes") != "small" else []
            )
            lines.append(self._line(row.row.version or "", row, self._columns, dates))
        return ReviewTable("version", self._columns, lines)

    def _fairness(self, by: str) -> Fairness:
        rows = self._rows(by=by)
        if by == SUBGROUP:
            self._cover_subgroups(rows)
        else:
            cover(self._whole, sorted(rows, key=_worth_of_group), self.cells)
        by_name = {row.row.group: row for row in rows}
        name = next((row.row.reference for row in rows if row.row.reference), None)
        lines = []
        for row in rows:
            if not row.size:
                lines.append(TableLine(row.row.group or "", {}, ["no episodes"]))
                continue
            is_reference = row.row.group == name
            reference = None if is_reference else by_name.get(name, self._whole)
            remarks = ["largest"] if is_reference else []
            lines.append(self._line(row.row.group or "", row, self._columns, remarks, reference=reference))
        return Fairness(ReviewTable(by, self._columns, lines), name)

    def _cover_subgroups(self, rows: Sequence[ScreenedRow]) -> None:
        """Subgroups may overlap. So each is taken from all the patients, and from any subgroup around it."""
        subgroups = {subgroup.name: subgroup for subgroup in self.settings.subgroups}
        listed = [(subgroups[row.row.group], row) for row in rows if row.row.group in subgroups]
        nests = [(self._whole, [row for _, row in listed])]
        for outer, outer_row in listed:
            inside = [row for inner, row in listed if inner is not outer and within(inner, outer)]
            nests.append((outer_row, inside))
        for outer_row, inside in nests:
            for row in inside:
                cover(outer_row, [row], self.cells)
            cover(outer_row, sorted(inside, key=_worth_of_group), self.cells)

    def _threshold_table(self) -> tuple[ReviewTable | None, int]:
        """Return the table over thresholds, and the number of its rows that are left out as too revealing."""
        rows = [row for row in self.monitor.thresholds if row.version is None and row.flag_rate]
        shown = safe_thresholds(rows, self._whole, self.cells)
        lines = [
            TableLine(
                f"{100 * row.threshold:g}%",
                {column: threshold_entry(row, column) for column in AT_THRESHOLD},
                ["in use"] if row.is_current else [],
                is_total=row.is_current,
            )
            for row in shown
        ]
        table = ReviewTable("threshold", AT_THRESHOLD, lines) if lines else None
        return table, len(rows) - len(shown)

    def _fate_table(self) -> ReviewTable:
        episodes = self.whole.episodes
        hidden = hidden_fates(episodes, self.cells)
        lines = [
            TableLine(
                fate, {"episodes": Entry(reason=hidden[fate]) if fate in hidden else Entry(episodes[fate])}
            )
            for fate in FATES
            if episodes.get(fate)
        ]
        return ReviewTable("fate", ("episodes",), lines)


def _age_of_version(row: ScreenedRow) -> tuple[bool, date, date]:
    """Sort the episodes with no named version first, and the version of the newest episodes last."""
    is_named = row.row.version not in (MISSING, OTHER)
    return is_named, row.row.last_day or date.min, row.row.first_day or date.min


def _worth_of_group(row: ScreenedRow) -> tuple[bool, int]:
    """Sort first the rows that are least missed if they are held back: the unnamed, and then the smallest."""
    return row.row.group not in (MISSING, OTHER), row.size
