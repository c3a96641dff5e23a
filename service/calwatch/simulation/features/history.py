"""What happened at a hospital that logs its model's inputs, as the tables that `calwatch.replay` reads."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.events.inputs import Feed
from calwatch.simulation.features.patients import PRODUCERS, STAY_HOURS, LoggedPatients
from calwatch.simulation.feeds.records import DISCHARGE, MODEL, OUTCOME, TREATMENT, seconds_of
from calwatch.simulation.ordinary import UNITS
from calwatch.simulation.stays import Stays

VERSIONS = ("1", "2")
# A float32 has noise beyond this many decimals, which a hospital's file would not have.
_DECIMALS = 4


@dataclass(frozen=True)
class LoggedHistory:
    """Some days at the hospital, with the truth about its patients."""

    patients: LoggedPatients
    stays: Stays
    """Each patient's scores, treatment and onset, in hours since admission."""
    error: Floats
    """The true log odds less the model's, with a row for each patient and a column for each score."""
    days: int
    features: list[str]
    """The names of the inputs that are logged."""

    def table(self, feed: Feed, day: float | None = None) -> pa.Table:
        """Return a feed's events in the order of time, up to `day` or to the end."""
        until = self.days if day is None else day
        if feed == "predictions":
            return self._predictions(until)
        hours_by_code = {TREATMENT: self.stays.treated} if feed == "treatments" else self._endings()
        hours = np.concatenate(list(hours_by_code.values()))
        code, patient = np.divmod(np.arange(len(hours)), len(self.stays.treated))
        rows, columns = self._events(patient, hours, until)
        return pa.table(columns | {"code": pa.array(list(hours_by_code)).take(code[rows])})

    def _endings(self) -> dict[str, Floats]:
        """Return the hours of the outcomes, by code. Only a rescored ward sends its discharges."""
        if self.error.shape[1] == 1:
            return {OUTCOME: self.stays.onset}
        return {OUTCOME: self.stays.onset, DISCHARGE: self.stays.discharged}

    def _predictions(self, until: float) -> pa.Table:
        patients = self.patients
        rows, columns = self._events(self.stays.scored_stay, self.stays.scored, until)
        patient = self.stays.scored_stay[rows]
        scores_in_a_stay = self.error.shape[1]
        score = np.rint(self.stays.scored[rows] * scores_in_a_stay / STAY_HOURS).astype(np.intp)
        place = patient * scores_in_a_stay + score
        columns |= {
            "model": pa.repeat(MODEL, len(rows)),
            "model_version": pa.array(VERSIONS).take(patients.is_new_version.take(place).astype(np.int8)),
            "risk": self.stays.risk[rows].round(6),
            "unit": pa.array(list(UNITS)).take(patients.unit[patient]),
        }
        for name in self.features:
            values = patients.logged[name].take(place).astype(np.float64).round(_DECIMALS)
            columns[name] = pa.array(values, from_pandas=True)
            if name in patients.spellings:
                columns[name] = pa.array(patients.spellings[name]).take(columns[name].cast(pa.int16()))
        return pa.table(columns)

    def _events(
        self, patient: NDArray[np.intp], hours: Floats, until: float
    ) -> tuple[NDArray[np.intp], dict[str, pa.Array]]:
        """Pick the events before a day. Returns their rows by time, and the columns that every feed has."""
        day = self.patients.scored[patient, 0] + hours / 24
        rows = np.flatnonzero(day < until)
        rows = rows[np.argsort(day[rows], kind="stable")]
        return rows, {
            "patient_id": pc.binary_join_element_wise("SIM", pa.array(patient[rows]).cast(pa.string()), ""),
            "time": pa.array(seconds_of(day[rows]), pa.timestamp("s", "UTC")),
            "producer": pa.array(PRODUCERS).take(self.patients.producer[patient[rows]]),
        }
