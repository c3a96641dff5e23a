"""Decides whether a new version has mended the calibration, so that the chart takes it as its new normal.

It asks when the chart finds a change, and also each week after a new version. A chart can take months to
notice a fix, and until then a real decay would look to it like a return to what it knew. The first outcomes
say little, so a fix is looked at again as more come, and becomes a page if it proves to be none.
"""

import math
from collections.abc import Sequence
from datetime import UTC
from typing import NamedTuple

from calwatch.charts.calendar.readings import ChartReading, FoundChange
from calwatch.charts.chart import direction_sign
from calwatch.charts.life import ChartedSoFar, NewNormal
from calwatch.events.times import DAY, LONG_AGO, to_micros
from calwatch.findings.fixes import Fix
from calwatch.monitoring.fixes.moves import LevelMove
from calwatch.monitoring.fixes.sides import Sides, VersionedResults
from calwatch.monitoring.state import MonitorState
from calwatch.monitoring.verdicts.lookups import Lookups
from calwatch.results import KeptResults

_WEEK = 7 * DAY
# A version is compared with at most so long before it.
_BEFORE = 180 * DAY
# A new version is looked at for so long, and may have come so long before the date of the chart's change.
_NEW = 90 * DAY
# A fix is looked at again for so long after it was taken for one.
_PROBATION = 120 * DAY
# Unless the chart has found a change, a fix waits until the new version should have had so many cases.
_FEWEST_CASES = 30
# The scores never tell the move of the log odds more surely than this.
_LEAST_DOUBT = 0.05
# More new versions than so many at once are routine retraining, and are judged only if the chart asks.
_MOST_VERSIONS = 15
# A monitor remembers so many fixes.
_MOST_FIXES = 50


class _Strictness(NamedTuple):
    """The standard errors by which each kind of fault must show, before it counts against a version."""

    level: float
    subgroup: float
    slope: float
    outcomes: float
    """A change in the outcomes themselves. A subgroup's must show by one more."""


# Where the chart has found nothing, a doubt costs only a week's wait.
_UNASKED = _Strictness(level=0, subgroup=1, slope=1, outcomes=2)
# The outcomes that showed a change were picked for being extreme.
_ASKED = _Strictness(level=0, subgroup=2, slope=2, outcomes=3)
# A fix is looked at many times, and a page for it must be as rare as any other needless page.
_AGAIN = _Strictness(level=2, subgroup=3, slope=3, outcomes=3.5)
# A change that the scores' level did not make is the version's if the outcomes stay within so many errors.
_EXPLAINED = 2
# The standard errors by which a slope must have come nearer to 1, with and without a change on the chart.
_NEARER_IF_ASKED = 1.5
_NEARER_UNASKED = 3


