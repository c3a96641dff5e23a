"""Monitored episodes as arrays."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calwatch.charts.errors import ChartInputError
from calwatch.events.course import count_episodes, exposure_of, no_course

Floats = NDArray[np.float64]

# The bootstrap sums covariates in single precision.
_LARGEST_COVARIATE = 1e9


@dataclass(frozen=True)
class Sample:
    """One row for each episode, in prediction order.

    Under continuous follow-up a row is a moment instead: either an episode's last, which has its outcome, or
    one that stands for some time at risk.
    """

    risk: Floats
    outcome: Floats
    covariates: Floats
    subgroups: NDArray[np.bool_]
    time: NDArray[np.int64]
    """When each prediction was made, or 0 if the caller gave no times."""
    patient: NDArray[np.uint64]
    """Equal for the rows of one patient, or 0 if the caller did not say."""
    course: NDArray[np.float32]
    """The columns of `Course` under continuous follow-up, and otherwise none."""

    def __len__(self) -> int:
        return len(self.risk)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Sample":
        return Sample(*(column[rows] for column in vars(self).values()))

    @property
    def exposure(self) -> Floats | None:
        """The time at risk that each row stands for, in outcome windows. None if the rows are episodes."""
        return exposure_of(self.course) if self.course.shape[1] else None

    @property
    def episodes(self) -> int:
        return count_episodes(self.course)

    def within(self, subgroup: int | None) -> "Sample":
        return self if subgroup is None else self[self.subgroups[:, subgroup]]

    @property
    def widths(self) -> tuple[int, int]:
        """The numbers of covariates and of subgroups."""
        return self.covariates.shape[1], self.subgroups.shape[1]


class History:
    """A sample that grows, at a constant cost for each episode."""

    def __init__(self, first: Sample) -> None:
        self._room = first[:0]
        self._size = 0
        self.extend(first)

    @property
    def sample(self) -> Sample:
        """The episodes so far. Later ones never change it."""
        return self._room[: self._size]

    def extend(self, more: Sample) -> None:
        start, self._size = self._size, self._size + len(more)
        if self._size > len(self._room):
            rows = self._size * 3 // 2
            kept = vars(self._room).values()
            self._room = Sample(*(_with_room(array[:start], rows) for array in kept))
        for array, new in zip(vars(self._room).values(), vars(more).values(), strict=True):
            array[start : self._size] = new


def _with_room(array: NDArray[Any], rows: int) -> NDArray[Any]:
    room = np.empty((rows, *array.shape[1:]), array.dtype)
    room[: len(array)] = array
    return room


def checked_sample(
    risk: ArrayLike,
    outcome: ArrayLike,
    covariates: ArrayLike | None = None,
    subgroups: ArrayLike | None = None,
    times: ArrayLike | None = None,
    patients: ArrayLike | None = None,
) -> Sample:
    """A caller's arrays as a sample, or an error that names the first bad row."""
    risks, outcomes = _vector("risk", risk), _vector("outcome", outcome)
    rows = len(risks)
    if len(outcomes) != rows:
        raise ChartInputError(f"risk has {rows} values but outcome has {len(outcomes)}")
    _require("risk", risks, (risks >= 0) & (risks <= 1), "a probability from 0 to 1")
    _require("outcome", outcomes, (outcomes == 0) | (outcomes == 1), "0 or 1")
    values, members = _table("covariates", covariates, rows), _table("subgroups", subgroups, rows)
    if values.size:
        _require("covariates", values, np.abs(values) <= _LARGEST_COVARIATE, "a number within ±1e9")
    if members.size:
        _require("subgroups", members, (members == 0) | (members == 1), "true or false")
    known = _times(times, rows), _patients(patients, rows)
    return Sample(risks, outcomes, values, members.astype(np.bool_), *known, no_course(rows))


def _times(given: ArrayLike | None, rows: int) -> NDArray[np.int64]:
    if given is None:
        return np.zeros(rows, np.int64)
    values = _one_each("times", given, rows)
    try:
        if values.size and values.dtype.kind not in "MOU":
            raise TypeError
        with warnings.catch_warnings(action="ignore"):  # NumPy warns as it turns a zone's time into UTC.
            times = values.astype("datetime64[us]")
    except (TypeError, ValueError):
        raise ChartInputError("times must be dates, datetimes or ISO 8601 text") from None
    if np.isnat(times).any():
        raise ChartInputError(f"times[{np.isnat(times).argmax()}] is missing")
    return times.astype(np.int64)


def _patients(given: ArrayLike | None, rows: int) -> NDArray[np.uint64]:
    """Whole numbers only, so that a saved monitor cannot come to hold a name or a record number as text."""
    if given is None:
        return np.zeros(rows, np.uint64)
    values = _one_each("patients", given, rows)
    if values.size and (values.dtype.kind not in "iu" or values.min() < 0):
        raise ChartInputError("patients must be whole numbers from 0, the same for each episode of a patient")
    return values.astype(np.uint64) + np.uint64(1)


def _one_each(name: str, given: ArrayLike, rows: int) -> NDArray[Any]:
    values = np.asarray(given).reshape(-1)
    if len(values) != rows:
        raise ChartInputError(f"risk has {rows} values but {name} has {len(values)}")
    return values


def _numbers(name: str, given: ArrayLike) -> Floats:
    try:
        return np.asarray(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ChartInputError(f"{name} must be an array of numbers") from None


def _vector(name: str, given: ArrayLike) -> Floats:
    values = _numbers(name, given)
    if values.shape[1:] not in ((), (1,)):
        raise ChartInputError(f"{name} must hold one value for each episode, but has shape {values.shape}")
    return values.reshape(-1)


def _table(name: str, given: ArrayLike | None, rows: int) -> Floats:
    if given is None:
        return np.empty((rows, 0))
    values = _numbers(name, given)
    if values.ndim < 2:
        values = values.reshape((1, values.size) if rows == 1 else (values.size, 1))
    if values.ndim > 2 or len(values) != rows:
        raise ChartInputError(
            f"{name} must have one row for each of {rows} episodes, not shape {values.shape}"
        )
    return values


def _require(name: str, values: Floats, good: NDArray[np.bool_], wanted: str) -> None:
    if not good.all():
        place = np.argwhere(~good)[0]
        index = ", ".join(map(str, place))
        raise ChartInputError(f"{name}[{index}] is {values[tuple(place)]:g}, but must be {wanted}")
