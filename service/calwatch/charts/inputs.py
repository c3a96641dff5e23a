"""The checks on the arrays that a Python caller gives to a `Monitor`."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calwatch.charts.errors import ChartInputError
from calwatch.charts.sample import Floats, Sample

# The bootstrap sums covariates in single precision.
_LARGEST_COVARIATE = 1e9


def checked_sample(
    risk: ArrayLike,
    outcome: ArrayLike,
    covariates: ArrayLike | None = None,
    subgroups: ArrayLike | None = None,
    times: ArrayLike | None = None,
    patients: ArrayLike | None = None,
) -> Sample:
    """Turn the arguments of `Monitor.update` into a sample, or raise an error naming the first bad row."""
    risks = _vector("risk", risk)
    outcomes = _vector("outcome", outcome)
    rows = len(risks)
    if len(outcomes) != rows:
        raise ChartInputError(f"risk has {rows} values but outcome has {len(outcomes)}")
    _require("risk", risks, (risks >= 0) & (risks <= 1), "a probability from 0 to 1")
    _require("outcome", outcomes, (outcomes == 0) | (outcomes == 1), "0 or 1")
    values = _table("covariates", covariates, rows)
    members = _table("subgroups", subgroups, rows)
    if values.size:
        _require("covariates", values, np.abs(values) <= _LARGEST_COVARIATE, "a number within ±1e9")
    if members.size:
        _require("subgroups", members, (members == 0) | (members == 1), "true or false")
    return Sample(
        risk=risks,
        outcome=outcomes,
        covariates=values,
        subgroups=members.astype(np.bool_),
        time=_times(times, rows),
        patient=_patients(patients, rows),
    )


def _times(given: ArrayLike | None, rows: int) -> NDArray[np.int64]:
    """Read dates or datetimes as microseconds since 1970, or give 0 for each row if there are none."""
    if given is None:
        return np.zeros(rows, np.int64)
    values = _one_per_episode("times", given, rows)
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
    """Read the patients' numbers, and add 1 to them, since 0 stands for a patient who is not known.

    Only whole numbers are taken, so that a saved monitor cannot come to hold a name or an id as text.
    """
    if given is None:
        return np.zeros(rows, np.uint64)
    values = _one_per_episode("patients", given, rows)
    if values.size and (values.dtype.kind not in "iu" or values.min() < 0):
        raise ChartInputError("patients must be whole numbers from 0, the same for each episode of a patient")
    return values.astype(np.uint64) + np.uint64(1)


def _one_per_episode(name: str, given: ArrayLike, rows: int) -> NDArray[Any]:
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
    """Read one number for each episode, from a flat array or from a table with one column."""
    values = _numbers(name, given)
    if values.shape[1:] not in ((), (1,)):
        raise ChartInputError(f"{name} must hold one value for each episode, but has shape {values.shape}")
    return values.reshape(-1)


def _table(name: str, given: ArrayLike | None, rows: int) -> Floats:
    """Read a row of numbers for each episode. A flat array is one column, or the row of a lone episode."""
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
    """Refuse the first of the values that is not `good`, and say what was `wanted` in its place."""
    if not good.all():
        place = np.argwhere(~good)[0]
        index = ", ".join(map(str, place))
        raise ChartInputError(f"{name}[{index}] is {values[tuple(place)]:g}, but must be {wanted}")
