"""Everybody's first score, with as much of its outcome as treatment has left to be seen."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.columns import Columns
from calwatch.events.risks import bounded
from calwatch.results import KeptResults, Results
from calwatch.review.covariates import covariate_terms
from calwatch.review.follow_up import are_stays, last_whole_window

# The shape of the hazard is estimated in this many steps of the window.
_STEPS = 2**16


@dataclass(frozen=True)
class Cohort(Columns):
    """One row for each episode whose first window is evidence of how right its first score was.

    If the model is right, an episode's outcome has the mean `risk` less `hidden` times `last`: the risk that
    it began with, less what was left of it when a treatment hid the rest.
    """

    row: NDArray[np.intp]
    """The episode's number among the results."""
    opened: NDArray[np.int64]
    risk: Floats
    """The score that opened the episode."""
    is_label: NDArray[np.bool_]
    outcome: Floats
    """Whether the outcome was seen in the window of that score. It is 0 where it is hidden."""
    hidden: Floats
    """The share of a window's risk that was still to come when it was hidden. It is 0 for the untreated, and
    under fixed follow-up 1 for all others."""
    last: Floats
    """The score that was in force when the window ended or was hidden."""
    covariates: Floats

    @classmethod
    def of(cls, kept: KeptResults, monitor: MonitorConfig, *, covariates: bool = False) -> Self:
        """Make the cohort of a monitor's results, in their order. It has covariates only if asked."""
        everybody, is_evidence = cls.of_every_row(kept, monitor)
        if covariates:
            everybody = replace(everybody, covariates=covariate_terms(kept.rows, monitor, is_evidence))
        return everybody.only(is_evidence)

    @classmethod
    def of_every_row(cls, kept: KeptResults, monitor: MonitorConfig) -> tuple[Self, NDArray[np.bool_]]:
        """Return a row for every result, and a mask of those that belong in the cohort.

        A window that could still be running does not, even if it has already ended in an onset.
        """
        rows = kept.rows
        is_evidence = rows.window_counts & (rows.opened <= last_whole_window(kept, monitor))
        is_followed = rows.window_followed > 0
        # An episode with no time at risk is either seen in full or hidden in full.
        is_cut = rows.window_cut_short | ~(is_followed | (rows.fate == Fate.monitored))
        outcome = rows.window_onset & ~is_cut & is_evidence
        hidden = is_cut.astype(np.float64)
        partly = np.flatnonzero(is_cut & is_followed & is_evidence)
        if len(partly):
            # A row of fixed follow-up does not say for how much of its window it was followed.
            is_timed = is_evidence & are_stays(kept, monitor)
            hazard_left = _still_to_come(rows, ~is_timed, is_cut, outcome & is_timed, partly)
            risk = bounded(rows.window_last_risk[partly])
            risk_left = -np.expm1(hazard_left * np.log1p(-risk))
            hidden[partly] = np.where(hazard_left < 1, risk_left / risk, 1)
        everybody = cls(
            row=np.arange(len(rows)),
            opened=rows.opened,
            risk=rows.first_risk,
            is_label=rows.is_label,
            outcome=outcome.astype(np.float64),
            hidden=hidden,
            last=rows.window_last_risk,
            covariates=np.empty((len(rows), 0)),
        )
        return everybody, is_evidence

    def in_order(self) -> Self:
        """Sort the rows by their opening. Ties go by the values, so that the results' order cannot matter."""
        return self[np.lexsort((self.last, self.hidden, self.outcome, self.risk, self.opened))]

    def among(self, is_wanted: NDArray[np.bool_]) -> Self:
        """Return the episodes that a mask over the results marks."""
        return self.only(is_wanted[self.row])

    @property
    def predicted(self) -> Floats:
        """The outcome to expect of each episode if the model is right, given how much of it is hidden."""
        return self.risk - self.hidden * self.last

    @property
    def is_seen(self) -> NDArray[np.bool_]:
        """Which episodes were followed untreated for any time."""
        seen: NDArray[np.bool_] = (self.hidden < 1) | (self.last != self.risk)
        return seen


def _still_to_come(
    rows: Results,
    is_left_out: NDArray[np.bool_],
    is_cut: NDArray[np.bool_],
    onset: NDArray[np.bool_],
    asked: NDArray[np.intp],
) -> Floats:
    """Return the share of a window's hazard that was left as each of the windows `asked` was cut short.

    The hazard's shape is that of Breslow (1972) with the first score as the relative risk, so that treating
    the high scores does not bend it. `until` events compete with the onset (Aalen and Johansen, 1978).
    """
    if not onset.any():
        return np.subtract(1.0, rows.window_followed[asked])
    left_out = np.flatnonzero(is_left_out)
    followed = rows.window_followed.clip(0, 1)
    followed[left_out] = 0
    step = np.rint(followed * _STEPS).astype(np.intp)
    hazard = -np.log1p(-bounded(rows.first_risk))
    hazard[left_out] = 0

    def by_step(values: Floats | NDArray[np.bool_]) -> Floats:
        return np.bincount(step, values, _STEPS + 1).astype(np.float64)

    # Within one step, windows are cut short first. Then come the onsets, and then the departures.
    at_risk = (by_step(hazard)[::-1].cumsum()[::-1] - by_step(hazard * is_cut)).clip(1e-9)
    leaving = (by_step(hazard * ~(is_cut | onset)) / at_risk).clip(0, 1)
    staying = np.append(1, np.cumprod(1 - leaving)[:-1])
    incidence = np.append(0, np.cumsum(staying * by_step(onset) / at_risk))
    share: Floats = ((1 - incidence[:-1] / incidence[-1]) / staying.clip(1e-9)).clip(0, 1)
    asked_share: Floats = share[step[asked]]
    return asked_share
