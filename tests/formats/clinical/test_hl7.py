import pytest

from calwatch.events.inputs import FEEDS, Outcome, Prediction, Treatment
from tests.formats.feeds import PATIENT, configure, decode, monitor, read_file, records, refusal, standing


def hl7(*monitors, shared=(), timezone="UTC", **keys):
    block = {"format": "hl7v2", **keys}
    inputs = {"predictions": block | {"risk_scale": "probability"}, "treatments": block, "outcomes": block}
    return configure(*monitors, shared=shared, timezone=timezone, **inputs)


def segment(name, fields):
    return "|".join([name, *(str(fields.get(number, "")) for number in range(1, max(fields) + 1))])


def message(kind, *segments, ids=PATIENT, sent="20260301120000", pid=None):
    header = f"MSH|^~\\&|EHR||||{sent}||{kind}|1|P|2.5.1"
    return "\r".join([header, segment("PID", {3: ids} | (pid or {})), *segments]).encode()


def obx(value=0.25, status="F", code="sepsis", time="202603011000", more=None):
    return segment("OBX", {2: "NM", 3: code, 5: value, 11: status, 14: time} | (more or {}))


def oru(*results, order="F1", **options):
    return message("ORU^R01", segment("OBR", {3: order, 7: "202603010900"}), *results or [obx()], **options)


def ras(fields=None, **options):
    rxa = segment("RXA", {1: 0, 2: 1, 3: "202603011000", 5: "abx^Antibiotic^L", 6: 500} | (fields or {}))
    return message("RAS^O17", "ORC|RE||O1", rxa, "RXR|IV", **options)


CONFIG = hl7()


@pytest.mark.parametrize(
    "resave",
    [
        lambda raw: raw.replace(b"\r", b"\n"),
        lambda raw: b"\xef\xbb\xbf" + raw.replace(b"\r", b"\r\n"),
        lambda raw: b"\x0b" + raw + b"\r\x1c\r",
        lambda raw: b"FHS|^~\\&\rBHS|^~\\&\r" + raw + b"\rBTS|1\rFTS|1",
        lambda raw: raw.translate(bytes.maketrans(b"|^~&", b"#*!$")),
        lambda raw: raw.replace(b"^~\\&", b"^~\\&#"),
    ],
    ids=["LF", "BOM and CRLF", "MLLP", "batch", "other delimiters", "truncation character"],
)
def test_framing_and_delimiters_change_nothing(resave):
    [event] = records(CONFIG, "predictions", resave(oru()))
    assert (event["patient_id"], event["time"], event["risk"]) == (PATIENT, "2026-03-01T10:00:00Z", 0.25)


def test_escapes_are_undone():
    assert (
        decode(CONFIG, "predictions", oru(ids="a\\F\\b\\S\\c\\T\\d\\R\\e\\E\\f\\X41\\"))[0].patient_id
        == "a|b^c&d~e\\fA"
    )


def test_the_character_set_of_the_header_is_used():
    raw = oru(ids="Жук").decode().replace("2.5.1", "2.5.1||||||8859/5").encode("iso8859-5")
    assert decode(CONFIG, "predictions", raw)[0].patient_id == "Жук"


@pytest.mark.parametrize(
    ("time", "sent", "expected"),
    [
        ("20260301100000.25+0530", "20260301120000-0100", "2026-03-01T04:30:00.250000Z"),
        ("202603011000", "20260301120000-0100", "2026-03-01T11:00:00Z"),
        ("202603011000", "20260301120000", "2026-03-01T16:00:00Z"),
        ("20260301", "20260301120000-0100", "2026-03-01T06:00:00Z"),
        ("", "20260301120000", "2026-03-01T15:00:00Z"),
    ],
)
def test_an_offset_comes_from_the_time_then_the_header_then_the_configuration(time, sent, expected):
    config = hl7(timezone="America/Chicago")
    assert records(config, "predictions", oru(obx(time=time), sent=sent))[0]["time"] == expected


@pytest.mark.parametrize(("authority", "chosen"), [("north", "1"), ("SOUTH", "2"), ("1.2.3", "2")])
def test_the_assigning_authority_chooses_among_repeated_identifiers(authority, chosen):
    sent = oru(ids="9^^^NORTH^AN~1^^^NORTH^MR~2^^^SOUTH&1.2.3&ISO^MR")
    assert decode(hl7(assigning_authority=authority), "predictions", sent)[0].patient_id == chosen


def test_among_several_identifiers_none_is_taken_by_chance():
    sent = oru(ids=f"{PATIENT}^^^NORTH~2^^^SOUTH")
    assert "set inputs.predictions.assigning_authority" in refusal(CONFIG, "predictions", sent)
    assert "no identifier has" in refusal(hl7(assigning_authority="EAST"), "predictions", sent)
    assert decode(CONFIG, "predictions", oru(ids="1^^^US^SS~2^^^H^MR"))[0].patient_id == "2"


def test_each_result_belongs_to_the_patient_and_visit_before_it():
    sent = message(
        "ORU^R01", segment("PV1", {19: "V1"}), "OBR|1", obx(0.1), "PID|||2", "OBR|1", obx(0.2), ids="1"
    )
    events = decode(CONFIG, "predictions", sent)
    assert [(e.patient_id, e.encounter_id, e.risk) for e in events] == [("1", "V1", 0.1), ("2", None, 0.2)]


@pytest.mark.parametrize("name", ["x1", "LN|x1", "alt", "99L|alt"])
def test_a_code_matches_alone_or_with_its_system_and_so_does_the_alternate(name):
    [event] = decode(hl7(monitor(model=name)), "predictions", oru(obx(code="x1^Score^LN^alt^^99L")))
    assert event.model == name


