"""The stretches of a monitor's results that its status describes, in every table and plot alike."""

from dataclasses import dataclass
from datetime import UTC
from typing import Self

import numpy as np

from calwatch.events.times import to_micros, whole_seconds
from calwatch.monitoring.levels.versions import Versions
from calwatch.monitoring.state import MonitorState
from calwatch.review.cohort import Cohort
from calwatch.review.tallies import Mask


@dataclass(frozen=True)
class StatusStretches:
    """Masks over a monitor's results. `Levels` says what each of them is for."""

    everything: Mask
    """The episodes since the last restart, of every version."""
    whole: Mask
    before: Mask
    after: Mask
    judges_after: bool
    """Whether the model has changed at the split, and is still the one that is in use."""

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

        # A version that took over after the alarm, and is unlike the one before, must not water it down.
        in_use = since_split & versions.judged(since_split, cohort)
        alarm_time = to_micros(state.totals.alarms[-1].time, UTC)
        is_replaced = bool(in_use.any() and opened[in_use].min() > alarm_time)
        after = since_split & ~in_use if is_replaced else since_split
        return cls(everything, whole, before, after, judges_after=not is_replaced)

    @classmethod
    def since(cls, time: int, versions: Versions, cohort: Cohort) -> Self:
        """Take the results from a time on as one stretch, whatever the chart has found."""
        everything = versions.opened >= whole_seconds(time)
        whole = everything & versions.judged(everything, cohort)
        nothing = np.zeros(len(whole), np.bool_)
        return cls(everything, whole, nothing, nothing, judges_after=False)
