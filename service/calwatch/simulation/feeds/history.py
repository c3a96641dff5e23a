"""What a simulated hospital's feeds sent, and what really happened to its patients."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calwatch.charts.sample import Floats
from calwatch.episodes.fates import Fate
from calwatch.events.inputs import FEEDS, Feed
from calwatch.results import Results
from calwatch.simulation.feeds.records import (
    CODES,
    HEARTBEAT,
    NOBODY,
    PLACEHOLDER,
    Records,
    has_code,
    is_on,
    seconds_of,
)

Event = tuple[Feed, dict[str, Any]]
"""A feed, and a record as its producer would write it in JSON."""


class Interference(Protocol):
    """Anything that changes the records on their way: a fault, or a harmless way of sending them."""

    def __call__(self, records: Records, rng: np.random.Generator) -> Records:
        """Return the records as they arrive. It may change those that it is given."""


class Misread(NamedTuple):
    """Counts of the episodes that were charted, and of those among them that were charted wrongly."""

    monitored: int
    treated_as_untreated: int
    cases_as_non_cases: int


@dataclass(frozen=True)
class PatientTruth:
    """What happened to each patient, in the order of admission. A time is infinite for what never came."""

    admitted: Floats
    first_risk: Floats
    treated: Floats
    onset: Floats

    def between(self, first_day: float, last_day: float) -> Self:
        """Return the truth about only those treatments and onsets that came between two days."""

        def within(days: Floats) -> Floats:
            return np.where((first_day <= days) & (days < last_day), days, np.inf)

        return replace(self, treated=within(self.treated), onset=within(self.onset))

    def misread(self, results: Results) -> Misread:
        """Compare a monitor's results with the truth. Episodes that it left out cannot be wrong."""
        rows = results[results.fate == Fate.monitored]
        opened = rows.opened // 1_000_000
        # A result has no id, but no two patients share both the second of their admission and their score.
        admissions = zip(seconds_of(self.admitted).tolist(), self.first_risk.tolist(), strict=True)
        numbers = {admission: number for number, admission in enumerate(admissions)}
        openings = zip(opened.tolist(), rows.first_risk.tolist(), strict=True)
        patient = np.array([numbers.get(opening, NOBODY) for opening in openings], np.intp)

        def came_while_followed(days: Floats) -> Any:
            has_come = (patient != NOBODY) & np.isfinite(days[patient])
            return has_come & (seconds_of(np.where(has_come, days[patient], 0)) < opened + rows.to_end)

        return Misread(
            monitored=len(rows),
            treated_as_untreated=int(came_while_followed(self.treated).sum()),
            cases_as_non_cases=int((came_while_followed(self.onset) & ~rows.had_onset).sum()),
        )


@dataclass(frozen=True)
class FeedHistory:
    """Every record that a hospital sent in some days, with the truth about its patients."""

    records: Records
    truth: PatientTruth
    days: int
    producers: tuple[str, ...]
    """The producers' names. It is empty if the records name none."""
    says_when_recorded: bool
    """Whether each record has its time of arrival as its `recorded_at`."""

    def suffering(self, rng: np.random.Generator, *faults: Interference) -> Self:
        """Return the same history, with the records as these faults leave them."""
        records = self.records.copy()
        for fault in faults:
            records = fault(records, rng)
        return replace(self, records=records)

    def arriving(self, first_day: float, last_day: float) -> list[Event]:
        """List the records that arrive from one time up to another, in the order of their arrival."""
        arrival = self.records["arrival"]
        records = self.records[(first_day <= arrival) & (arrival < last_day)]
        records = records[np.argsort(records["arrival"], kind="stable")]
        rows = {feed: iter(self._table(records, feed).to_pylist()) for feed in FEEDS}
        events: list[Event] = []
        for number, is_heartbeat in zip(records["feed"], has_code(records, HEARTBEAT), strict=True):
            feed = FEEDS[number]
            row = next(rows[feed])
            if is_heartbeat:
                row = {"heartbeat": row["time"]} | ({"producer": row["producer"]} if self.producers else {})
            events.append((feed, row))
        return events

    def extract(self, feed: Feed, day: float | None = None) -> pa.Table:
        """Return a feed's events as an extract that is taken on `day`, or at the end, would have them."""
        has_arrived = self.records["arrival"] < (self.days if day is None else day)
        records = self.records[has_arrived & is_on(self.records, feed) & ~has_code(self.records, HEARTBEAT)]
        return self._table(records[np.argsort(records["arrival"], kind="stable")], feed)

    def _table(self, records: Records, feed: Feed) -> pa.Table:
        """Write out those of the records that are on one feed, with calwatch's own names for the fields."""
        records = records[is_on(records, feed)]
        ids = pc.binary_join_element_wise("SIM", pa.array(records["patient"]).cast(pa.string()), "")
        times = _in_iso_8601(records["time"])
        times = pc.if_else(records["has_date_alone"], pc.utf8_slice_codeunits(times, 0, 10), times)
        codes = pa.array(CODES).take(records["code"])
        columns = {
            "patient_id": pc.if_else(records["patient"] == NOBODY, PLACEHOLDER, ids),
            "time": pc.if_else(records["has_blank_time"], "", times),
        }
        columns |= {"model": codes, "risk": records["risk"]} if feed == "predictions" else {"code": codes}
        if self.producers:
            columns["producer"] = pa.array(self.producers).take(records["producer"])
        if self.says_when_recorded:
            columns["recorded_at"] = _in_iso_8601(records["arrival"])
        return pa.table(columns)


def _in_iso_8601(days: Floats) -> pa.Array:
    # A cast is many times quicker than strftime, but has a space between the date and the time.
    spaced = pa.array(seconds_of(days), pa.timestamp("s")).cast(pa.string())
    return pc.binary_join_element_wise(pc.binary_replace_slice(spaced, 10, 11, "T"), "Z", "")
