"""Reading a range's records at once must give what reading them one by one does."""

import json
import random
from types import SimpleNamespace

import pytest

from calwatch.cli.service import decoders_of
from calwatch.events.inputs import FEEDS, MAX_COVARIATES, MAX_NESTING, MAX_RECORD_BYTES, MAX_TEXT
from calwatch.stream.kafka.decoding import RangeDecoder
from calwatch.stream.kafka.offset_ranges import NATIVE_HEADER, OffsetRange
from tests.ward import at, configured, monitor, predicted

NORTH = {"where": {"producer": ["north", 7]}}
ODD_VALUES = [
    *(None, True, False, 0, 1, 2, 7, -1, 10**400, 0.0, -0.0, 1.0, 0.5, 1.5, float("nan"), float("inf")),
    *("", " ", "1", "0.5", "yes", "NA", "null", " a", "a\x1c", "a\N{NO-BREAK SPACE}", "a\nb", "é", "North"),
    *("x" * MAX_TEXT, "x" * (MAX_TEXT + 1), [], [1], {}, {"unit": "icu"}, {"Unit ": [1]}, "__deleted"),
    dict.fromkeys(map(str, range(MAX_COVARIATES + 1))),
    json.loads("[" * MAX_NESTING + "]" * MAX_NESTING),
]
ODD_TIMES = [
    *("2024-03-31", "20240331", "2024-03-31+01:00", "2024-03-31T00:00:00Z/PT23H", "2024-03-31T02:30:00"),
    *("2024-02-30T00:00:00Z", "2024-03-01T24:00:00Z", "2024-03-01T10:00:60Z", "2024-03-01 10:00:00Z"),
    *("2024-03-01T10:00:00.1234567Z", "2024-03-01T10:00:00+24:00", "2024-03-01T10:00:00Z\n", "1709287200"),
    *("1799-03-01T10:00:00Z", "9001-03-01T10:00:00Z", "2024-03-01T10:00:00z", "04JUL1990:14:30:00"),
]
KEYS = [
    *(
        "patient_id",
        "time",
        "model",
        "code",
        "risk",
        "label",
        "given",
        "occurred",
        "encounter_id",
        "event_id",
    ),
    *("recorded_at", "retracted", "producer", "model_version", "used_for_training", "covariates", "unit"),
    *("heartbeat", "merged_from", "part_of", "__deleted", "op", "feed", "resourceType"),
]


def some_time(rng):
    fraction = rng.choice(["", f".{rng.randrange(10)}", f".{rng.randrange(10**6):06}"])
    return at(rng.uniform(0, 9_000))[:19] + fraction + rng.choice(["Z", "+00:00", "-03:30", "+14:00"])


def some_record(rng, feed):
    record = {"patient_id": str(rng.randrange(20)), "time": some_time(rng), "producer": "north"}
    if feed == "predictions":
        record |= {"model": "sepsis"} | rng.choice([{"risk": rng.random()}, {"label": rng.randrange(2)}])
    else:
        record["code"] = rng.choice(["antibiotics", "sepsis", "other"])
    usual = {
        "encounter_id": "stay",
        "event_id": str(rng.randrange(100)),
        "recorded_at": some_time(rng),
        "producer": "south",
        "model_version": "2",
        "covariates": {"unit": rng.choice(["icu", 3])},
        **{flag: rng.random() < 0.5 for flag in ("retracted", "given", "occurred", "used_for_training")},
    }
    return record | {key: value for key, value in usual.items() if rng.random() < 0.2}


def spoilt(rng, record):
    key, text = rng.choice(KEYS), json.dumps(record).encode()
    others = [
        *[record | {key: rng.choice(ODD_VALUES)}] * 12,
        *[record | {rng.choice(["time", "recorded_at"]): rng.choice(ODD_TIMES)}] * 3,
        {name: value for name, value in record.items() if name != key},
        {"heartbeat": record["time"], "producer": record["producer"]},
        {"patient_id": "1", "merged_from": "2", "producer": record["producer"]},
        record | {"op": "d", "source": {}, "before": record},
        rng.choice([None, b"", b"1,2", b"[]", b"{}", text[:-1], text + b",", b"\xef\xbb\xbf" + text]),
        rng.choice(
            [b"\0\0\0\0\1" + text, text[:-1] + b', "patient_id": "twice"}', text.replace(b"n", b"\xff")]
        ),
        text + b" " * MAX_RECORD_BYTES * (rng.random() < 0.1),
    ]
    return rng.choice(others)


def fetched(config, feed, values, is_native=lambda: False):
    records = [
        SimpleNamespace(
            offset=offset,
            timestamp=1 + offset,
            value=json.dumps(value).encode() if isinstance(value, dict) else value,
            headers=[NATIVE_HEADER] * is_native(),
        )
        for offset, value in enumerate(values)
    ]
    return OffsetRange(config.kafka.topics.feeds[feed], 0, 0, len(records), records)


def decoded(config, decoders, records):
    batch, letters = RangeDecoder(config, decoders).decode(records, 1)
    facts = {name: column.tolist() for name, column in vars(batch.facts).items() if name != "features"}
    facts["features"] = [batch.facts.features.column("unit").tolist(), batch.vocabulary]
    return batch.summary, batch.times.tolist(), batch.written.tolist(), batch.offsets.tolist(), facts, letters


@pytest.mark.parametrize("source", [{}, NORTH], ids=["all producers", "one producer"])
@pytest.mark.parametrize("feed", FEEDS)
def test_records_read_in_bulk_give_what_they_give_one_by_one(feed, source):
    config = configured(
        monitor(covariates=["unit"], features=["unit"]), timezone="Europe/Berlin", inputs={feed: source}
    )
    in_bulk, singly, rng = decoders_of(config), decoders_of(config), random.Random(feed)
    topic = config.kafka.topics.feeds[feed]
    singly[topic].configured.bulk = singly[topic].native.bulk = None
    for odd_share in [0, 0.01, 0.5, 1] * 25:
        values = [some_record(rng, feed) for _ in range(rng.choice([60, 150, 300]))]
        values = [spoilt(rng, each) if rng.random() < odd_share else each for each in values]
        native_share = rng.choice([0, 0, 0.5, 1])
        records = fetched(config, feed, values, lambda share=native_share: rng.random() < share)
        assert decoded(config, in_bulk, records) == decoded(config, singly, records)
        if not odd_share:
            _, _, left = in_bulk[topic].configured.bulk([record.value for record in records.records])
            assert not len(left)


@pytest.mark.parametrize("is_native", [False, True])
def test_a_producer_that_where_keeps_out_leaves_no_event_and_no_heartbeat(is_native):
    config = configured(inputs={"predictions": NORTH})
    values = [predicted(hour, producer=name)[1] for hour, name in enumerate(["north", "south"])]
    values += [{"heartbeat": at(5), "producer": name} for name in ("North", "south", None)]
    records = fetched(config, "predictions", values + values[1:2] * 100, lambda: is_native)
    batch, _ = RangeDecoder(config, decoders_of(config)).decode(records, 0)
    assert (batch.offsets.tolist(), len(batch.summary.heartbeats), batch.summary.ignored) == ([0], 2, 102)
    assert batch.summary.profiles["predictions"].producers.keys() == {"north", ""}