class FixScreen:
    """Looks at one batch's reading. `fixes` is then the monitor's, and any `normal` is for the chart."""

    def __init__(self, state: MonitorState, lookups: Lookups) -> None:
        self.fixes = state.totals.fixes
        self.normal: NewNormal | None = None
        self._state = state
        self._lookups = lookups

    def __call__(self, reading: ChartReading, charted: ChartedSoFar) -> ChartReading:
        """Return the reading without a change that is a fix, or with one for a fix that has proved none."""
        state = self._state
        # Only then do the untreated show how right the model is.
        if state.has_labels or state.config.assumption != "exchangeability":
            return reading
        if reading.change:
            if self._explains(reading.change, charted):
                return reading._replace(change=None)
            # From here on the outcomes tell of the new change.
            self._end_probation()
        elif charted.through // _WEEK > charted.previous // _WEEK:
            if failed := self._look_again(charted):
                return reading._replace(change=failed)
            self._look_for_a_fix(charted)
        return reading

    def _explains(self, change: FoundChange, charted: ChartedSoFar) -> bool:
        """Take a change that the chart has found for a fix if it is one, and say whether it is."""
        since = max(change.start - _NEW, self._after_last_fix)
        results = self._results(since - _BEFORE, charted)
        turnover = results.turnover(since)
        starts = [] if turnover is None else [turnover]
        # A version that is rolled out bit by bit has no one day.
        if change.start >= since and all(abs(change.start - start) > 2 * _WEEK for start in starts):
            starts.append(change.start)
        for start in starts:
            sides = results.sides(self._settled_before(start), start, max(start, change.start))
            if sides and _mends(sides) and _is_the_change(sides, change) and not _fault(sides, _ASKED):
                self._accept(sides, start, charted)
                return True
        return False

    def _look_for_a_fix(self, charted: ChartedSoFar) -> None:
        """Take a new version for a fix if it is clearly one, though the chart has not noticed it."""
        since = max(charted.through - _NEW, self._after_last_fix)
        # The score history is far cheaper to read than the results.
        days = self._lookups.score_history.days((since - _WEEK) // DAY, charted.through // DAY)
        # Of many versions the history keeps the names, and drops the hashes once later ones need the room.
        versions = max(len(days.named("version")), len(days.named("version-name"))) if days else 0
        if not 2 <= versions <= _MOST_VERSIONS:
            return
        results = self._results(since - _BEFORE, charted)
        start = results.turnover(since)
        if start is None or not (sides := results.sides(self._settled_before(start), start, start)):
            return
        is_clear = sides.slope.is_mended(_NEARER_UNASKED) or any(
            move.is_much_mended for _, move in _levels(sides)
        )
        if is_clear and sides.overall.cases >= _FEWEST_CASES and not _fault(sides, _UNASKED):
            self._accept(sides, start, charted)

    def _look_again(self, charted: ChartedSoFar) -> FoundChange | None:
        """Return the change for which to page, if the latest fix has proved to be none."""
        if not self.fixes or charted.through > self.fixes[-1].doubted_until:
            return None
        start = self.fixes[-1].start
        settled = self._settled_before(start)
        sides = self._results(settled, charted).sides(settled, start, start)
        fault = sides and _fault(sides, _AGAIN)
        if not fault or fault.level * direction_sign(charted.settings) < 0:
            return None
        self._end_probation()
        return FoundChange(start, int(charted.rows.time[-1]), *fault)

    def _accept(self, sides: Sides, start: int, charted: ChartedSoFar) -> None:
        """Have the chart go on from a fix, and record it."""
        is_right = sides.overall.is_right and not sides.slope.is_broken(1)
        mended = [column for column, move in sides.subgroups.items() if move.is_mended]
        doubt = _LEAST_DOUBT + sides.unevenness + abs(sides.slope.before * sides.shift)
        if self._has_dismissed_an_error(start) or sides.slope.is_mended(0):
            doubt = math.inf
        self.normal = NewNormal(start, -sides.shift, doubt, mended, ends_the_change=is_right)
        fix = Fix(sides.version, start, int(charted.rows.time[-1]), charted.through + _PROBATION)
        self.fixes = [*self.fixes, fix][-_MOST_FIXES:]

    @property
    def _after_last_fix(self) -> int:
        """The earliest start of a further fix. One that the chart has taken on explains nothing more."""
        return self.fixes[-1].start + _WEEK if self.fixes else LONG_AGO

    def _has_dismissed_an_error(self, start: int) -> bool:
        """Say whether the chart may not know the level before a time, having been told to forget a change."""
        totals = self._state.totals
        last = totals.alarm_ends.get(totals.alarms[-1].alarm_id) if totals.alarms else None
        return last is not None and last.time > start - _BEFORE

    def _end_probation(self) -> None:
        self.fixes = [fix._replace(doubted_until=LONG_AGO) for fix in self.fixes]

    def _settled_before(self, time: int) -> int:
        """Return the start of the stretch before a time in which no change of the calibration is known."""
        moves = [fix.start for fix in self.fixes]
        moves += [to_micros(alarm.change_time, UTC) for alarm in self._state.totals.alarms]
        began = self._state.began or LONG_AGO
        return max(began, time - _BEFORE, *(move for move in moves if move <= time - _WEEK))

    def _results(self, since: int, charted: ChartedSoFar) -> VersionedResults:
        """Read the results from a time up to the chart's, whatever later ones there are."""
        rows = self._lookups.results(since).rows
        rows = rows[(rows.opened >= since) & (rows.opened < charted.through) & ~rows.is_label]
        return VersionedResults(KeptResults(rows, charted.through), self._state.grouped, charted.wander)


class _Fault(NamedTuple):
    """The fields of a `FoundChange` that say what is wrong."""

    subgroup: int | None
    level: float
    is_of_level: bool


def _levels(sides: Sides) -> Sequence[tuple[int | None, LevelMove]]:
    return [(None, sides.overall), *sides.subgroups.items()]


def _mends(sides: Sides) -> bool:
    return sides.slope.is_mended(_NEARER_IF_ASKED) or any(move.is_mended for _, move in _levels(sides))


def _fault(sides: Sides, strictness: _Strictness) -> _Fault | None:
    """Find what a version has broken, or a change in the outcomes that no version could have made."""
    for subgroup, move in _levels(sides):
        if move.is_broken(strictness.level if subgroup is None else strictness.subgroup):
            return _Fault(subgroup, move.now, is_of_level=True)
        errors = strictness.outcomes if subgroup is None else strictness.outcomes + 1
        if move.unexplained_errors > errors or move.is_broken_by_outcomes(errors - 1):
            return _Fault(subgroup, move.unexplained, is_of_level=True)
    return _Fault(None, 0, is_of_level=False) if sides.slope.is_broken(strictness.slope) else None


def _is_the_change(sides: Sides, change: FoundChange) -> bool:
    """Say whether what the versions did is what the chart has found, and not something that came with it."""
    move = sides.overall if change.subgroup is None else sides.subgroups.get(change.subgroup)
    if move is None:
        return False
    # The outcomes that show a change overstate it, so the scores need make only a third of it.
    if move.is_mended and move.rise * change.level < 0 and abs(move.unexplained) < 2 * abs(move.rise):
        return True
    is_of_another_kind = not change.is_of_level or sides.slope.is_mended(_NEARER_IF_ASKED)
    return is_of_another_kind and move.unexplained_errors <= _EXPLAINED
