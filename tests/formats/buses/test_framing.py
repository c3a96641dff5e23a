import json

import pytest

from calwatch.errors import InputError
from calwatch.events.times import format_time, to_micros
from tests.formats.buses.avro import ENVELOPE, REFERRING, ROW, change, framed
from tests.formats.buses.test_debezium import scores
from tests.formats.feeds import PATIENT, configure, decode, refusal

IN_JSON = {"properties": {"scored": {"oneOf": [{"type": "null"}, {"title": "io.debezium.time.Timestamp"}]}}}
SCHEMAS = {
    1: ("AVRO", [json.dumps(ENVELOPE)]),
    2: ("AVRO", [json.dumps(ROW), json.dumps(REFERRING)]),
    3: ("JSON", [json.dumps(IN_JSON)]),
    4: ("PROTOBUF", [""]),
    5: ("AVRO", ['{"type": "nothing"}']),
}
SCORE = json.dumps({"mrn": PATIENT, "scored": 1_772_359_200_000, "risk": 0.125}).encode()


@pytest.mark.parametrize("record", [change(1, 7, PATIENT), change(2, 7, PATIENT), framed(3, SCORE)])
def test_a_framed_record_is_read_by_its_schema(record):
    (event,) = decode(config := scores(), "predictions", record, registry=SCHEMAS.get)
    assert (format_time(to_micros(event.time, config.zone)), event.risk) == ("2026-03-01T16:00:00Z", 0.125)


def test_framed_json_needs_no_registry_and_avro_says_that_it_does():
    own = json.dumps({"patient_id": "1", "time": "2026-03-01", "code": "death"}).encode()
    assert decode(configure(), "outcomes", framed(9, own)) == decode(configure(), "outcomes", own)
    assert "set kafka.schema_registry" in refusal(scores(), "predictions", change(1, 7, PATIENT))


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (change(9, 7, PATIENT), "has no schema with the record's id"),
        (change(4, 7, PATIENT), "neither Avro nor JSON"),
        (change(5, 7, PATIENT), "schema is not valid"),
        (change(1, 7, PATIENT)[:-9], "not valid Avro"),
        (change(1, 7, PATIENT) + b"x", "longer than its Avro schema"),
    ],
)
def test_a_bad_record_is_refused_with_its_cause(record, cause):
    with pytest.raises(InputError, match=cause):
        decode(scores(), "predictions", record, registry=SCHEMAS.get)
