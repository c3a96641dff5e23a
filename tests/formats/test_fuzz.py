"""Whatever the bytes, a reader gives events or an `InputError` that holds no patient id.

Set FUZZ_ROUNDS for a longer run.
"""

import copy
import io
import json
import os
import random

import pyarrow as pa
import pyarrow.parquet
import pytest

from calwatch.episodes.selection import Selection
from calwatch.errors import InputError
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import EVENT_TYPES, FEEDS, Link, Remnant, lost_to
from calwatch.feeds.counting import FeedCounter
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.remnants import Remnants
from calwatch.formats import RecordDecoder
from tests.formats import test_files as files
from tests.formats import test_own_json as own
from tests.formats import test_site_json as site
from tests.formats import test_wide_tables as wide
from tests.formats.buses import test_debezium as debezium
from tests.formats.buses import test_framing as framing
from tests.formats.clinical import test_fhir as fhir
from tests.formats.clinical import test_hl7 as hl7
from tests.formats.clinical import test_stays as stays
from tests.formats.feeds import PATIENT, configure, monitor, read_file

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 1500))
MONITORS = monitor(covariates=["age"]), monitor("b", treatments=["2"], outcomes=["icu"])
VALUES = [
    None,
    True,
    0,
    -1,
    1.5,
    1e308,
    10**400,
    float("nan"),
    "",
    " ",
    PATIENT,
    "x" * 300,
    "\ud800",
    "²",
    "\0",
]
VALUES += [
    [],
    {},
    [[]],
    [{}],
    {PATIENT: PATIENT},
    "8999-12-31T23:59:59-23:59",
    "1800-01-01",
    "Bundle",
    "#",
    "5%",
]
PIECES = [
    *(bytes([byte]) for byte in b'|^~\\&"{}[],;:.-+%\r\n\t\0\xff09'),
    b"",
    b"MSH|",
    b"\\X",
    b"e999",
    b"\xc2\xb2",
]
PIECES += [PATIENT.encode(), b"9" * 5000, b"\xef\xbb\xbf", b"\rPID|", b"\rOBR|", b"+9999"]

ENTRIES = [{"outcome": fhir.concept(code), "probabilityDecimal": 0.1} for code in ("icu", "death")]
COMPONENT = {"code": fhir.concept("age", "icu"), "valueInteger": 1}
RESOURCES = [
    fhir.risk(meta={"versionId": "2", **fhir.updated(2)}),
    fhir.risk(prediction=ENTRIES, status="amended"),
    fhir.observation("sepsis", valueQuantity={"value": 5, "code": "%"}, component=[COMPONENT]),
    fhir.dose(
        "abx", "2", medicationReference={"reference": "#m"}, contained=[{"id": "m", "ingredient": [{}]}]
    ),
    fhir.bundle(
        fhir.condition("refuted"), {"resourceType": "Patient", "id": PATIENT, "deceasedDateTime": fhir.TIME}
    ),
]
MESSAGES = [
    hl7.oru(hl7.obx(), hl7.obx("Y^Yes", "C", "death", more={2: "CE"}), sent="20260301120000+0100"),
    hl7.ras({20: "RE", 21: "U"}, ids=f"{PATIENT}^^^H^MR~2", pid={29: "20260301"}),
]
OWN = [own.PREDICTION | {"covariates": {"age": 1}, "recorded_at": "2026-03-02"}, {"heartbeat": "2026-03-01"}]
_VISITS = monitor(
    outcomes=["admission", "transfer:*", "discharge:*", "death", "A41*"],
    treatments=["*abx*"],
    join_on="encounter",
)
_ROW = {"id": PATIENT, "in": "2026-03-01", "after": 2, "a": 1, "b": "", "age": ">89", "merged_from": None}
_WIDE = {
    "fields": wide.ID | {"time": "after", "risk": ["a", "b"]},
    "offset": {"unit": "days", "since": "in"},
    "points": {"intercept": 0, "slope": 1},
    "missing": {"risk": "", "age": -1},
    "where": {"age": {"min": 18}},
    "timezone": "Asia/Tokyo",
}


def of_visits(form):
    blocks = {feed: {"format": form, "diagnosis_time": "discharge"} for feed in FEEDS[1:]}
    return configure(_VISITS, shared=FEEDS[1:], **blocks)


