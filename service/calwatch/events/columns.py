"""Many events of one feed, a column for each field."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from datetime import tzinfo
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.events.inputs import Event, Feed, Prediction, Treatment
from calwatch.events.times import LONG_AGO, format_span, format_time, hours_of, to_micros


@dataclass(frozen=True)
class Columns:
    """A table whose fields are arrays of one length."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: NDArray[Any] | slice) -> Self:
        return replace(self, **{name: column[rows] for name, column in vars(self).items()})

    @classmethod
    def concat(cls, tables: Sequence[Self]) -> Self:
        """Join one or more tables, end to end."""
        return cls(
            **{name: np.concatenate([vars(table)[name] for table in tables]) for name in vars(tables[0])}
        )


@dataclass(frozen=True)
class EventColumns(Columns):
    """Valid events of one feed. Patient ids are still in the clear, so this is never stored or logged."""

    patient_id: NDArray[np.object_]
    time: NDArray[np.int64]
    hours: NDArray[np.uint8]
    """The length of the day that a treatment or an outcome has for its time, or 0 for an instant."""
    code: NDArray[np.object_]
    """The code, or a prediction's model."""
    value: NDArray[np.float64]
    """The risk or label; 1 or 0 for `given` and `occurred`. A retraction that has none holds 0."""
    is_label: NDArray[np.bool_]
    used_for_training: NDArray[np.bool_]
    retracted: NDArray[np.bool_]
    recorded_at: NDArray[np.int64]
    """`LONG_AGO` where there is none."""
    encounter_id: NDArray[np.object_]
    """Text or None, as are the three that follow."""
    event_id: NDArray[np.object_]
    model_version: NDArray[np.object_]
    producer: NDArray[np.object_]
    covariates: NDArray[np.object_]
    """A dict or None."""

    @classmethod
    def of(cls, events: Sequence[Event], zone: tzinfo) -> Self:
        """The columns of events of one feed, whose local times are in `zone`."""
        count = len(events)

        def column(values: list[Any], dtype: type = object) -> NDArray[Any]:
            return np.fromiter(values, dtype, count)

        predictions = [event for event in events if type(event) is Prediction]
        if predictions:
            own = {
                "code": column([e.model for e in predictions]),
                "hours": np.zeros(count, np.uint8),
                "value": column([(e.label or 0) if e.risk is None else e.risk for e in predictions], float),
                "is_label": column([e.risk is None for e in predictions], bool),
                "used_for_training": column([e.used_for_training for e in predictions], bool),
                "model_version": column([e.model_version for e in predictions]),
                "covariates": column([e.covariates for e in predictions]),
            }
        else:
            coded: Sequence[Any] = events
            own = {
                "code": column([e.code for e in coded]),
                "hours": column([hours_of(e.time, zone) for e in coded], np.uint8),
                "value": column([e.given if type(e) is Treatment else e.occurred for e in coded], float),
                "is_label": np.zeros(count, bool),
                "used_for_training": np.zeros(count, bool),
                "model_version": np.full(count, None),
                "covariates": np.full(count, None),
            }
        recorded = [to_micros(e.recorded_at, zone) if e.recorded_at else LONG_AGO for e in events]
        return cls(
            patient_id=column([e.patient_id for e in events]),
            time=column([to_micros(e.time, zone) for e in events], np.int64),
            retracted=column([e.retracted for e in events], bool),
            recorded_at=column(recorded, np.int64),
            encounter_id=column([e.encounter_id or None for e in events]),
            event_id=column([e.event_id or None for e in events]),
            producer=column([e.producer for e in events]),
            **own,
        )

    def records(self, feed: Feed) -> Iterator[dict[str, Any]]:
        """Each event as the JSON object that a producer would send."""
        names = list(vars(self))
        for values in zip(*(column.tolist() for column in vars(self).values()), strict=True):
            row = dict(zip(names, values, strict=True))
            value, is_label, recorded_at = row.pop("value"), row.pop("is_label"), row.pop("recorded_at")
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
