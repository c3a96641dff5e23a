"""What the results say of how patients were treated in a stretch of time, and how finely that was timed."""

from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.times import DAY, HOUR, SECOND
from calwatch.results import Results
from calwatch.review.follow_up import follows_stays

Coarseness = Literal["dates_alone", "whole_hours"]
TICKS: dict[Coarseness, int] = {"dates_alone": DAY // SECOND, "whole_hours": HOUR // SECOND}
"""The seconds within which the order of two events is unknown."""

FEWEST_TIMES = 50
"""How many treatments, or how many onsets, it takes to tell that their times are coarse."""

# Times are coarse if this share of them falls on the same minute of the hour, or of the day.
_ON_THE_TICK = 0.75
_MINUTES_IN_A_DAY = 1_440
# A replay and the service both know all that happened up to this long before a batch's end, to the second.
_SETTLED = 60 * SECOND
# An episode with any other fate was left out for a reason that is no treatment.
_COUNTED = (Fate.monitored, Fate.incomplete, Fate.treated)


class TreatmentTally(NamedTuple):
    """Counts of the episodes of a stretch. The untreated are those whose outcomes the chart is given."""

    episodes: int
    treated: int
    treated_late: int
    """The untreated who were treated after `treatment.window`."""
    onsets: int
    """The untreated who had the outcome."""
    early_onsets: int
    """Those of them whose outcome began inside `treatment.window`."""
    tied_onsets: int
    """The treated whose outcome began at the very time of their treatment."""
    seconds_at_risk: int
    coarseness: Coarseness | None
    """That of the treatments' times or of the onsets', whichever are the coarser."""

    @classmethod
    def of(cls, rows: Results, monitor: MonitorConfig, after: int, through: int) -> Self:
        """Count the episodes that the chart came to between two times.

        That is as they open under fixed follow-up, and as they stop under continuous follow-up. Nothing that
        happened after `through` is read, since a replay's rows know it and the service's do not.
        """
        at_risk = np.fmin(rows.to_treatment, rows.to_end).clip(0)
        time = rows.opened
        if follows_stays(monitor):
            time = time + np.nan_to_num(at_risk).astype(np.int64) * SECOND
        is_counted = (time >= after) & (time <= through - _SETTLED) & np.isin(rows.fate, _COUNTED)
        is_counted &= ~np.isnan(at_risk)
        rows = rows[is_counted]
        is_treated = ~np.isnan(rows.to_treatment)
        has_onset = rows.had_onset & ~is_treated
        window = monitor.treatment.window.total_seconds() if monitor.treatment.window else 0
        found = {
            _coarseness(rows.opened[is_wanted], elapsed[is_wanted])
            for elapsed, is_wanted in ((rows.to_treatment, is_treated), (rows.to_onset, has_onset))
        }
        return cls(
            episodes=len(rows),
            treated=int(is_treated.sum()),
            treated_late=int((~np.isnan(rows.to_late_treatment)).sum()),
            onsets=int(has_onset.sum()),
            early_onsets=int((has_onset & (rows.to_onset < window)).sum()),
            tied_onsets=int((rows.to_onset == rows.to_treatment).sum()),
            seconds_at_risk=int(at_risk[is_counted].sum()),
            coarseness=next((coarseness for coarseness in TICKS if coarseness in found), None),
        )

    @property
    def untreated(self) -> int:
        return self.episodes - self.treated


def _coarseness(opened: NDArray[np.int64], elapsed: NDArray[np.float64]) -> Coarseness | None:
    """Tell whether events that came so many seconds after these openings have only a date, or an hour.

    It needs no time zone. An event on the date of its episode's opening is moved to that, and says nothing.
    """
    seconds = (opened // SECOND + elapsed.astype(np.int64))[elapsed > 0]
    if len(seconds) < FEWEST_TIMES:
        return None
    by_minute = np.bincount((seconds + 30) // 60 % _MINUTES_IN_A_DAY, minlength=_MINUTES_IN_A_DAY)
    # Daylight saving moves midnight by an hour.
    if (by_minute + np.roll(by_minute, 60)).max() >= _ON_THE_TICK * len(seconds):
        return "dates_alone"
    if by_minute.reshape(-1, 60).sum(axis=0).max() >= _ON_THE_TICK * len(seconds):
        return "whole_hours"
    return None
