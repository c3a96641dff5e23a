"""The workload that hospitals have, as files: 500 beds, each scored every 15 minutes.

A stay lasts five days on average, and the bed is filled at once. Each bed keeps its own offset from the
quarter hour. Risks have five decimals, and ids ten digits.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from scipy.special import expit

from benchmarks.workloads import ward

BEDS, EVERY, SCORES_A_DAY = 500, 900, 96
_STAY, _WINDOW = 5 * SCORES_A_DAY, 2 * SCORES_A_DAY
_PLAIN = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")


def monitor(follow_up):
    own = ward.monitor() | {"follow_up": follow_up}
    own["outcome"]["until"] = ["discharge"]
    if follow_up == "continuous":
        del own["treatment"]["window"]
    return own


class Hospital:
    """Times are counted in rounds of scoring."""

    def __init__(self, days):
        self._rng = rng = np.random.default_rng(0)
        self.rounds = days * SCORES_A_DAY
        lengths = 1 + rng.gamma(2, _STAY / 2, (BEDS, 2 * self.rounds // _STAY + 20)).astype(np.int64)
        ends = lengths.cumsum(axis=1)
        assert ends[:, -1].min() > self.rounds
        self._bed = np.arange(BEDS).repeat(lengths.shape[1])
        self._start, self._end = (ends - lengths).ravel(), ends.ravel()
        self._level = rng.normal(-3.5, 1, lengths.size)
        self._offset = rng.integers(0, EVERY, BEDS)

    def scores(self, first, beyond, *, rich=False):
        """In time order. `rich` ones also have an event id, an encounter, a producer and a covariate."""
        round_ = np.arange(first, beyond).repeat(BEDS)
        bed = np.tile(np.argsort(self._offset), beyond - first)
        span = self._end.max() + 1
        stay = (self._bed * span + self._end).searchsorted(bed * span + round_, "right")
        risk = expit(self._level[stay] + self._rng.normal(0, 0.3, len(stay))).round(5)
        columns = self._columns(stay, round_) | {"model": pa.repeat("model-0", len(stay)), "risk": risk}
        if rich:
            columns |= {"event_id": round_ * BEDS + bed, "encounter_id": 7 * 10**8 + stay}
            columns |= {"producer": pa.repeat("main", len(stay)), "age": 20 + stay % 70}
        return pa.table(columns)

    def coded(self):
        """The treatments and the outcomes."""
        hazard = -np.log1p(-expit(self._level)) / _WINDOW
        onset, treated = (self._start + self._rng.exponential(1 / rate) for rate in (hazard, 2 * hazard))
        last = np.minimum(self._end, self.rounds)

        def events(code, when, happens):
            stay = np.flatnonzero(happens)
            return pa.table(self._columns(stay, when[stay]) | {"code": pa.repeat(code, len(stay))})

        outcomes = (
            events("sepsis", onset, onset < last),
            events("discharge", self._end, self._end < self.rounds),
        )
        return events("antibiotics", treated, treated < last), pa.concat_tables(outcomes)

    def _columns(self, stay, round_):
        seconds = (round_ * EVERY).astype(np.int64) + self._offset[self._bed[stay]]
        time = pa.array(ward.START + seconds).cast(pa.string())
        return {
            "patient_id": 10**9 + stay,
            "time": pc.binary_join_element_wise(pc.replace_substring(time, " ", "T"), "Z", ""),
        }


def with_features(scores, count, rng):
    """Add so many logged inputs.

    Of every ten, four are whole numbers, three have one decimal, one has two and
    is blank in 30% of rows, one is 0 or 1, and one is a category.
    """
    rows = len(scores)
    for place in range(count):
        kind = place % 10
        if kind < 4:
            values = pa.array(rng.normal(90, 20, rows).astype(np.int64))
        elif kind < 7:
            values = pa.array(rng.normal(37, 5, rows).round(1))
        elif kind == 7:
            values = pa.array(rng.lognormal(0.5, 0.6, rows).round(2), mask=rng.random(rows) < 0.3)
        elif kind == 8:
            values = pa.array(rng.integers(0, 2, rows))
        else:
            values = pa.array(["medical", "surgical", "cardiac", "oncology"]).take(rng.integers(0, 4, rows))
        scores = scores.append_column(f"input_{place}", values)
    return scores


def write_csv(path, tables):
    with path.open("wb") as file:
        for place, table in enumerate(tables):
            file.write(b"" if place else ",".join(table.column_names).encode() + b"\n")
            pyarrow.csv.write_csv(table, file, _PLAIN)


def write(folder, days, *, rich=False, shuffled=False, features=0):
    """Three CSV files."""
    hospital, week = Hospital(days), 7 * SCORES_A_DAY
    scores = (
        hospital.scores(first, min(first + week, hospital.rounds), rich=rich)
        for first in range(0, hospital.rounds, week)
    )
    rng = np.random.default_rng(1)
    scores = (with_features(table, features, rng) for table in scores)
    if shuffled:
        whole = pa.concat_tables(scores)
        scores = [whole.take(np.random.default_rng(0).permutation(len(whole)))]
    for feed, tables in zip(ward.FEEDS, (scores, *([each] for each in hospital.coded())), strict=True):
        write_csv(folder / f"{feed}.csv", tables)
