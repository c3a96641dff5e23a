"""From a monitor's results to its diagnosis. docs/explanation/diagnosis.md gives the method."""

from collections.abc import Sequence
from datetime import tzinfo
from functools import partial

import numpy as np

from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.diagnosis import Diagnosis
from calwatch.events.diagnosis.diagnoses import Start
from calwatch.events.times import DAY, LONG_AGO, whole_seconds
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.findings.sizes import reveals_small_count
from calwatch.monitoring.diagnosis.casebook import Casebook
from calwatch.monitoring.diagnosis.cells import Divisions
from calwatch.monitoring.diagnosis.census import CellCensus, stretch_edges
from calwatch.monitoring.diagnosis.choosing import Choice, Chooser
from calwatch.monitoring.diagnosis.describing import Describer, lead_of_warning
from calwatch.monitoring.diagnosis.expecting import Curves
from calwatch.monitoring.diagnosis.moves import find_moves
from calwatch.monitoring.diagnosis.overall import OverallChange
from calwatch.monitoring.diagnosis.scanning import UPWARD_OVER_ALL, find_suspects, start_days
from calwatch.monitoring.diagnosis.warned import day_of_former_shift, with_warnings
from calwatch.results import KeptResults
from calwatch.review.follow_up import follows_stays
from calwatch.review.intervals import rounded
from calwatch.review.periods import day_of, start_of

REACH = 730 * DAY
"""`diagnose` reads no episode that opened longer than this before `since`."""

LUCK = 0.05
"""The chance of naming any patients as having extra cases, if none have."""

# Where both a change and a standing excess are looked for, this share of the luck goes to the change.
_FOR_THE_CHANGE = 0.6
_MANY_CASES = 100


def diagnose(
    kept: KeptResults,
    monitor: MonitorConfig,
    zone: tzinfo,
    min_cell: int,
    *,
    since: int | None,
    since_from: Start,
    through: int | None = None,
    shifts: Sequence[FeaturesShifted] = (),
    over_time: bool = True,
) -> Diagnosis:
    """Find what goes with a change at about the time `since`. It gives every figure, and no sentences.

    With `through`, only what was known by that time is used. `shifts` are the standing warnings, each of
    which becomes a finding, unless it does not fit an alarm's change. With no `since`, or no episodes before
    it, patients are compared with each other over all the results. Without `over_time`, findings have
    no points for a plot.
    """
    book = Casebook.of(kept, monitor, zone, LONG_AGO if since is None else since - REACH, through)
    since_date = None if since is None else day_of(since, zone)
    if book is None:
        findings = [lead_of_warning(shift, over_time=over_time) for shift in shifts]
        since_date = since_date if shifts else None
        return Diagnosis(name=monitor.name, since=since_date, since_from=since_from, findings=findings)

    since_day = min(max((since_date - book.first_day).days, 0), book.days) if since_date else 0
    first_after = 0 if since is None else int(book.kept.rows.opened.searchsorted(whole_seconds(since)))
    search = _Search(book, since_day, min_cell, is_alarm=since_from == "alarm")
    for_changes = LUCK * _FOR_THE_CHANGE * (search.has_both_sides or bool(shifts))
    if search.has_both_sides and since_from == "alarm":
        # What has always been so is not what an alarm is about.
        for_changes = LUCK
    changes = search.changes(shifts, for_changes)
    standing = search.standing(LUCK - for_changes) if for_changes < LUCK else []
    if book.has_labels:
        # One label hides a wide range of risks, so each of the model's inputs always stands out within it.
        standing = [choice for choice in standing if choice.suspect.cell.feature is None]
    cells = [choice.suspect.cell for choice in standing]
    if since is None and (day := day_of_former_shift(cells, book, search.divisions)):
        # This second look adds no luck, since it is taken only once the first has named somebody.
        since = start_of(book.date_of(day), zone)
        again = partial(diagnose, kept, monitor, zone, min_cell, through=through, over_time=over_time)
        return again(since=since, since_from="features_shifted", shifts=shifts)

    # At an alarm's time, `replay` knows the fates of stays that the service does not yet.
    are_fates_known = through is None or not follows_stays(monitor)
    describer = Describer(book, search.divisions, min_cell)
    named = {choice.suspect.cell.subject for choice in changes}
    return Diagnosis(
        name=monitor.name,
        since=since_date or book.first_day,
        since_from=since_from,
        start=book.first_day,
        through=book.date_of(book.days - 1),
        left_out=_share_left_out(book, first_after, min_cell) if are_fates_known else None,
        has_many_cases=bool(book.cases[first_after:].sum() >= _MANY_CASES),
        changed=bool(search.overall and search.overall.has_changed),
        everywhere=search.is_everywhere(changes),
        level_before=describer.level(slice(first_after)),
        level_after=describer.level(slice(first_after, None)),
        features=len(search.divisions.features),
        looked_by=list(dict.fromkeys(grouping.by for grouping in search.divisions.groupings)),
        luck=LUCK,
        findings=[
            *(describer.lead(choice, is_new=True, over_time=over_time) for choice in changes),
            *(
                describer.lead(choice, is_new=False, over_time=over_time)
                for choice in standing
                if choice.suspect.cell.subject not in named
            ),
        ],
    )


