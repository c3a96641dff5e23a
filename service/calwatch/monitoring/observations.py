"""The rows that the join has let through, with their covariates unpacked."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.moment_sample import MomentSample
from calwatch.charts.sample import Floats, Sample
from calwatch.config import MonitorConfig
from calwatch.episodes.episode import Episodes, Moments
from calwatch.events.columns import Columns
from calwatch.events.covariates import Value, covariate_value
from calwatch.events.inputs import match_key
from calwatch.events.moments import MomentColumns
from calwatch.events.times import SECOND
from calwatch.storage import Arrays

HAD_OUTCOME = 128
"""The bit that `Observations.timing_marks` adds to an episode's `Mark`s if it had the outcome."""

# A table of observations copies all its other columns from the episodes.
_NOT_COPIED = ("n", "numbers", "texts")


def covariate_keys(config: MonitorConfig) -> list[str]:
    """Return the covariates that a monitor reads, in the order of their columns in `Observations`."""
    return sorted({match_key(name) for name in config.covariate_names})


def unpack_covariates(packed: NDArray[np.object_], keys: Sequence[str]) -> tuple[Floats, NDArray[np.object_]]:
    """Read JSON covariates into the `numbers` and `texts` of `Observations`, a column for each key."""
    numbers = np.empty((len(packed), len(keys)))
    texts = np.empty((len(packed), len(keys)), object)
    if keys:
        # One call to the parser is several times quicker than one for each episode.
        records = json.loads(f"[{','.join(text or '{}' for text in packed)}]")
        for column, key in enumerate(keys):
            values = [record.get(key, math.nan) for record in records]
            numbers[:, column] = [math.nan if type(value) is str else value for value in values]
            texts[:, column] = [value if type(value) is str else "" for value in values]
    return numbers, texts