_MIXTURE = {"id": "m", "ingredient": [{"itemReference": {"reference": "#m", "display": "abx"}}]}
TOPICS = {
    "encounters": (
        of_visits("fhir"),
        "bus",
        [
            stays.encounter(version=2, disposition="exp"),
            stays.bundle(
                stays.condition(encounter={"reference": "Encounter/V1"}),
                stays.encounter(partOf={"reference": "Encounter/V1"}),
            ),
            stays.condition(onsetDateTime="2002", abatementDateTime="2011", recordedDate=stays.IN),
            stays.dose(medicationReference={"reference": "#m"}, contained=[_MIXTURE]),
            stays.patient("replaces"),
        ],
    ),
    "visits": (
        of_visits("hl7v2"),
        "bus",
        [
            *stays.STAY,
            stays.visit("A08", stays.dg1(f26="Y"), "PR1|||abx", disposition="20", ended=stays.OUT),
            stays.visit("A40", "MRG|K1||||V0", "NTE|\x1b$BF|\x1b(B\nmore"),
        ],
    ),
    "changes": (
        debezium.scores(),
        "predictions",
        [json.loads(each) for each in debezium.captured("adaptive")],
    ),
    "framed": (
        debezium.scores(),
        "predictions",
        [framing.change(2, 7, PATIENT), framing.change(1, 7), framing.framed(3, framing.SCORE)],
    ),
    "wide": (configure(*MONITORS, predictions=_WIDE), "predictions", [_ROW]),
    "links": (
        configure(),
        "outcomes",
        [own.BASE | {"merged_from": "1", "encounter_id": "1", "part_of": "2"}],
    ),
    "own": (configure(*MONITORS), "predictions", OWN),
    "own, shared": (
        configure(*MONITORS, shared=FEEDS),
        "bus",
        [*OWN, own.BASE | {"code": "abx", "given": 1}],
    ),
    "site": (
        site.site(*MONITORS, time_format="epoch_seconds"),
        "predictions",
        [site.score(at=1772359200, age=1)],
    ),
    "fhir": (fhir.fhir(*MONITORS, shared=FEEDS), "bus", RESOURCES),
    "hl7": (hl7.hl7(*MONITORS, shared=FEEDS), "bus", MESSAGES),
}


def with_a_value_changed(document, rng):
    document = parent = copy.deepcopy(document)
    while True:
        key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        if not (parent[key] and isinstance(parent[key], dict | list)) or rng.random() < 0.3:
            break
        parent = parent[key]
    parent[key] = copy.deepcopy(rng.choice(VALUES))
    return document


def damaged(sample, rng):
    if not isinstance(sample, bytes):
        for _ in range(changes := rng.randrange(4)):
            sample = with_a_value_changed(sample, rng)
        sample = json.dumps(sample).encode()
        if changes:
            return sample
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(sample) + 1)
        sample = sample[:at] + rng.choice(PIECES) + sample[at + rng.choice((0, 1, 1, 8)) :]
    return sample


@pytest.mark.parametrize("name", TOPICS)
def test_a_damaged_record_is_read_or_refused(name):
    config, topic, samples = TOPICS[name]
    decode, rng, refused = RecordDecoder(topic, config, registry=framing.SCHEMAS.get), random.Random(name), 0
    selection = Selection(config)
    remnants = []
    for _ in range(ROUNDS):
        raw = damaged(rng.choice(samples), rng)
        try:
            events = decode(raw)
        except InputError as error:
            assert "7734" not in str(error) and len(str(error).encode()) < 400, raw
            refused += 1
            remnants += lost_to(error, list(FEEDS))
            continue
        remnants += [item for item in events if type(item) is Remnant]
        selection.links([each for each in events if type(each) is Link])
        for feed, kind in EVENT_TYPES.items():
            columns = EventColumns.of([event for event in events if type(event) is kind], config.zone)
            selection.facts(feed, columns)
            assert all(patient.encode() for patient in columns.patient_or_stay.tolist()), raw
    assert 0 < refused < ROUNDS

    lost = Remnants.of([(remnant, row) for row, remnant in enumerate(remnants)])
    counters = [FeedCounter(feed, selection, "key") for feed in selection.books]
    counts = FeedCounts.together(counter.of_remnants(lost) for counter in counters)
    reasons = {series.reason for series in FeedCounts.from_bytes(counts.to_bytes()).tallies}
    assert 0 < len(reasons) < 50 and all("7734" not in reason and len(reason) < 120 for reason in reasons)


def parquet():
    table = pa.table({name: [own.PREDICTION[name]] for name in own.PREDICTION})
    pyarrow.parquet.write_table(table, data := io.BytesIO(), compression="none")
    return data.getvalue()


@pytest.mark.parametrize("name", ["tables", "fhir", "hl7", "encounters", "visits", "changes", "wide"])
def test_a_damaged_file_is_read_or_refused(name, save):
    texts = [
        text if isinstance(text, bytes) else text.replace("00017", PATIENT).encode()
        for text in files.SAVED.values()
    ]
    tables = files.CONFIG, None, [*texts, *OWN * 4, *[parquet(), files.workbook("Data")] * 3]
    config, _, samples = TOPICS.get(name, tables)
    samples = [*samples, *[f"{','.join(_ROW)}\n{PATIENT},2026-03-01,2,1,,>89,".encode()] * (name == "wide")]
    feed = "outcomes" if name in ("encounters", "visits") else "predictions"
    rng, read_some = random.Random(name), False
    for _ in range(ROUNDS // 3):
        raw = damaged(rng.choice(samples), rng)
        try:
            read = read_file(save(raw), feed, config, skip_invalid=True)
        except InputError as error:
            assert "7734" not in str(error).partition("f.csv")[2], raw
            continue
        assert not any("7734" in line.partition("f.csv")[2] for line in read.skipped), raw
        for record in read.events.records(feed):
            read_some = bool(EVENT_TYPES[feed].model_validate_json(json.dumps(record)))
    assert read_some
