"""The stretches of a monitor's results that its status describes, in every table and plot alike."""

from dataclasses import dataclass
from datetime import UTC
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.events.alarms import Alarm
from calwatch.events.times import DAY, to_micros, whole_seconds
from calwatch.findings.sizes import ENOUGH_CASES
from calwatch.monitoring.levels.versions import Versions
from calwatch.monitoring.state import MonitorState
from calwatch.review.cohort import Cohort
from calwatch.review.tallies import Mask

# While an alarm is raised, the latest stretch has at least this many days and `ENOUGH_CASES` predicted cases.
_LATEST_DAYS = 30


class ChangeStretches(NamedTuple):
    """Masks over a monitor's results for the span of one alarm."""

    whole: Mask
    """The episodes from the change to the end of the span."""
    after_alarm: Mask
    """Those of them that opened after the alarm, and so had no part in raising it."""
    is_replaced: bool
    """Whether another version took over within the span. Its episodes are then left out."""

    @classmethod
    def of(cls, alarm: Alarm, end: int, everything: Mask, versions: Versions, cohort: Cohort) -> Self:
        """Find the span among `everything`. Its last episode opened by the time `end`."""
        opened = versions.opened
        alarm_time = to_micros(alarm.time, UTC)
        whole = everything & (opened >= whole_seconds(to_micros(alarm.change_time, UTC))) & (opened <= end)
        # A version that took over after the alarm, and is unlike the one before, must not water it down.
        in_use = whole & versions.judged(whole, cohort)
        is_replaced = bool(in_use.any() and opened[in_use].min() > alarm_time and (whole & ~in_use).any())
        if is_replaced:
            whole &= ~in_use
        return cls(whole, whole & (opened > alarm_time), is_replaced)


@dataclass(frozen=True)
class StatusStretches:
    """Masks over a monitor's results. `Levels` says what each of them is for."""

    everything: Mask
    """The episodes since the last restart, of every version."""
    whole: Mask
    before: Mask
    after: Mask
    judges_after: bool
    """Whether the model has changed at the split, and is still so, and is still the one that is in use."""
    after_alarm: Mask | None = None
    latest: Mask | None = None

    @classmethod
    def of(cls, state: MonitorState, versions: Versions, cohort: Cohort) -> Self:
        """Divide the results at the last restart and at the split, and by version."""
        assert state.began is not None
        opened = versions.opened
        everything = opened >= state.began
        whole = everything & versions.judged(everything, cohort)
        before = everything & (opened < state.split)
        before &= versions.judged(before, cohort)
        since_split = everything & (opened >= state.split)

        if not (state.cycle and state.cycle.alarm):
            return cls(everything, whole, before, since_split & whole, judges_after=False)

        alarm = state.totals.alarms[-1]
        end = state.end_of(alarm)
        assert end is not None
        change = ChangeStretches.of(alarm, end.time, everything, versions, cohort)
        if end.has_passed:
            latest: Mask | None = whole & (opened > end.time)
        else:
            latest = _latest(whole & (opened > to_micros(alarm.time, UTC)), opened, cohort)
        judges_after = not (change.is_replaced or end.has_passed)
        return cls(everything, whole, before, change.whole, judges_after, change.after_alarm, latest)

    @classmethod
    def since(cls, time: int, versions: Versions, cohort: Cohort) -> Self:
        """Take the results from a time on as one stretch, whatever the chart has found."""
        everything = versions.opened >= whole_seconds(time)
        whole = everything & versions.judged(everything, cohort)
        nothing = np.zeros(len(whole), np.bool_)
        return cls(everything, whole, nothing, nothing, judges_after=False)


def _latest(stretch: Mask, opened: NDArray[np.int64], cohort: Cohort) -> Mask | None:
    """Mark the last whole days of a stretch that are enough to judge, or None if it takes all of them."""
    cohort = cohort.among(stretch)
    if not len(cohort):
        return None
    days_back = (cohort.opened.max() - cohort.opened) // DAY
    enough_after = np.bincount(days_back, cohort.predicted).cumsum().searchsorted(ENOUGH_CASES) + 1
    days = max(int(enough_after), _LATEST_DAYS)
    if days > days_back.max():
        return None
    return stretch & (opened > int(cohort.opened.max()) - days * DAY)
