"""The rows that a chart is given, as arrays."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.families.bernoulli import BERNOULLI
from calwatch.charts.families.family import Family

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Sample:
    """Monitored episodes, one to a row, in the order of their predictions.

    Under continuous follow-up a chart is given a `MomentSample` instead, whose rows are moments. It overrides
    the methods from `family` on, so that no chart has to ask which of the two it has.
    """

    risk: Floats
    """The predicted risk, or a classifier's label."""
    outcome: Floats
    covariates: Floats
    """A column for each covariate."""
    subgroups: NDArray[np.bool_]
    """A column for each subgroup, which says whether the row belongs to it."""
    time: NDArray[np.int64]
    """When each prediction was made, or 0 if the caller gave no times."""
    patient: NDArray[np.uint64]
    """A number that is equal for the rows of one patient, or 0 if the caller did not say."""

    def __len__(self) -> int:
        return len(self.risk)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def within(self, subgroup: int | None) -> Self:
        """Return the rows of the subgroup that has this column, or all rows for None."""
        return self if subgroup is None else self[self.subgroups[:, subgroup]]

    @property
    def covariate_count(self) -> int:
        return int(self.covariates.shape[1])

    @property
    def subgroup_count(self) -> int:
        return int(self.subgroups.shape[1])

    @property
    def family(self) -> Family:
        """The distribution that the outcomes follow."""
        return BERNOULLI

    @property
    def is_episode(self) -> NDArray[np.bool_]:
        """Which rows count as an episode and have its outcome. The others stand for time at risk."""
        return np.ones(len(self), np.bool_)

    @property
    def episode_count(self) -> int:
        return len(self)

    def episode_rows(self) -> Self:
        """Return the rows that count as an episode."""
        return self

    def windows_at_risk(self) -> Floats:
        """Return the time at risk that each row stands for. A whole episode stands for none."""
        return np.zeros(len(self))

    @property
    def has_follow_up(self) -> bool:
        """Whether anybody was followed for any time, without which no outcome can be expected."""
        return len(self) > 0

    def predicted(self, *, labels: bool) -> Floats:
        """Return the outcomes that the model predicts for each row."""
        return self.risk

    def clock_tick(self) -> float:
        """Return the step to which `history_terms` should round ages, or 0 for no rounding."""
        return 0.0

    def on_the_tick(self, tick: float) -> Self:
        """Return the rows with the ages of their scores rounded up to a step. An episode has no such age."""
        return self

    def history_terms(self, prediction: Floats, centre: float, spread: float, tick: float) -> list[Floats]:
        """Return the calibration model's terms for what came before each row in its episode.

        `prediction` is the model's first term, which `centre` and `spread` standardise. An episode that is
        one row has no history, and so no such terms.
        """
        return []

    def freshness_terms(self) -> list[Floats]:
        """Return the terms for a change that spoils only new scores. An episode that is one row has none."""
        return []


class GrowingSample:
    """A sample to which rows are added, at a constant cost for each row."""

    def __init__(self, first: Sample) -> None:
        self._buffer = first[:0]
        self._size = 0
        self.extend(first)

    @property
    def sample(self) -> Sample:
        """The rows so far. Adding more never changes a sample that was handed out."""
        return self._buffer[: self._size]

    def extend(self, more: Sample) -> None:
        start = self._size
        self._size += len(more)
        if self._size > len(self._buffer):
            rows = self._size * 3 // 2
            columns = (_with_room(column[:start], rows) for column in vars(self._buffer).values())
            self._buffer = type(self._buffer)(*columns)
        for column, added in zip(vars(self._buffer).values(), vars(more).values(), strict=True):
            column[start : self._size] = added


def _with_room(array: NDArray[Any], rows: int) -> NDArray[Any]:
    """Copy an array to the start of a longer one that has this many rows."""
    longer = np.empty((rows, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
