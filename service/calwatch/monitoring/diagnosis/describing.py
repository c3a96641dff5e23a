"""The figures of a finding: its share and its levels before, after and over time."""

from datetime import timedelta
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.events.diagnosis import Lead, LeadPoint, LeadSide
from calwatch.events.features.table import UNSPELLED
from calwatch.events.inputs import match_key
from calwatch.events.output import Measure
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.findings.sizes import reveals_small_count
from calwatch.monitoring.diagnosis.casebook import Casebook
from calwatch.monitoring.diagnosis.cells import Divisions, PatientCell
from calwatch.monitoring.diagnosis.choosing import Choice
from calwatch.monitoring.diagnosis.warned import date_of_shift
from calwatch.review.cohort import Cohort
from calwatch.review.intervals import rounded
from calwatch.review.ratios import LevelSums

_POINTS = 16
_FEWEST_POINTS_AFTER = 4
# A plot goes back at least this many days before the change, and at most this many times the days since.
_DAYS_BEFORE = 182
_TIMES_AS_LONG = 3
# A warning's share before is that of this much time.
_BEFORE_A_WARNING = timedelta(weeks=8)


def lead_of_warning(shift: FeaturesShifted, *, over_time: bool) -> Lead:
    """Make the finding of a warning from its own figures, for when there is no result to add to them."""
    day = date_of_shift(shift)
    return Lead(
        **shift.model_dump(include={"feature", "what", "value", "by", "group", "alike"}),
        moved=True,
        moved_on=day,
        since=day,
        over_time=_with_shares_of(shift, []) if over_time else [],
    )


def _with_shares_of(shift: FeaturesShifted, points: list[LeadPoint]) -> list[LeadPoint]:
    """Add a warning's own share to a plot, on each side of its day on which no point has one."""
    day = date_of_shift(shift)
    before = [point for point in points if point.start < day]
    after = [point for point in points if point.start >= day]
    if all(point.share is None for point in before):
        start = day - _BEFORE_A_WARNING
        before.append(LeadPoint(start=start, end=day - timedelta(1), share=rounded(shift.share_before, 4)))
    if all(point.share is None for point in after):
        after.append(LeadPoint(start=day, end=day, share=rounded(shift.share_after, 4)))
    return sorted([*before, *after], key=lambda point: point.start)


