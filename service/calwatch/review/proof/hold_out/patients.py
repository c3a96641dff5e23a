"""Who is in a hold-out's comparison, and what became of them.

Nothing that follows the draw may decide who counts, since the alerts may have changed it. So a patient counts
by their first score and its time alone, and never by a fate, a treatment or the length of a stay.
"""

from datetime import timedelta
from functools import cached_property

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.times import DAY, NEVER, SECOND
from calwatch.results import KeptResults
from calwatch.results.arms import Arm
from calwatch.review.follow_up import are_stays
from calwatch.review.groups import meeting
from calwatch.review.proof.hold_out.contrasts import Arms
from calwatch.review.proof.hold_out.stretches import find_drawings, places_among
from calwatch.review.tallies import Mask, Places, crossed, totals

LONGEST_STAY = timedelta(days=90)
"""Under continuous follow-up a patient is followed for this long at most, or for one outcome window if that
is longer. A model that goes on scoring its patients for ever could otherwise never be judged."""

_WEEK = 7 * DAY
# Openings and lengths are each rounded down to a second.
_ROUNDING = 2 * SECOND
# About how many standard errors an interval reaches either way.
_USUAL_Z = 3


class TrialPatients:
    """A monitor's results as a randomised trial. Each array has an entry for each result."""

    def __init__(self, kept: KeptResults, monitor: MonitorConfig) -> None:
        assert monitor.hold_out is not None
        rows = kept.rows
        self.kept = kept
        self.rows = rows
        self.monitor = monitor
        self.share = monitor.hold_out.share
        self.is_hidden: Mask = rows.arm == Arm.hidden
        self.is_shown: Mask = rows.arm == Arm.shown
        self.is_stay = are_stays(kept, monitor)
        self._horizon = max(LONGEST_STAY, monitor.outcome.window).total_seconds()

        # A stay's fate goes by its last score, which the alerts may have changed.
        is_outside = (rows.fate == Fate.ineligible) & ~(self.is_stay & (rows.to_end > 0))
        self.is_eligible: Mask = meeting(rows, monitor.where) & ~is_outside & (rows.opened >= kept.whole_from)
        """Whether the monitor watched the patient at the first score, and all of that time have a row."""
        for interruption in kept.interruptions:
            self.is_eligible &= (rows.opened <= interruption.after) | (rows.opened > interruption.through)
        self.is_entrant: Mask = self.is_eligible & rows.is_first

        self.drawings = find_drawings(
            rows.opened[self.is_entrant],
            self.is_shown[self.is_entrant],
            self.is_hidden[self.is_entrant],
            [after for after, _ in kept.shares],
        )
        self.drawing = places_among(self.drawings, rows.opened)
        """The number of the stretch in which it opened, or -1."""
        self.is_drawn: Mask = self.is_entrant & (self.drawing >= 0) & (self.is_shown | self.is_hidden)
        """Whether it is the first episode of a patient who could have been in either arm."""

    def arms(self, taken: Places) -> Arms:
        """Put some of the drawn patients into blocks: one for each week of each stretch."""
        week = self.rows.opened[taken] // _WEEK
        block, _ = crossed([week - week.min(initial=NEVER), self.drawing[taken]])
        return Arms.of(block, self.is_hidden[taken])

    @cached_property
    def is_case(self) -> Mask:
        """Whether the outcome began, however early, and whatever was done first."""
        is_case: Mask = self.rows.had_onset & ~(self.rows.to_onset > self._horizon)
        return is_case

    @cached_property
    def is_treated(self) -> Mask:
        is_treated: Mask = np.fmin(self.rows.to_treatment, self.rows.to_late_treatment) <= self._horizon
        return is_treated

    @cached_property
    def is_unfinished(self) -> Mask:
        """Whether it is a stay that may have an onset to come, or one that a gap has hidden."""
        rows = self.rows
        is_running = self.is_stay & ~rows.had_onset & (rows.to_end < self._horizon)
        # A gap leaves no mark on the row of a treated patient, but for the time at which it ends.
        to_cutoff = self._next_cutoff(self._ends - _ROUNDING) - _ROUNDING
        is_unfinished: Mask = is_running & (to_cutoff <= self._ends)
        return is_unfinished

    def counted(self, is_wanted: Mask) -> Places:
        """Return the numbers of the drawn patients, among those wanted, who could be followed long enough.

        The stays that end first are not like the rest. So all who came too shortly before a gap, or before
        the end of the data, are left out, whether or not their own stay has ended. Each unfinished stay that
        remains widens the interval, and the wait is the one that leaves it narrowest.
        """
        taken = np.flatnonzero(self.is_drawn & is_wanted & ~self._opened_in_a_gap())
        if not self.is_unfinished[taken].any():
            return taken
        opened = self.rows.opened[taken]
        _, place = np.unique(opened - self._next_cutoff(opened), return_inverse=True)
        patients = totals(place, None).cumsum()
        unfinished = totals(place, self.is_unfinished[taken]).cumsum()
        rate = (self.is_case[taken].sum() + 1) / (len(taken) + 2)
        error: Floats = np.sqrt(rate * (1 - rate) / (patients * self.share * (1 - self.share)))
        counted: Places = taken[place <= (_USUAL_Z * error + unfinished / patients).argmin()]
        return counted

    @cached_property
    def _ends(self) -> Places:
        """When each episode was last observed."""
        return self.rows.opened + np.nan_to_num(self.rows.to_end).astype(np.int64) * SECOND

    def _next_cutoff(self, times: Places) -> Places:
        """Find when observation was next cut off for everybody: by a gap, or by the end of the data."""
        rows = self.rows
        is_cut = self.is_stay & (~rows.is_final | (rows.fate == Fate.uncovered))
        cutoffs = np.append(np.unique(self._ends[is_cut]), NEVER)
        return cutoffs[cutoffs.searchsorted(times)]

    def _opened_in_a_gap(self) -> Mask:
        """Mark the episodes of which nothing could be seen, because a feed was incomplete as they opened."""
        rows = self.rows
        is_in_gap: Mask = (rows.fate == Fate.uncovered) & ~(self.is_stay & (rows.to_end > 0))
        # A fixed window that is set aside for training keeps that fate in a gap, so its neighbours must tell.
        is_set_aside = (rows.fate == Fate.training) & ~self.is_stay
        if is_in_gap.any() and is_set_aside.any():
            is_telling = ~is_set_aside & (rows.fate != Fate.ineligible)
            times, instant = np.unique(rows.opened[is_telling], return_inverse=True)
            has_gap = totals(instant, is_in_gap[is_telling]) > 0
            before = (times.searchsorted(rows.opened, "right") - 1).clip(0)
            after = times.searchsorted(rows.opened).clip(max=len(times) - 1)
            is_in_gap |= is_set_aside & (has_gap[before] | has_gap[after])
        return is_in_gap