def _share_left_out(book: Casebook, first: int, min_cell: int) -> float | None:
    """Give the share of the episodes from row `first` on that met a gap in a feed."""
    fates = book.kept.rows.fate[first:]
    count = int(np.count_nonzero(fates == Fate.uncovered))
    if not len(fates) or reveals_small_count(count, None, min_cell):
        return None
    return rounded(count / len(fates), 4)


class _Search:
    """The steps of one diagnosis, and what they share."""

    def __init__(self, book: Casebook, since_day: int, min_cell: int, *, is_alarm: bool) -> None:
        self._book = book
        self._min_cell = min_cell
        self._is_alarm = is_alarm
        self.has_both_sides = 0 < since_day < book.days
        """Whether there are episodes both before the supposed change and since."""
        self._since_day = since_day if self.has_both_sides else 0
        self.divisions = Divisions(book)
        self._curves = Curves(book, book.first_row(self._since_day) or len(book))
        self._edges = stretch_edges(book.days, self._since_day)
        self._starts = start_days(self._edges, book.days, self._since_day)
        self._alike_for_all = partial(self._curves.alike_for_all, self._edges, self._starts)
        self._is_left = np.ones(len(book), np.bool_)
        expectation = self._alike_for_all(self._is_left)
        self._census = CellCensus.of(
            book, self.divisions, expectation, self._edges, self._since_day, min_cell
        )
        self.overall = None
        if self.has_both_sides:
            self.overall = OverallChange(book, self._curves.usual, since_day, is_alarm=is_alarm)

    def changes(self, shifts: Sequence[FeaturesShifted], luck: float) -> list[Choice]:
        """Look at what moved, test those cells for extra cases, and scan the rest."""
        if self.overall is None:
            # With no change to scan for, only the cells of the warnings are tested.
            moves = with_warnings([], shifts, self._book, self.divisions)
            suspects = find_suspects(self._census.without_cells(), moves, [0], 0, luck, UPWARD_OVER_ALL)
        else:
            moves = find_moves(self._book, self.divisions, self._census, self._since_day)
            moves = with_warnings(moves, shifts, self._book, self.divisions)
            upward = self.overall.upward
            suspects = find_suspects(self._census, moves, self._starts, self._since_day, luck, upward)
        return self._chooser(self.overall).choose(suspects, self._since_day)

    def standing(self, luck: float) -> list[Choice]:
        """Compare the patients whom no finding has taken with each other, over all the time."""
        return self._chooser(None).choose(find_suspects(self._census, [], [0], 0, luck, UPWARD_OVER_ALL), 0)

    def is_everywhere(self, changes: list[Choice]) -> bool:
        """Say whether the outcomes have changed throughout, and no finding accounts for it."""
        if self.overall is None or any(choice.accounts_for_change for choice in changes):
            return False
        is_left = np.ones(len(self._book), np.bool_)
        for choice in changes:
            if choice.extra:
                is_left &= ~self.divisions.members(choice.suspect.cell).inside
        return self.overall.is_everywhere(self.divisions.groupings, is_left)

    def _chooser(self, overall: OverallChange | None) -> Chooser:
        usual = self._curves.usual
        return Chooser(
            self._book,
            self.divisions,
            usual,
            self._alike_for_all,
            overall,
            self._is_left,
            self._min_cell,
            keeps_warnings=not self._is_alarm,
        )