@dataclass(frozen=True)
class Observations(Columns):
    """Whole episodes, one to a row. Under continuous follow-up a monitor has `ObservedMoments` instead.

    A column that `Episodes` has too means what it does there.
    """

    n: NDArray[np.int64]
    """How many episodes had been monitored by this row, itself included. It is 0 until it is numbered."""
    time: NDArray[np.int64]
    risk: NDArray[np.float64]
    is_label: NDArray[np.bool_]
    outcome: NDArray[np.bool_]
    numbers: NDArray[np.float64]
    """A column for each covariate, with its value if that is a number, and otherwise NaN."""
    texts: NDArray[np.object_]
    """A column for each covariate, with its value if that is text, and otherwise ""."""
    patient: NDArray[np.uint64]
    marks: NDArray[np.uint8]

    @classmethod
    def of(cls, episodes: Episodes, rows: NDArray[np.intp], keys: Sequence[str]) -> Self:
        """Take some rows of the episodes, and unpack the covariates that `keys` names."""
        # With no keys there is nothing to unpack, and only the number of rows matters.
        packed: NDArray[Any] = episodes.covariates[rows] if keys else rows
        numbers, texts = unpack_covariates(packed, keys)
        copied_names = [column.name for column in fields(cls) if column.name not in _NOT_COPIED]
        copied = {name: getattr(episodes, name)[rows] for name in copied_names}
        return cls(n=np.zeros(len(rows), np.int64), numbers=numbers, texts=texts, **copied)

    @classmethod
    def none(cls, keys: Sequence[str]) -> Self:
        """Return a table with no rows, and with a column for each of these covariates."""
        # Moments have every column that any table of observations takes.
        return cls.of(Moments.none(), np.empty(0, np.intp), keys)

    def has(self, column: int, level: Value) -> NDArray[np.bool_]:
        """Say which rows have this value of a covariate, spelled as an event's is: Male is male, yes is 1.

        The text itself is looked for too, since stored state may hold 95% where an event now gives 95.
        """
        found = np.zeros(len(self), np.bool_)
        as_text = {level, match_key(level)} if isinstance(level, str) else set()
        for value in {covariate_value(level), *as_text} - {None}:
            table = self.texts if isinstance(value, str) else self.numbers
            # Wrapped, or NumPy would turn the text into a string of its own and drop trailing NULs.
            found |= table[:, column] == np.array(value, table.dtype)
        return found

    def values(self, column: int) -> list[Value | None]:
        """List each row's value of a covariate, or None where it has none."""
        pairs = zip(self.texts[:, column].tolist(), self.numbers[:, column].tolist(), strict=True)
        return [text or (None if math.isnan(number) else number) for text, number in pairs]

    def lacks(self, column: int) -> NDArray[np.bool_]:
        """Say which rows have no value at all for a covariate."""
        lacks: NDArray[np.bool_] = np.isnan(self.numbers[:, column]) & (self.texts[:, column] == "")
        return lacks

    def save(self) -> Arrays:
        """Return the columns as plain arrays, with each text replaced by its place in a list of them."""
        levels: dict[str, int] = {}
        codes = [levels.setdefault(text, len(levels)) for text in self.texts.ravel().tolist()]
        return vars(self) | {
            "texts": np.array(codes, np.min_scalar_type(len(levels))).reshape(self.texts.shape),
            "levels": np.frombuffer(json.dumps(list(levels)).encode(), np.uint8),
        }

    @classmethod
    def load(cls, arrays: Arrays) -> Self:
        """Rebuild the table from what `save` returned."""
        columns = dict(arrays)
        levels = np.array(json.loads(columns.pop("levels").tobytes()), object)
        return cls(**columns | {"texts": levels[columns["texts"]]})

    # `ObservedMoments` overrides all that follows.

    @property
    def is_episode(self) -> NDArray[np.bool_]:
        """Which rows count as an episode, and not as time at risk."""
        return np.ones(len(self), np.bool_)

    @property
    def episode_count(self) -> int:
        return len(self)

    def windows_at_risk(self) -> Floats:
        """Return the time at risk that each row stands for. A whole episode stands for none."""
        return np.zeros(len(self))

    def predicted(self) -> Floats:
        """Return the outcomes that the model predicts for each row."""
        return self.risk

    def opened(self, window: int) -> NDArray[np.int64]:
        """Return the time at which each row's episode opened, given the length of the outcome window."""
        return self.time

    def timing_marks(self) -> bytes:
        """Return a byte for each episode that fixed follow-up charts: its `Mark`s, and `HAD_OUTCOME`."""
        return (self.marks | self.outcome * np.uint8(HAD_OUTCOME)).tobytes()

    def sample(self, covariates: Floats, subgroups: NDArray[np.bool_]) -> Sample:
        """Return the rows as a chart takes them, given their encoded covariates and their subgroups."""
        outcome = self.outcome.astype(np.float64)
        return Sample(self.risk, outcome, covariates, subgroups, self.time, self.patient)


@dataclass(frozen=True)
class ObservedMoments(MomentColumns, Observations):
    """Moments under continuous follow-up: those that stand for time at risk, and each episode's last."""

    @property
    def is_episode(self) -> NDArray[np.bool_]:
        return self.stands_for_no_time()

    @property
    def episode_count(self) -> int:
        return int(np.count_nonzero(self.is_episode))

    def predicted(self) -> Floats:
        return self.predicted_onsets(self.risk, self.is_label)

    def opened(self, window: int) -> NDArray[np.int64]:
        """Work each opening back to the nearest second, since `since_opening` is in single precision."""
        seconds = (self.time - self.since_opening.astype(np.float64) * window) / SECOND
        return np.rint(seconds).astype(np.int64) * SECOND

    def timing_marks(self) -> bytes:
        return b""

    def sample(self, covariates: Floats, subgroups: NDArray[np.bool_]) -> Sample:
        columns: Arrays = vars(super().sample(covariates, subgroups)) | self.moment_columns()
        return MomentSample(**columns)
