"""One run of the product's own monitor in a wandering hospital, read at several budgets at once.

Until a chart pages, a larger `false_pages` lowers its limit by a known amount, and changes little else. So
one monitor, at the smallest budget, shows when the others would have paged too. That holds only while the
budgets share a trial limit, as `charts/calendar/limit.py` describes. What it misses is that a larger budget
gives a change of many months ago a little less weight.
"""

import math
from collections.abc import Sequence
from copy import copy
from datetime import UTC
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.calendar.limit import RISE
from calwatch.errors import InputError
from calwatch.events.alarms import Alarm
from calwatch.events.times import DAY, to_micros
from calwatch.monitoring import RunningMonitor
from calwatch.planning.calendar.wards import LivingWard
from calwatch.planning.followed import LONGEST_DAYS
from calwatch.planning.patients import Floats
from calwatch.planning.plan import Shift
from calwatch.simulation.ordinary import YEAR, OrdinaryHospital

_WEEK = 7 * DAY
# Rows reach the monitor so often. After a shift it is sooner, so that little is charted in vain after a page.
_QUIET_STRIDE = 8 * _WEEK
_FIRST_STRIDE = _WEEK


class CalendarRun(NamedTuple):
    """What came of one run, in days. Each array has an entry for each budget."""

    baseline: float
    """How long the baseline took."""
    quiet: Floats
    """How long the chart went on before the shifts, or before a needless page if that came first."""
    paged_needlessly: NDArray[np.bool_]
    delays: list[Floats]
    """For each shift, the time from it to the page, or infinity if there was none within a year. It means
    nothing for a budget that had paged needlessly."""


def run_once(
    ward: LivingWard,
    hospital: OrdinaryHospital,
    budgets: Sequence[float],
    shifts: Sequence[Shift],
    random: np.random.Generator,
) -> CalendarRun:
    """Simulate a baseline, and then each of the shifts from one random moment of the year that follows.

    `budgets` are values of `false_pages` in rising order, and `ward` has had no patient yet.
    """
    trial = _Trial(copy(ward), hospital.course(random, LONGEST_DAYS + 3 * YEAR), budgets, random)
    while trial.first_point is None:
        if trial.now > LONGEST_DAYS * DAY:
            raise InputError(f"the chart had not started after {LONGEST_DAYS:,} days")
        trial.advance(trial.now + 2 * _WEEK)
    start = trial.first_point
    change = max(trial.now, start + int(random.integers(YEAR * DAY)))
    while trial.now < change and not trial.have_all_paged:
        trial.advance(min(change, trial.now + _QUIET_STRIDE))

    delays = [(trial.branch().pages_after(shift) - change) / DAY for shift in shifts]
    quiet = (np.minimum(trial.paged_at, change) - start) / DAY
    return CalendarRun(trial.baseline / DAY, quiet, np.isfinite(trial.paged_at), delays)


class _Trial:
    """A ward, its monitor, and the time at which each budget first paged."""

    def __init__(
        self, ward: LivingWard, course: Floats, budgets: Sequence[float], random: np.random.Generator
    ) -> None:
        keys = {"false_pages": budgets[0], "seed": int(random.integers(2**63))}
        self._monitor = ward.monitor.model_copy(update={"chart": ward.monitor.chart.model_copy(update=keys)})
        self._running = RunningMonitor(self._monitor)
        self._ward = ward
        self._course = course
        self._random = random
        self._limit_is_lower_by = RISE * np.log(np.array(budgets) / budgets[0])
        self.first_point: int | None = None
        self.paged_at = np.full(len(budgets), np.inf)

    @property
    def now(self) -> int:
        return self._ward.now

    @property
    def have_all_paged(self) -> bool:
        return bool(np.isfinite(self.paged_at).all())

    @property
    def baseline(self) -> int:
        """The time that the baseline took, once it is complete."""
        cycle = self._running.state.cycle
        assert cycle and cycle.first_charted is not None and cycle.start is not None
        return cycle.first_charted - cycle.start

    def branch(self) -> Self:
        """Return a trial that goes on from here by itself."""
        branch = copy(self)
        branch._running = RunningMonitor.from_bytes(self._running.to_bytes(), self._monitor)
        branch._ward = copy(self._ward)
        branch.paged_at = self.paged_at.copy()
        return branch

    def pages_after(self, shift: Shift) -> Floats:
        """Shift the calibration from now on. Returns when each budget pages, or infinity after a year."""
        change = self.now
        end = change + YEAR * DAY
        while self.now < end and not self.have_all_paged:
            stride = _FIRST_STRIDE + (self.now - change) // 4
            self.advance(min(end, self.now + stride), shift)
        return self.paged_at

    def advance(self, until: int, shift: Shift | None = None) -> None:
        """Let the ward live until a time, a week of the hospital's course at once, and chart what closes."""
        while self.now < until:
            week_end = self.now - self.now % _WEEK + _WEEK
            ordinary = float(self._course[self.now // DAY])

            def truth(level: Floats, centre: float, ordinary: float = ordinary) -> Floats:
                return (shift.applied(level, centre) if shift else level) + ordinary

            self._ward.live(min(until, week_end), truth, self._random)

        progress = self._running.update(self._ward.close())
        for alarm in progress.alarms:
            if not isinstance(alarm, Alarm):
                raise InputError(alarm.summary)
        for point in progress.points:
            time = to_micros(point.time, UTC)
            self.first_point = self.first_point or time
            limit = math.inf if point.limit is None else point.limit
            is_above = point.statistic > limit - self._limit_is_lower_by
            self.paged_at[is_above & np.isinf(self.paged_at)] = time
