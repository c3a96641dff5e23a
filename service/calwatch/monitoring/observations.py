"""Monitored episodes with their covariates unpacked, and a bounded memory of the latest."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.config import ChartSettings, MonitorConfig
from calwatch.episodes.episode import Episodes
from calwatch.errors import InputError
from calwatch.events.columns import Columns
from calwatch.events.course import Course
from calwatch.events.covariates import Value, covariate_value
from calwatch.events.inputs import match_key
from calwatch.events.times import LONG_AGO, format_time, micros
from calwatch.storage import Arrays

# Joining tables costs as much as they are long, so small ones are left to pile up first.
_MOST_PARTS, _MOST_ADDED = 256, 100_000


def covariate_keys(config: MonitorConfig) -> list[str]:
    """The covariates that a monitor reads, in the order of their columns in `Observations`."""
    return sorted({match_key(name) for name in config.covariate_names})


@dataclass(frozen=True)
class Observations(Columns):
    """One row for each monitored episode, and under continuous follow-up for each moment at risk."""

    n: NDArray[np.int64]
    """Its place among all the monitor's monitored episodes, from 1."""
    time: NDArray[np.int64]
    risk: NDArray[np.float64]
    is_label: NDArray[np.bool_]
    outcome: NDArray[np.bool_]
    numbers: NDArray[np.float64]
    """A column for each covariate: its value if that is a number, else NaN."""
    texts: NDArray[np.object_]
    """The same columns: the value if it is text, else empty."""
    patient: NDArray[np.uint64]
    marks: NDArray[np.uint8]
    course: NDArray[np.float32]

    @classmethod
    def of(cls, episodes: Episodes, rows: NDArray[np.intp], keys: Sequence[str]) -> Self:
        """Some of the episodes, with `n` still to be given."""
        numbers, texts = np.empty((len(rows), len(keys))), np.empty((len(rows), len(keys)), object)
        if keys:
            # One call to the parser is several times quicker than one for each episode.
            records = json.loads(f"[{','.join(text or '{}' for text in episodes.covariates[rows])}]")
            for column, key in enumerate(keys):
                values = [record.get(key, math.nan) for record in records]
                numbers[:, column] = [math.nan if type(value) is str else value for value in values]
                texts[:, column] = [value if type(value) is str else "" for value in values]
        shared = ("time", "risk", "is_label", "outcome", "patient", "marks", "course")
        same = {name: getattr(episodes, name)[rows] for name in shared}
        return cls(n=np.zeros(len(rows), np.int64), numbers=numbers, texts=texts, **same)

    @classmethod
    def none(cls, config: MonitorConfig) -> Self:
        whole, flags = np.empty(0, np.int64), np.empty(0, np.bool_)
        table = np.empty((0, len(covariate_keys(config))))
        course = np.empty((0, len(Course) * (config.follow_up == "continuous")), np.float32)
        rest = np.empty(0, np.uint64), np.empty(0, np.uint8), course
        return cls(whole, whole, np.empty(0), flags, flags, table, table.astype(object), *rest)

    def has(self, column: int, level: Value) -> NDArray[np.bool_]:
        """Which have this value, spelled as an event's is: Male meets male, and yes meets 1.

        The text itself is looked for too, since stored state may hold 95% where an event now gives 95.
        """
        found = np.zeros(len(self), np.bool_)
        as_text = {level, match_key(level)} if isinstance(level, str) else set()
        for value in {covariate_value(level), *as_text} - {None}:
            table = self.texts if isinstance(value, str) else self.numbers
            # Wrapped, or NumPy would turn the text into a string of its own and drop trailing NULs.
            found |= table[:, column] == np.array(value, table.dtype)
        return found

    def save(self) -> Arrays:
        levels: dict[str, int] = {}
        codes = [levels.setdefault(text, len(levels)) for text in self.texts.ravel().tolist()]
        return vars(self) | {
            "texts": np.array(codes, np.min_scalar_type(len(levels))).reshape(self.texts.shape),
            "levels": np.frombuffer(json.dumps(list(levels)).encode(), np.uint8),
        }

    @classmethod
    def load(cls, arrays: Arrays) -> Self:
        columns = dict(arrays)
        levels = np.array(json.loads(columns.pop("levels").tobytes()), object)
        return cls(**columns | {"texts": levels[columns["texts"]]})


class Recent:
    """A baseline and a period of the latest observations, from which a restart in the past is charted."""

    def __init__(self, config: MonitorConfig, kept: Observations | None, forgotten: int = LONG_AGO) -> None:
        chart = config.chart
        if isinstance(chart, ChartSettings):
            self._size, self._length = chart.baseline + chart.horizon, None
        else:
            self._size, self._length = _MOST_ADDED, micros(chart.baseline + chart.horizon)
        self._parts, self._forgotten, self._added = [kept or Observations.none(config)], forgotten, 0

    def extend(self, observations: Observations) -> None:
        self._parts.append(observations)
        self._added += len(observations)
        if len(self._parts) > _MOST_PARTS or self._added > self._size:
            self.state()

    def state(self) -> tuple[Observations, int]:
        """What is kept, and the latest time among what is not."""
        table = Observations.concat(self._parts) if self._parts[1:] else self._parts[0]
        excess = len(table) - self._size
        if self._length is not None and len(table):
            excess = int(table.time.searchsorted(table.time[-1] - self._length))
        if excess > 0:
            self._forgotten = max(self._forgotten, int(table.time[:excess].max()))
            # A copy, since a slice would hold on to all the rest.
            table = Observations.concat([table[excess:]])
        self._parts, self._added = [table], 0
        return table, self._forgotten

    def holds(self, episode: Observations) -> bool:
        """Whether one like this is among them."""
        table = self.state()[0]
        table = table[
            (table.time == episode.time) & (table.risk == episode.risk) & (table.is_label == episode.is_label)
        ]
        numbers = (table.numbers == episode.numbers) | (np.isnan(table.numbers) & np.isnan(episode.numbers))
        return bool((numbers & (table.texts == episode.texts)).all(axis=1).any())

    def since(self, time: int) -> Observations:
        """Every observation from `time` on, or an error if some of them are forgotten."""
        table, forgotten = self.state()
        if time <= forgotten:
            later = table.time[table.time > forgotten]
            earliest = int(later[0]) if len(later) else (forgotten // 1_000_000 + 1) * 1_000_000
            raise InputError(
                f"cannot restart from {format_time(time)}, as the episodes of that time are no longer kept: "
                f"the earliest possible time is {format_time(earliest)}"
            )
        return table[table.time >= time]
