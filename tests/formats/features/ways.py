"""The ways by which scores can come, each giving the features of their facts."""

import csv
import io
import json
from datetime import UTC

import fastavro
import openpyxl
import pyarrow as pa
import pyarrow.parquet

from calwatch.episodes.selection import Selection
from calwatch.events.columns import EventColumns
from calwatch.extracts.outgoing import OutgoingEvents
from calwatch.formats import RecordDecoder
from tests.formats.buses.avro import framed
from tests.formats.feeds import configure, decode, monitor, read_file

SCORE = {"time": "2026-03-01T10:00:00Z", "model": "sepsis", "risk": 0.5}


def watching(features, **source):
    return configure(monitor(features=features), predictions=source)


def scores(**columns):
    """A row for each value of the columns, each of another patient."""
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return [{"patient_id": f"P{number}", **SCORE, **row} for number, row in enumerate(rows)]


def nested(row):
    own = {name: row[name] for name in ("patient_id", "encounter_id", *SCORE) if name in row}
    return own | {"covariates": {name: value for name, value in row.items() if name not in own}}


def features(config, events):
    table = Selection(config).facts("predictions", events)[0].features
    return {key: table.values(key) for key in table.keys}


def as_csv(rows, path):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
    return path


def by_csv(config, rows, path):
    return read_file(as_csv(rows, path), "predictions", config).events


def by_parquet(config, rows, path):
    pyarrow.parquet.write_table(pa.Table.from_pylist(rows), path)
    return read_file(path, "predictions", config).events


def by_workbook(config, rows, path):
    book = openpyxl.Workbook()
    for cells in (rows[0], *(row.values() for row in rows)):
        book.active.append(list(cells))
    book.save(path)
    return read_file(path, "predictions", config).events


def by_json_lines(config, rows, path):
    path.write_text("\n".join(json.dumps(nested(row)) for row in rows))
    return read_file(path, "predictions", config).events


def by_flat_json_lines(config, rows, path):
    path.write_text("\n".join(map(json.dumps, rows)))
    return read_file(path, "predictions", config).events


def _mapped(config):
    """Only a site's own records have covariates beside their fields."""
    return configure(*config.monitors, predictions={"fields": {"patient_id": "patient_id"}})


def by_changes(config, rows, path):
    changes = ({"op": "c", "before": None, "after": row, "source": {}, "ts_ms": 1} for row in rows)
    path.write_text("\n".join(map(json.dumps, changes)))
    return read_file(path, "predictions", _mapped(config)).events


def _decoded(config, records, **options):
    return EventColumns.of([e for raw in records for e in decode(config, "predictions", raw, **options)], UTC)


def by_single_records(config, rows, _):
    return _decoded(config, map(nested, rows))


def by_flat_records(config, rows, _):
    return _decoded(config, rows)


def in_bulk(config, rows, _):
    read = RecordDecoder("predictions", config).bulk
    events, _, left = read([json.dumps(nested(row)).encode() for row in rows])
    assert not len(left)
    return events


def by_avro(config, rows, _):
    fields = [{"name": name, "type": ["null", "boolean", "double", "string"]} for name in rows[0]]
    schema = {"type": "record", "name": "Score", "fields": fields}
    records = []
    for row in rows:
        fastavro.schemaless_writer(body := io.BytesIO(), schema, row)
        records.append(framed(1, body.getvalue()))
    return _decoded(_mapped(config), records, registry={1: ("AVRO", [json.dumps(schema)])}.get)


def by_publish(config, rows, path):
    outgoing = OutgoingEvents(config)
    outgoing.add("predictions", read_file(as_csv(rows, path), "predictions", config))
    outgoing.settle()
    return _decoded(config, [record for _, _, record in outgoing.in_time_order()], native=True)


WAYS = (
    by_csv,
    by_parquet,
    by_workbook,
    by_json_lines,
    by_flat_json_lines,
    by_changes,
    by_single_records,
    in_bulk,
    by_avro,
    by_publish,
)
