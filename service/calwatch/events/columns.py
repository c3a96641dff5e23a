"""Many events of one feed, a column for each field."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.events.coded import Coded, taken
from calwatch.events.features import FeatureTable
from calwatch.events.inputs import Event, Feed, Prediction, Treatment, match_key
from calwatch.events.times import LONG_AGO, format_span, format_time, hours_of, to_micros

# How many rows `EventColumns.records` turns into Python objects at a time, to bound its memory.
_RECORDS_AT_ONCE = 10_000
_CONCAT: dict[type, Any] = {Coded: Coded.concat, FeatureTable: FeatureTable.concat}


@dataclass(frozen=True)
class Columns:
    """A table whose fields are arrays of one length."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: NDArray[Any] | slice) -> Self:
        """Select rows by a slice, a mask or their numbers."""
        if isinstance(rows, slice):
            return type(self)(*(column[rows] for column in vars(self).values()))
        if rows.dtype == bool:
            assert len(rows) == len(self)
            rows = np.flatnonzero(rows)
        return type(self)(*[taken(column, rows) for column in vars(self).values()])

    def only(self, wanted: NDArray[np.bool_]) -> Self:
        """Select the rows of a mask.

        If that is every row nothing is copied, so do not write to the result.
        """
        return self if wanted.all() else self[wanted]

    def reordered(self, rows: NDArray[np.intp]) -> Self:
        """Select rows by their numbers, none of which may be there twice.

        If that is every row in its present order nothing is copied, so do not write to the result.
        """
        return self if len(rows) == len(self) and (rows[1:] > rows[:-1]).all() else self[rows]

    @classmethod
    def concat(cls, tables: Sequence[Self]) -> Self:
        """Join one or more tables, end to end."""
        columns = zip(*(vars(table).values() for table in tables), strict=True)
        return cls(*(_CONCAT.get(type(parts[0]), np.concatenate)(parts) for parts in columns))


@dataclass(frozen=True)
class EventColumns(Columns):
    """Valid events of one feed. Patient ids are still in the clear, so this is never stored or logged."""

    patient_id: Coded
    """It is None for a treatment or an outcome that names only its stay."""
    time: NDArray[np.int64]
    hours: NDArray[np.uint8]
    """The length of the day that a treatment or an outcome has for its time, or 0 for an instant."""
    code: Coded
    """The code, or a prediction's model."""
    value: NDArray[np.float64]
    """The risk or label; 1 or 0 for `given` and `occurred`. A retraction that has none holds 0."""
    is_label: NDArray[np.bool_]
    used_for_training: NDArray[np.bool_]
    retracted: NDArray[np.bool_]
    recorded_at: NDArray[np.int64]
    """`LONG_AGO` where there is none."""
    encounter_id: Coded
    """Each row holds text or None, as in `event_id`, `model_version` and `producer`."""
    event_id: Coded
    model_version: Coded
    producer: Coded
    hidden: Coded
    """Each row holds True, `UNKNOWN_ARM`, or None for a score that was shown and for any other event."""
    covariates: Coded
    """Each row holds a dict of covariates by name, or None."""
    features: FeatureTable
    """The features, if a reader has taken them as whole columns. Otherwise they are among `covariates`."""

    @classmethod
    def of(cls, events: Sequence[Event], zone: tzinfo) -> Self:
        """Put events of one feed into columns. Their times without an offset are taken to be in `zone`."""
        count = len(events)

        def column(values: list[Any], dtype: type) -> NDArray[Any]:
            return np.fromiter(values, dtype, count)

        predictions = [event for event in events if type(event) is Prediction]
        if predictions:
            feed_columns: dict[str, Any] = {
                "code": Coded.of([e.model for e in predictions]),
                "hours": np.zeros(count, np.uint8),
                "value": column([(e.label or 0) if e.risk is None else e.risk for e in predictions], float),
                "is_label": column([e.risk is None for e in predictions], bool),
                "used_for_training": column([e.used_for_training for e in predictions], bool),
                "model_version": Coded.of([e.model_version for e in predictions]),
                "hidden": Coded.of([e.hidden or None for e in predictions]),
                "covariates": Coded.listed([e.covariates for e in predictions]),
            }
        else:
            coded: Sequence[Any] = events
            feed_columns = {
                "code": Coded.of([e.code for e in coded]),
                "hours": column([hours_of(e.time, zone) for e in coded], np.uint8),
                "value": column([e.given if type(e) is Treatment else e.occurred for e in coded], float),
                "is_label": np.zeros(count, bool),
                "used_for_training": np.zeros(count, bool),
                "model_version": Coded.repeated(None, count),
                "hidden": Coded.repeated(None, count),
                "covariates": Coded.repeated(None, count),
            }
        recorded = [to_micros(e.recorded_at, zone) if e.recorded_at else LONG_AGO for e in events]
        return cls(
            patient_id=Coded.of([e.patient_id for e in events]),
            time=column([to_micros(e.time, zone) for e in events], np.int64),
            retracted=column([e.retracted for e in events], bool),
            recorded_at=column(recorded, np.int64),
            encounter_id=Coded.of([e.encounter_id or None for e in events]),
            event_id=Coded.of([e.event_id or None for e in events]),
            producer=Coded.of([e.producer for e in events]),
            features=FeatureTable.none(count),
            **feed_columns,
        )

    @property
    def has_rows_by_stay(self) -> bool:
        """Whether any event names only its stay."""
        return not (self.patient_id.values.all() or self.patient_id.present.all())

    @property
    def patient_or_stay(self) -> Coded:
        """Each row's patient id or, if it has none, its stay's. It serves to count patients."""
        return self.patient_id.or_else(self.encounter_id) if self.has_rows_by_stay else self.patient_id

    def records(self, feed: Feed) -> Iterator[dict[str, Any]]:
        """Yield each event as the JSON object that a producer would send."""
        for start in range(0, len(self), _RECORDS_AT_ONCE):
            yield from self[start : start + _RECORDS_AT_ONCE]._records(feed)

    def _records(self, feed: Feed) -> Iterator[dict[str, Any]]:
        columns = {name: column.tolist() for name, column in vars(self).items() if name != "features"}
        if self.features.keys:
            columns["covariates"] = list(self._with_features(columns["covariates"]))
        for values in zip(*columns.values(), strict=True):
            row = dict(zip(columns, values, strict=True))
            value = row.pop("value")
            is_label = row.pop("is_label")
            recorded_at = row.pop("recorded_at")
            hours = row.pop("hours")
            record = {name: cell for name, cell in row.items() if cell}
            record["time"] = format_span(row["time"], hours)
            if recorded_at != LONG_AGO:
                record["recorded_at"] = format_time(recorded_at)
            if feed == "predictions":
                record["model"] = record.pop("code")
                record.update({"label": int(value)} if is_label else {"risk": value})
            else:
                record["given" if feed == "treatments" else "occurred"] = bool(value)
            yield record

    def _with_features(self, covariates: list[dict[str, object] | None]) -> Iterator[dict[str, object]]:
        """Add each row's features to its covariates. One that is both keeps all its digits, for the chart."""
        keys = self.features.keys
        for own, values in zip(covariates, zip(*map(self.features.values, keys), strict=True), strict=True):
            features = {key: value for key, value in zip(keys, values, strict=True) if value is not None}
            for name in own or ():
                features.pop(match_key(name), None)
            yield {**(own or {}), **features}
