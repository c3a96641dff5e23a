"""A monitor's results as a table for the hospital's own analysis, and that table as a file."""

from collections.abc import Callable
from datetime import tzinfo
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from numpy.typing import NDArray

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.coded import Coded
from calwatch.events.times import HOUR, SECOND
from calwatch.extracts.features.columns import exported_features
from calwatch.extracts.trials.columns import trial_columns
from calwatch.results import KeptResults, Results
from calwatch.review import Figures
from calwatch.review.groups import MISSING, SUBGROUP, Grouping
from calwatch.review.periods import day_of
from calwatch.wording.spreadsheets import as_plain_text

_FATE_NAMES = [fate.name for fate in sorted(Fate)]
# Every time zone of today is a whole number of these from UTC, so each lies within one day.
_QUARTER_HOUR = HOUR // 4


def export_table(kept: KeptResults, monitor: MonitorConfig, config: Config) -> pa.Table:
    """Make a row for each closed episode. The rows are in order of their columns, of which none is a time.

    An open episode is left out, since how long it has lasted would tell when it opened.
    """
    rows = kept.rows
    figures = Figures(kept, monitor, config.zone, config.min_cell)
    columns = {
        "monitor": pa.repeat(monitor.name, len(rows)),
        "day": _days(rows.opened, config.zone),
        "fate": pa.array(_FATE_NAMES).take(rows.fate),
        "is_final": pa.array(rows.is_final),
        "is_first": pa.array(rows.is_first),
        "version": _texts(figures.versions.labels()),
        "is_label": pa.array(rows.is_label),
        "first_risk": _numbers(rows.first_risk),
        "highest_risk": _numbers(rows.highest_risk),
        "threshold": _numbers(rows.threshold),
        "alerts": pa.array(rows.alerts, mask=np.isnan(rows.highest_risk)),
        "outcome": pa.array(rows.had_onset),
        "predicted": _numbers(rows.predicted),
        "weight": _numbers(figures.weights().round(9)),
        **_hours(rows),
        **dict(map(_group_column, figures.groupings)),
        **trial_columns(rows, monitor),
    }
    is_closed = rows.fate != Fate.open
    table = pa.table(columns).filter(pa.array(is_closed))
    if monitor.features:
        for name, column in exported_features(rows[is_closed], monitor, config.min_cell).items():
            table = table.append_column(name, column)
    return table.sort_by([(name, "ascending") for name in table.column_names])


def _days(opened: NDArray[np.int64], zone: tzinfo) -> pa.Array:
    quarters, places = np.unique(opened // _QUARTER_HOUR, return_inverse=True)
    days = [day_of(quarter * _QUARTER_HOUR, zone) for quarter in quarters.tolist()]
    return pa.array(days, pa.date32()).take(places)


def _hours(rows: Results) -> dict[str, pa.Array]:
    # A row that is not final has been followed up to now, and now less that time is when it opened.
    to_end = np.where(rows.is_final, rows.to_end, np.nan)
    seconds = {
        "alert": rows.to_alert,
        "treatment": rows.to_treatment,
        "late_treatment": rows.to_late_treatment,
        "onset": rows.to_onset,
        "end": to_end,
    }
    return {
        f"hours_to_{name}": _numbers((time.clip(0) * SECOND / HOUR).round(2))
        for name, time in seconds.items()
    }


def _numbers(values: NDArray[np.float64]) -> pa.Array:
    return pa.array(np.ascontiguousarray(values), pa.float64(), mask=np.isnan(values))


def _texts(column: Coded) -> pa.Array:
    values = [None if value in (None, "", MISSING) else value for value in column.values.tolist()]
    return pa.array(values, pa.string()).take(np.ascontiguousarray(column.places))


def _group_column(grouping: Grouping) -> tuple[str, pa.Array]:
    """Name and fill the column of one way to divide the patients. Its prefix keeps it from any other name."""
    if grouping.by == SUBGROUP:
        return f"subgroup_{grouping.names[0]}", pa.array(grouping.places == 0)
    return f"group_{grouping.by}", _texts(grouping.labels())


def _write_parquet(table: pa.Table, file: BinaryIO) -> None:
    pyarrow.parquet.write_table(table, file, compression="zstd")


def _write_csv(table: pa.Table, file: BinaryIO) -> None:
    columns = [
        _for_a_spreadsheet(column) if column.type == pa.string() else column for column in table.columns
    ]
    pyarrow.csv.write_csv(pa.table(columns, names=[*map(as_plain_text, table.column_names)]), file)


def _for_a_spreadsheet(column: pa.ChunkedArray) -> pa.Array:
    encoded = column.combine_chunks().dictionary_encode()
    return pa.array(map(as_plain_text, encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)


WRITERS: dict[str, Callable[[pa.Table, BinaryIO], None]] = {".parquet": _write_parquet, ".csv": _write_csv}
"""What writes a table, for each ending of a file's name."""