@pytest.mark.parametrize(
    ("first", "second", "values"),
    [
        (obx(0.5), obx(0.1, "C"), [0.1]),
        (obx(0.5), obx(0.9, "C", time="202603010800"), [0.9]),
        (obx(0.9, "P"), obx(0.5), [0.5]),
        (obx(0.5, "P"), obx("", "U"), [0.5]),
        (obx(0.5), obx('""', "D"), []),
        (obx(0.5), obx(0.5, "W"), []),
        (obx(0.5, "P"), obx("", "X"), []),
        (obx("", "I"), obx(0.5), [0.5]),
        (obx(0.5), obx(0.1, more={4: "2"}), [0.1, 0.5]),
    ],
)
def test_a_result_status_corrects_or_deletes_the_same_observation(first, second, values):
    assert standing(CONFIG, "predictions", oru(first), oru(second)) == values


def test_results_of_other_orders_patients_or_times_do_not_replace_each_other():
    others = (
        oru(obx(0.2), order="F2"),
        oru(obx(0.3), ids="2"),
        oru(obx(0.4), obx(0.5, time="202603011100"), order="F3"),
    )
    assert standing(CONFIG, "predictions", oru(obx(0.1)), *others) == [0.1, 0.2, 0.3, 0.4, 0.5]


def test_a_sender_that_reuses_its_order_number_can_be_read_by_time():
    series = oru(obx(0.1)), oru(obx(0.2, time="202603011100"), sent="20260301130000")
    assert standing(CONFIG, "predictions", *series) == [0.2]
    assert standing(hl7(fields={"event_id": None}), "predictions", *series) == [0.1, 0.2]


@pytest.mark.parametrize(
    ("fields", "given"),
    [
        ({}, True),
        ({20: "CP"}, True),
        ({20: "PA", 18: "nausea"}, True),
        ({20: "RE"}, False),
        ({20: "NA"}, False),
        ({18: "00^Refused"}, False),
        ({6: "0"}, False),
    ],
)
def test_refused_and_withheld_doses_are_not_given(fields, given):
    assert decode(CONFIG, "treatments", ras(fields))[0].given is given


def test_a_dose_is_updated_or_deleted_but_not_replaced_by_the_next():
    assert standing(CONFIG, "treatments", ras(), ras({20: "NA", 21: "U"})) == [0]
    assert standing(CONFIG, "treatments", ras(), ras({3: "20260301100000", 21: "D"})) == []
    assert standing(CONFIG, "treatments", ras(), ras({3: "202603011800", 20: "RE"})) == [0, 1]


def test_a_death_in_the_patient_segment_is_an_outcome_until_it_is_taken_back():
    died = message("ADT^A03", pid={29: "202603011000", 30: "Y"})
    assert records(CONFIG, "outcomes", died)[0]["time"] == "2026-03-01T10:00:00Z"
    assert standing(CONFIG, "outcomes", died, message("ADT^A08", pid={30: "N"}, sent="20260302")) == []
    assert standing(CONFIG, "outcomes", died, message("ORM^O01", pid={30: "N"}, sent="20260302")) == [1]


def test_covariates_come_from_positions_and_from_the_orders_other_results():
    config = configure(
        monitor(covariates=["sex", "age"]),
        predictions={"format": "hl7v2", "risk_scale": "percent", "covariates": {"sex": "PID-8"}},
    )
    events = decode(config, "predictions", oru(obx(), obx(170, code="AGE"), pid={8: "F"}))
    assert [event.covariates for event in events] == [{"sex": "F", "age": "170"}]


def test_where_keeps_out_training_messages():
    assert decode(hl7(where={"MSH-11": "P"}), "predictions", oru())
    assert decode(hl7(where={"MSH-11": "P"}), "predictions", oru().replace(b"|P|", b"|T|")) == []


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        (oru(obx(PATIENT)), "OBX-5: not a number"),
        (oru(obx("<^0.05", more={2: "SN"})), "OBX-5: is a limit"),
        (oru(obx(status="?")), "OBX-11"),
        (oru(obx(time="202613011000")), "OBX-14: no such date"),
        (oru(ids=""), "PID-3"),
        (oru(obx(), PATIENT), "segment 5"),
        (oru(*["NTE"] * 10_000), "more than 10,000 segments"),
        (oru(ids="~".join(["1"] * 101)), "more than 100 identifiers"),
        (b"MSH|^", "delimiters"),
        (PATIENT.encode(), "does not begin with MSH"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused_by_its_field(sent, cause):
    assert cause in refusal(CONFIG, "predictions", sent)


def test_on_a_shared_topic_each_message_finds_its_feed_and_the_rest_are_ignored():
    config = hl7(shared=FEEDS)
    events = decode(config, "bus", oru(obx(), obx("Y", code="death", more={2: "ID"})) + b"\r" + ras())
    assert [type(event) for event in events] == [Prediction, Outcome, Treatment]
    assert decode(config, "bus", message("ADT^A01", obx())) == []


def test_a_file_names_the_line_on_which_a_bad_message_begins(save):
    path = save(b"\n".join([oru(), oru(obx(7)), message("ADT^A01")]), "feed.txt")
    read = read_file(path, "predictions", CONFIG, skip_invalid=True)
    assert (len(read.events), read.ignored) == (1, 1)
    assert read.skipped == [f"{path}:5: OBX-5: must be between 0 and 1, as risk_scale is probability"]
