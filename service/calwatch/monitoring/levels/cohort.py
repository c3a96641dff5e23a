"""Everybody's first score, with as much of its outcome as treatment has left to be seen."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats, Sample
from calwatch.config import MonitorConfig
from calwatch.episodes.episode import Mark
from calwatch.episodes.fates import Fate
from calwatch.events.columns import Columns
from calwatch.events.course import Course
from calwatch.events.times import micros
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.memory.uncharted import Fated
from calwatch.monitoring.observations import Observations
from calwatch.monitoring.subgroups import members


@dataclass(frozen=True)
class Cohort(Columns):
    """One row for each episode, by the time at which it opened.

    If the model is right, an episode's outcome has the mean `risk` less `hidden` times `last`: the risk that
    it began with, less what was left of it when a treatment hid the rest.
    """

    opened: NDArray[np.int64]
    risk: Floats
    outcome: Floats
    """0 where it is hidden."""
    hidden: Floats
    """The share of a window's risk that was still to come: 0 for the untreated, and under `fixed` else 1."""
    last: Floats
    """The score in force then."""
    subgroups: NDArray[np.bool_]
    covariates: Floats

    @classmethod
    def of_charted(cls, rows: Sample) -> Self:
        """The untreated alone, under fixed follow-up."""
        return cls(
            rows.time,
            rows.risk,
            rows.outcome,
            np.zeros(len(rows)),
            rows.risk,
            rows.subgroups,
            rows.covariates,
        )

    @classmethod
    def of_windows(
        cls, config: MonitorConfig, monitored: Observations, others: Fated, encoding: Encoding | None
    ) -> Self:
        """Under fixed follow-up. With an encoding it has the chart's covariates, at their mean if missing."""
        others = others[(others.fate != Fate.early_outcome) & (others.fate != Fate.uncovered)]
        parts = []
        for rows, hidden in ((monitored, 0.0), (others, 1.0)):
            columns = np.nan_to_num(encoding.columns(rows)[0]) if encoding else np.empty((len(rows), 0))
            outcome, share = np.where(rows.outcome, 1 - hidden, 0), np.full(len(rows), hidden)
            parts.append(cls(rows.time, rows.risk, outcome, share, rows.risk, members(config, rows), columns))
        return cls.concat(parts).in_order()

    @classmethod
    def of_first_windows(
        cls, config: MonitorConfig, others: Fated, encoding: Encoding | None, after: int, now: int
    ) -> Self:
        """Under continuous follow-up: those that opened `after` a time, and a whole window before `now`."""
        window = micros(config.outcome.window)
        followed = others.course[:, Course.since_opening].astype(np.float64)
        opened = others.time - np.rint(followed * window).astype(np.int64)
        own = (others.marks & Mark.first_window > 0) & (opened > after) & (opened <= now - window)
        rows, followed = others[own], followed[own]
        is_cut, onset = rows.marks & Mark.cut_short > 0, rows.marks & Mark.had_onset > 0
        last = rows.course[:, Course.recent].astype(np.float64)
        last = np.where(last == rows.risk.astype(np.float32), rows.risk, last)
        columns = np.nan_to_num(encoding.columns(rows)[0]) if encoding else np.empty((len(rows), 0))
        left, risk = (
            is_cut * _still_to_come(rows.risk, followed, onset, is_cut),
            last.clip(1e-4, 0.9999),
        )
        hidden = np.where(left < 1, -np.expm1(left * np.log1p(-risk)) / risk, 1)
        outcome: Floats = onset.astype(np.float64)
        return cls(opened[own], rows.risk, outcome, hidden, last, members(config, rows), columns).in_order()

    def in_order(self) -> Self:
        """Ties go by the values, so that no sum depends on pseudonyms."""
        return self[np.lexsort((self.hidden, self.outcome, self.risk, self.opened))]

    def between(self, start: int, end: int) -> Self:
        return self[slice(*self.opened.searchsorted([start, end]))]

    def within(self, subgroup: int | None) -> Self:
        return self if subgroup is None else self[self.subgroups[:, subgroup]]

    @property
    def predicted(self) -> Floats:
        return self.risk - self.hidden * self.last

    @property
    def is_seen(self) -> NDArray[np.bool_]:
        """Which were followed untreated for any time."""
        seen: NDArray[np.bool_] = (self.hidden < 1) | (self.last != self.risk)
        return seen


def _still_to_come(
    risk: Floats, followed: Floats, outcome: NDArray[np.bool_], is_cut: NDArray[np.bool_]
) -> Floats:
    """For a patient still at risk at each time, the hazard that is left as a share of the whole window's.

    The hazard's shape is that of Breslow (1972) with the first score as the relative risk, so that treating
    the high scores does not bend it. `until` events compete with the onset (Aalen and Johansen, 1978).
    """
    if not outcome.any():
        return 1 - followed
    order = np.lexsort((risk, ~outcome, ~is_cut, followed))
    onset, hazard = outcome[order], -np.log1p(-risk[order].clip(1e-4, 0.9999))
    at_risk = hazard[::-1].cumsum()[::-1]
    staying = np.cumprod(1 - (~is_cut[order] & ~onset) * hazard / at_risk)
    incidence = np.cumsum(np.append(1, staying[:-1]) * onset / at_risk)
    share = np.empty(len(order))
    share[order] = ((1 - incidence / incidence[-1]) / staying.clip(1e-9)).clip(0, 1)
    return share