class Describer:
    """Gives figures of a casebook's episodes. Its levels are those of the review."""

    def __init__(self, book: Casebook, divisions: Divisions, min_cell: int) -> None:
        self._book = book
        self._divisions = divisions
        self._min_cell = min_cell
        everybody, is_evidence = Cohort.of_every_row(book.kept, book.monitor)
        is_evidence = is_evidence & ~everybody.is_label
        if book.has_labels or book.monitor.assumption != "exchangeability":
            is_evidence[:] = False
        self._terms = [np.where(is_evidence, term, 0) for term in LevelSums.terms(everybody)]

    def level(self, rows: slice) -> Measure | None:
        """Return everybody's level in a run of rows."""
        return self._level(np.array([term[rows].sum() for term in self._terms]))

    def lead(self, choice: Choice, *, is_new: bool, over_time: bool) -> Lead:
        """Give a finding its names and its figures."""
        book = self._book
        suspect = choice.suspect
        cell = suspect.cell
        move = suspect.move
        warning = move.warning if move else None
        day = min(suspect.day, book.days)
        before, after = self._sides(cell, np.array([0, day, book.days]))
        points = self._points(cell, day) if over_time else []
        # The shares of a warning for everyone are not those of the group in which the results placed it.
        if warning and over_time and (warning.by is None) == (cell.by is None):
            points = _with_shares_of(warning, points)
        value = book.kept.rows.features.value_of(cell.value)
        feature = cell.feature and self._divisions.names.get(cell.feature, cell.feature)
        since = date_of_shift(warning) if warning else book.date_of(day)
        return Lead(
            feature=warning.feature if warning else feature,
            what=cell.what,
            value=warning.value if warning and value == UNSPELLED else value,
            by=cell.by,
            group=cell.group,
            moved=move is not None,
            moved_on=since if move else None,
            since=since,
            is_new=is_new,
            extra=choice.extra,
            alike=self._other_names(choice),
            before=before,
            after=after,
            over_time=points,
        )

    def _other_names(self, choice: Choice) -> list[str]:
        """Name the features and groups that mark much the same patients as a finding."""
        cell = choice.suspect.cell
        names = []
        for other in (choice.suspect, *choice.alike):
            feature = other.cell.feature
            if other.move and other.move.warning:
                names += [other.move.warning.feature, *other.move.warning.alike]
            elif feature is None and (other.cell.by, other.cell.group) != (cell.by, cell.group):
                names.append(f"{other.cell.by} {other.cell.group}")
            # A cell that only the scan found in a group is mostly that group under a longer name.
            elif feature is not None and (other.move or not other.cell.by):
                names += self._name_of_other(other.cell, feature, cell)
        return [name for name in dict.fromkeys(names) if match_key(name) != cell.feature]

    def _name_of_other(self, other: PatientCell, feature: str, own: PatientCell) -> list[str]:
        """Name a feature with its category, such as "unit C", unless the finding names that feature."""
        if feature in (own.feature, match_key(own.by or "")):
            return []
        name = self._divisions.names.get(feature, feature)
        value = self._book.kept.rows.features.value_of(other.value)
        is_category = other.what == "value" and isinstance(value, str) and value != UNSPELLED
        return [f"{name} {value}" if is_category else name]

    def _points(self, cell: PatientCell, day: int) -> list[LeadPoint]:
        """Cut the time into stretches, one of which begins on `day`. Long ones are of whole weeks."""
        days = self._book.days
        first = max(day - max(_DAYS_BEFORE, _TIMES_AS_LONG * (days - day)), 0)
        length = _in_weeks((days - first) / _POINTS)
        length_after = min(length, _in_weeks((days - day) / _FEWEST_POINTS_AFTER))
        # What is left over at either end joins its neighbour, if it is less than half a stretch.
        earlier = np.arange(day - length, first - length / 2, -length).clip(first)[::-1]
        later = np.arange(day, days - length_after / 2, length_after)
        edges = np.unique(np.r_[earlier, day, later, days]).astype(np.intp)
        return [
            LeadPoint(**side.model_dump(exclude={"episodes"})) for side in self._sides(cell, edges) if side
        ]

    def _sides(self, cell: PatientCell, edges: NDArray[np.intp]) -> list[LeadSide | None]:
        """Give a cell's figures between each two of some days, or None where there are no episodes at all."""
        book = self._book
        members = self._divisions.members(cell)
        sides: list[LeadSide | None] = []
        for start, stop in pairwise(book.day.searchsorted(edges).tolist()):
            if start == stop:
                sides.append(None)
                continue
            rows = slice(start, stop)
            is_inside = members.inside[rows]
            weights = is_inside.astype(np.float64)
            sums = np.array([term[rows] @ weights for term in self._terms])
            everybody = np.array([term[rows].sum() for term in self._terms])
            count = int(np.count_nonzero(is_inside))
            among = np.count_nonzero(members.among[rows])
            untreated = round(sums[0]) or np.count_nonzero(is_inside & (book.amount[rows] > 0))
            has_share = among >= self._min_cell and not reveals_small_count(count, None, self._min_cell)
            side = LeadSide(
                start=book.date_of(book.day[start]),
                end=book.date_of(book.day[stop - 1]),
                episodes=untreated if untreated >= self._min_cell else None,
                share=rounded(count / among, 4) if has_share else None,
                level=self._level(sums),
                level_elsewhere=self._level(everybody - sums),
            )
            sides.append(side)
        return sides

    def _level(self, sums: Floats) -> Measure | None:
        """Return a level, unless treatment hides too much of it or it would give away a small count."""
        totals = LevelSums(*sums.tolist())
        episodes = round(totals.episodes)
        if episodes < self._min_cell or not totals.is_honest:
            return None
        return (
            None
            if reveals_small_count(round(totals.observed), episodes, self._min_cell)
            else totals.measure()
        )


def _in_weeks(days: float) -> int:
    return 7 * round(days / 7) if days >= 5 else max(round(days), 1)
