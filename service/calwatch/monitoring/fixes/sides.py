"""Finds when the versions in use changed, and sets the patients after that beside those before."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from calwatch.config import MonitorConfig
from calwatch.events.risks import bounded
from calwatch.events.times import DAY
from calwatch.monitoring.fixes.moves import LevelMove, SlopeMove
from calwatch.monitoring.levels.versions import Versions
from calwatch.results import KeptResults
from calwatch.review.cohort import Cohort
from calwatch.review.groups import members_of

# The versions in use have changed once this share of the episodes has gone over to others.
_TURNOVER = 0.2


class Sides(NamedTuple):
    """How the patients under some versions differ from those under the versions before."""

    version: str
    """The version whose share has grown the most."""
    overall: LevelMove
    subgroups: dict[int, LevelMove]
    """By its column, each subgroup that has had enough cases."""
    slope: SlopeMove
    shift: float
    """How far the mean of the scores' log odds has moved."""
    unevenness: float
    """About how far, in log odds, the move differs from the same shift for every patient."""


class VersionedResults:
    """A monitor's latest results, with the version of each. `config` must have all the chart's subgroups."""

    def __init__(self, kept: KeptResults, config: MonitorConfig, wander: float) -> None:
        self._rows = kept.rows
        self._config = config
        self._wander = wander
        self._versions = Versions.of(kept.rows)
        self._cohort = Cohort.of(kept, config).in_order()

    def turnover(self, since: int) -> int | None:
        """Find the start of the day, from a time on, on which other versions took over. None if none did.

        Where that happened often, it is the day that best parts high scores from low ones.
        """
        cohort = self._cohort
        count = len(self._versions.names)
        if count < 2 or not len(cohort):
            return None
        days, day = np.unique(cohort.opened // DAY, return_inverse=True)
        cells = day * count + self._versions.places[cohort.row]
        episodes = np.bincount(cells, minlength=len(days) * count).reshape(-1, count)
        shares = episodes / episodes.sum(axis=1, keepdims=True)
        has_turned = np.diff(shares, axis=0).clip(0).sum(axis=1) >= _TURNOVER
        candidates = np.flatnonzero(has_turned & (days[1:] * DAY >= since))
        if not len(candidates):
            return None
        # This is the usual statistic for one change in a mean, at the end of each day but the last.
        earlier = episodes.sum(axis=1).cumsum()[:-1]
        excess = np.bincount(day, cohort.risk - cohort.risk.mean()).cumsum()[:-1]
        parting = excess**2 / earlier / (len(cohort) - earlier)
        return int(days[1:][candidates[parting[candidates].argmax()]]) * DAY

    def sides(self, start: int, end: int, since: int) -> Sides | None:
        """Compare the patients between `start` and `end` with those from `since` on.

        Returns None if they had much the same versions, or if either stretch says too little.
        """
        cohort = self._cohort
        before = cohort.only((cohort.opened >= start) & (cohort.opened < end))
        after = cohort.only(cohort.opened >= since)
        versions = self._versions
        if len(versions.names) < 2 or not (overall := LevelMove.of(before, after, self._wander)):
            return None
        share_before, share_after = (
            np.bincount(versions.places[side.row], minlength=len(versions.names)) / len(side)
            for side in (before, after)
        )
        growth = share_after - share_before
        if growth.clip(0).sum() < _TURNOVER:
            return None
        subgroups = {}
        for column, subgroup in enumerate(self._config.subgroups):
            members = members_of(self._rows, subgroup)
            if move := LevelMove.of(before.among(members), after.among(members), self._wander):
                subgroups[column] = move
        earlier, later = (logit(bounded(side.risk)) for side in (before, after))
        shift = float(later.mean() - earlier.mean())
        unevenness = abs(later.std() - earlier.std()) + abs(shift) * (1 - growth.clip(0).sum())
        slope = SlopeMove.of(before, after)
        return Sides(versions.names[growth.argmax()], overall, subgroups, slope, shift, float(unevenness))
