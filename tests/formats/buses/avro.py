"""A change event in Avro, with the annotations that Confluent's converter gives Debezium's types."""

import io
from decimal import Decimal

import fastavro

ROW = {
    "type": "record",
    "name": "ehr.Value",
    "fields": [
        {"name": "id", "type": "int"},
        {"name": "mrn", "type": ["null", "string"]},
        {
            "name": "scored",
            "type": ["null", {"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"}],
        },
        {
            "name": "risk",
            "type": [
                "null",
                {
                    "type": "bytes",
                    "logicalType": "decimal",
                    "precision": 4,
                    "scale": 3,
                    "connect.name": "org.apache.kafka.connect.data.Decimal",
                },
            ],
        },
    ],
}
REFERRING = {
    "type": "record",
    "name": "ehr.Envelope",
    "fields": [
        *({"name": name, "type": ["null", "ehr.Value"]} for name in ("before", "after")),
        {"name": "source", "type": {"type": "map", "values": "string"}},
        {"name": "op", "type": "string"},
        {"name": "ts_ms", "type": "long"},
    ],
}
ENVELOPE = REFERRING | {"fields": [{"name": "before", "type": ["null", ROW]}, *REFERRING["fields"][1:]]}


def framed(number, body):
    return b"\0" + number.to_bytes(4) + body


def change(schema_id, key, patient=None):
    """An insert at ten in the morning or, with no patient, a delete."""
    row = {
        "id": key,
        "mrn": patient,
        "scored": patient and 1_772_359_200 * 10**6,
        "risk": patient and Decimal("0.125"),
    }
    sides = (
        {"before": None, "after": row, "op": "c"} if patient else {"before": row, "after": None, "op": "d"}
    )
    fastavro.schemaless_writer(
        body := io.BytesIO(), ENVELOPE, sides | {"source": {}, "ts_ms": 1_772_380_800_000}
    )
    return framed(schema_id, body.getvalue())
