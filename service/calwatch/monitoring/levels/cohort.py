"""Everybody's first score, with as much of its outcome as treatment has left to be seen."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats, Sample
from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.columns import Columns
from calwatch.events.inputs import match_key
from calwatch.events.risks import bounded
from calwatch.events.times import micros
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.memory.uncharted import Fated, FirstWindows
from calwatch.monitoring.observations import Observations, covariate_keys
from calwatch.monitoring.subgroups import members


@dataclass(frozen=True)
class Cohort(Columns):
    """One row for each episode, by the time at which it opened.

    If the model is right, an episode's outcome has the mean `risk` less `hidden` times `last`: the risk that
    it began with, less what was left of it when a treatment hid the rest.
    """

    opened: NDArray[np.int64]
    risk: Floats
    """The score that opened the episode."""
    outcome: Floats
    """Whether the outcome was seen in the window of that score. It is 0 where it is hidden."""
    hidden: Floats
    """The share of a window's risk that was still to come when it was hidden. It is 0 for the untreated, and
    under fixed follow-up 1 for all others."""
    last: Floats
    """The score that was in force when the window ended or was hidden."""
    subgroups: NDArray[np.bool_]
    covariates: Floats

    @classmethod
    def of_charted(cls, rows: Sample) -> Self:
        """Make the cohort of the episodes on a chart under fixed follow-up, who are the untreated alone."""
        return cls(
            opened=rows.time,
            risk=rows.risk,
            outcome=rows.outcome,
            hidden=np.zeros(len(rows)),
            last=rows.risk,
            subgroups=rows.subgroups,
            covariates=rows.covariates,
        )

    @classmethod
    def of_windows(
        cls, config: MonitorConfig, monitored: Observations, others: Fated, encoding: Encoding | None
    ) -> Self:
        """Make the cohort of fixed follow-up, where an outcome is hidden unless the episode was monitored.

        Episodes are no part of it if their outcome came too early, if they met a gap in a feed, or if they
        lack a column of the monitor's `where`. It has covariates only if it is given an encoding.
        """
        is_left_out = (others.fate == Fate.early_outcome) | (others.fate == Fate.uncovered)
        keys = covariate_keys(config)
        for name in config.where:
            is_left_out |= others.lacks(keys.index(match_key(name)))
        others = others[~is_left_out]
        parts = [
            cls(
                opened=rows.time,
                risk=rows.risk,
                outcome=np.where(rows.outcome, 1 - hidden, 0),
                hidden=np.full(len(rows), hidden),
                last=rows.risk,
                subgroups=members(config, rows),
                covariates=_encoded(rows, encoding),
            )
            for rows, hidden in ((monitored, 0.0), (others, 1.0))
        ]
        return cls.concat(parts).in_order()

    @classmethod
    def of_first_windows(
        cls, config: MonitorConfig, windows: FirstWindows, encoding: Encoding | None, after: int, now: int
    ) -> Self:
        """Make the cohort of continuous follow-up, from the window of each episode's first score.

        It takes the episodes that opened `after` a time, and at least a whole window before `now`. It has
        covariates only if it is given an encoding.
        """
        length = micros(config.outcome.window)
        opened = windows.time - np.rint(windows.followed.astype(np.float64) * length).astype(np.int64)
        is_taken = (opened > after) & (opened <= now - length)
        windows = windows[is_taken]

        # The last score is kept in single precision, which must not make an unchanged one look new.
        is_unchanged = windows.last_risk == windows.risk.astype(np.float32)
        last = np.where(is_unchanged, windows.risk, windows.last_risk.astype(np.float64))
        hazard_left = windows.cut_short * _still_to_come(windows)
        risk = bounded(last)
        risk_left = -np.expm1(hazard_left * np.log1p(-risk))
        cohort = cls(
            opened=opened[is_taken],
            risk=windows.risk,
            outcome=windows.outcome.astype(np.float64),
            hidden=np.where(hazard_left < 1, risk_left / risk, 1),
            last=last,
            subgroups=members(config, windows),
            covariates=_encoded(windows, encoding),
        )
        return cohort.in_order()

    def in_order(self) -> Self:
        """Sort the rows by their opening. Ties go by the values, so that no sum depends on pseudonyms."""
        return self[np.lexsort((self.hidden, self.outcome, self.risk, self.opened))]

    def between(self, start: int, end: int) -> Self:
        """Return the episodes that opened from `start` to before `end`."""
        return self[slice(*self.opened.searchsorted([start, end]))]

    def within(self, subgroup: int | None) -> Self:
        """Return the episodes of the subgroup that has this column, or all of them for None."""
        return self if subgroup is None else self[self.subgroups[:, subgroup]]

    @property
    def predicted(self) -> Floats:
        """The outcome to expect of each episode if the model is right, given how much of it is hidden."""
        return self.risk - self.hidden * self.last

    @property
    def is_seen(self) -> NDArray[np.bool_]:
        """Which episodes were followed untreated for any time."""
        seen: NDArray[np.bool_] = (self.hidden < 1) | (self.last != self.risk)
        return seen


def _encoded(rows: Observations, encoding: Encoding | None) -> Floats:
    """Return the chart's covariates of some rows, with a missing number at its mean. None has no columns."""
    if encoding is None:
        return np.empty((len(rows), 0))
    return np.nan_to_num(encoding.columns(rows)[0])


def _still_to_come(windows: FirstWindows) -> Floats:
    """Return the share of a window's hazard that is left for a patient still at risk as each one ended.

    The hazard's shape is that of Breslow (1972) with the first score as the relative risk, so that treating
    the high scores does not bend it. `until` events compete with the onset (Aalen and Johansen, 1978).
    """
    followed = windows.followed.astype(np.float64)
    if not windows.outcome.any():
        return 1 - followed
    order = np.lexsort((windows.risk, ~windows.outcome, ~windows.cut_short, followed))
    onset = windows.outcome[order]
    left_the_ward = ~windows.cut_short[order] & ~onset
    hazard = -np.log1p(-bounded(windows.risk[order]))
    at_risk = hazard[::-1].cumsum()[::-1]
    staying = np.cumprod(1 - left_the_ward * hazard / at_risk)
    incidence = np.cumsum(np.append(1, staying[:-1]) * onset / at_risk)
    share = np.empty(len(order))
    share[order] = ((1 - incidence / incidence[-1]) / staying.clip(1e-9)).clip(0, 1)
    return share
