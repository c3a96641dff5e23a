"""Admissions, transfers, discharges, diagnoses and merges, and what is counted because it cannot be read."""

import json

import pytest

from calwatch.events.inputs import Link, Unread
from tests.formats.feeds import PATIENT, configure, decode, monitor, read_file, records, standing
from tests.formats.messages import adt, segment
from tests.stream.stepper import Stepper

IN, MOVED, OUT = "2026-03-01T08:00:00Z", "2026-03-02T08:00:00Z", "2026-03-05T08:00:00Z"
SUBJECT = {"subject": {"reference": f"Patient/{PATIENT}"}}


def listing(form, *codes, treatments=("abx",), **keys):
    return configure(
        monitor(outcomes=codes, treatments=treatments),
        outcomes={"format": form, **keys},
        treatments={"format": form},
    )


def visit(trigger, *more, sent=OUT, kind="I", place="4W", disposition="", ended=""):
    return adt(
        trigger, PATIENT, sent, {2: kind, 3: place, 19: "V1", 36: disposition, 44: IN, 45: ended}, *more
    )


def encounter(kind="IMP", disposition="home", version=1, **keys):
    places = [
        {"location": {"display": name}, "period": {"start": time}}
        for name, time in (("ICU", MOVED), ("4W", IN))
    ]
    return {
        "resourceType": "Encounter",
        "id": "V1",
        "meta": {"versionId": str(version), "lastUpdated": f"2026-03-1{version}T00:00:00Z"},
        "status": "finished",
        "class": {"code": kind},
        "period": {"start": IN, "end": OUT},
        "location": places,
        "hospitalization": {"dischargeDisposition": {"coding": [{"code": disposition}]}},
        **SUBJECT,
        **keys,
    }


def times_of(config, *messages):
    book = config.monitors[0].outcome.codes
    found = [each for message in messages for each in records(config, "outcomes", message)]
    return [
        (each["time"], each["encounter_id"])
        for each in found
        if each["code"] in book and "retracted" not in each
    ]


STAY = [
    visit("A01", sent=IN),
    visit("A02", sent=MOVED, place="ICU"),
    visit("A03", place="ICU", disposition="home", ended=OUT),
]


@pytest.mark.parametrize(
    ("code", "time"),
    [
        ("admission", IN),
        ("admission:4W", IN),
        ("transfer", MOVED),
        ("transfer:ICU", MOVED),
        ("discharge", OUT),
        ("discharge:home", OUT),
        ("discharge:ICU", OUT),
        ("transfer:4W", None),
        ("death", None),
    ],
)
def test_a_stay_has_the_same_codes_in_both_standards(code, time):
    expected = [(time, "V1")] * bool(time)
    assert times_of(listing("hl7v2", code), *STAY) == times_of(listing("fhir", code), encounter()) == expected


def test_a_visit_to_a_clinic_is_no_admission_unless_its_class_is_named():
    for code, expected in (("admission", []), ("admission:AMB", [(IN, "V1")])):
        assert times_of(listing("fhir", code), encounter("AMB")) == expected
        assert times_of(listing("hl7v2", code), visit("A04", kind="AMB")) == expected


@pytest.mark.parametrize(
    ("code", "number", "cancel"),
    [("admission", 0, "A11"), ("A01", 0, "A11"), ("transfer", 1, "A12"), ("discharge", 2, "A13")],
)
def test_a_cancellation_withdraws_its_event(code, number, cancel):
    config = listing("hl7v2", code)
    assert standing(config, "outcomes", STAY[number]) == [1]
    assert standing(config, "outcomes", STAY[number], visit(cancel, sent=(IN, MOVED, OUT)[number])) == []


def test_a_death_by_disposition_is_taken_back_by_a_corrected_discharge():
    died = visit("A03", disposition="20", ended=OUT), encounter(disposition="exp")
    lived = visit("A08", sent="2026-03-06T00:00:00Z", disposition="01", ended=OUT), encounter(version=2)
    for form, first, second in zip(("hl7v2", "fhir"), died, lived, strict=True):
        config = listing(form, "death")
        assert (standing(config, "outcomes", first), standing(config, "outcomes", first, second)) == ([1], [])


def test_the_end_of_a_stay_that_is_under_way_is_only_a_plan():
    config = listing("fhir", "discharge")
    assert standing(config, "outcomes", encounter(status="in-progress")) == []
    assert standing(config, "outcomes", encounter(), encounter(status="in-progress", version=2)) == []


def test_stays_are_no_sign_of_life_on_a_feed_that_lists_none():
    assert [decode(listing("hl7v2", "sepsis"), "outcomes", each) for each in STAY] == [[], [], []]
    assert decode(listing("fhir", "sepsis"), "outcomes", encounter()) == []


def test_a_later_date_of_death_does_not_replace_its_time(store):
    config, exact = listing("hl7v2", "death"), {29: "2026-03-05T08:00:00Z", 30: "Y"}
    service = Stepper(store, *config.monitors, inputs=config.inputs, kafka={"clock": "heartbeat"})
    score = {"patient_id": PATIENT, "time": IN, "model": "sepsis", "risk": 0.5}
    service.send(("predictions", score), ("outcomes", adt("A03", PATIENT, OUT, {19: "V1"}, pid=exact)))
    service.send(("outcomes", adt("A08", PATIENT, "2026-03-09T00:00:00Z", {19: "V0"}, pid={29: "20260305"})))
    (episode,) = service.reader.explain(PATIENT)
    assert [each.time for each in episode.events if each.role == "the onset"] == [OUT]


def dg1(**fields):
    return segment("DG1", {3: "A41.9^^I10", **{int(key[1:]): value for key, value in fields.items()}})


@pytest.mark.parametrize(
    ("fields", "side", "expected"),
    [
        ({"f5": MOVED}, None, MOVED),
        ({}, "admission", IN),
        ({}, "discharge", OUT),
        ({"f26": "Y"}, "discharge", IN),
        ({"f5": MOVED, "f6": "W"}, None, None),
    ],
)
def test_a_diagnosis_is_at_its_own_time_or_at_an_end_of_its_visit(fields, side, expected):
    config = listing("hl7v2", "A41.9", diagnosis_time=side)
    assert times_of(config, visit("A08", dg1(**fields), ended=OUT)) == [(expected, "V1")] * bool(expected)


def condition(**keys):
    return {"resourceType": "Condition", "id": "c", "code": {"text": "A41.9"}, **SUBJECT, **keys}


def dose(**keys):
    return {
        "resourceType": "MedicationAdministration",
        "status": "completed",
        "effectiveDateTime": IN,
        **SUBJECT,
        **keys,
    }


def bundle(*resources):
    return {"resourceType": "Bundle", "entry": [{"resource": each} for each in resources]}


def test_on_a_topic_an_undated_condition_finds_its_encounter_in_its_bundle():
    sent = bundle(condition(encounter={"reference": "Encounter/V1"}), encounter())
    assert times_of(listing("fhir", "A41.9", diagnosis_time="discharge"), sent) == [(OUT, "V1")]


@pytest.mark.parametrize(
    ("form", "feed", "message", "reason"),
    [
        ("hl7v2", "outcomes", visit("A08", dg1()), "undated"),
        ("hl7v2", "outcomes", visit("A08", segment("OBX", {3: "A41.9", 5: "Y"})), "kind"),
        ("hl7v2", "treatments", visit("A08", segment("PR1", {3: "abx"})), "kind"),
        ("hl7v2", "treatments", visit("A08", segment("RXE", {2: "abx"})), "order"),
        ("hl7v2", "outcomes", visit("A40", "MRG|"), "merge"),
        ("hl7v2", "outcomes", adt("A40", "", IN, None, "MRG|K1"), "merge"),
        ("fhir", "outcomes", condition(onsetDateTime="2026-03", recordedDate=MOVED), "vague_onset"),
        ("fhir", "outcomes", condition(onsetString="in childhood", recordedDate=MOVED), "vague_onset"),
        ("fhir", "outcomes", condition(abatementDateTime="2011", recordedDate=MOVED), "history"),
        ("fhir", "treatments", dose(medicationReference={"reference": "Medication/7"}), "reference"),
        (
            "fhir",
            "treatments",
            dose(resourceType="MedicationStatement", medicationCodeableConcept={"text": "abx"}),
            "kind",
        ),
    ],
)
def test_what_may_be_an_event_and_cannot_be_read_is_counted_and_warned_of(
    form, feed, message, reason, store, save
):
    config = listing(form, "A41.9")
    assert [each.reason for each in decode(config, feed, message) if type(each) is Unread] == [reason]
    read = read_file(save(message if form == "hl7v2" else json.dumps(message)), feed, config)
    assert ([each.reason for each in read.unread], read.skipped) == ([reason], [])
    service = Stepper(store, *config.monitors, inputs=config.inputs)
    service.send((feed, message))
    service.beat(1)
    kinds = [each["kind"] for each in service.status()["monitors"][0]["warnings"]]
    assert kinds.count("unread_records") == (reason != "history")


def test_a_condition_that_ended_after_it_was_recorded_began_when_it_was_recorded():
    sent = condition(
        recordedDate=MOVED,
        abatementDateTime=OUT,
        clinicalStatus={"text": "resolved"},
        encounter={"reference": "Encounter/V1"},
    )
    assert times_of(listing("fhir", "A41.9"), sent) == [(MOVED, "V1")]


def test_a_drug_is_found_by_its_name_inside_a_mixture_in_another_file(save):
    parts = [{"itemReference": {"reference": f"Medication/{each}"}} for each in ("saline", "v")]
    drugs = [{"id": "mix", "ingredient": parts}, {"id": "v", "identifier": [{"value": "Vancomycin HCl"}]}]
    save("\n".join(json.dumps({"resourceType": "Medication", **each}) for each in drugs), "in/drugs.ndjson")
    folder = save(
        json.dumps(dose(medicationReference={"reference": "Medication/mix"})), "in/doses.ndjson"
    ).parent
    read = read_file(folder, "treatments", listing("fhir", "death", treatments=["*vancomycin*"]))
    assert (read.events.code.tolist(), read.unread) == (["Vancomycin HCl"], {})


def patient(kind):
    return {
        "resourceType": "Patient",
        "id": PATIENT,
        "link": [{"type": kind, "other": {"reference": "Patient/K1"}}],
    }


@pytest.mark.parametrize(
    ("form", "message", "keys", "expected"),
    [
        ("hl7v2", adt("A40", PATIENT, IN, None, "MRG|9^^^X^SS~K1^^^H^MR"), {"where": {"PV1-2": "I"}}, ["K1"]),
        ("hl7v2", adt("A45", PATIENT, IN, None, "MRG|K1"), {}, []),
        ("hl7v2", adt("A40", PATIENT, IN, None, "MRG|K1"), {"where": {"MSH-11": "T"}}, []),
        ("hl7v2", adt("A40", PATIENT, IN, None, "MRG|K1"), {"fields": {"merged_from": None}}, []),
        ("hl7v2", adt("A40", PATIENT, IN, None, "MRG|0"), {"missing": {"patient_id": 0}}, []),
        ("hl7v2", visit("A42", "MRG|||||V0"), {}, ["V1"]),
        ("fhir", patient("replaced-by"), {}, ["K1"]),
        ("fhir", patient("seealso"), {}, []),
        ("fhir", encounter(partOf={"reference": "Encounter/V0"}), {}, ["V0"]),
    ],
)
def test_what_links_two_ids(form, message, keys, expected):
    links = [
        each for each in decode(listing(form, "death", **keys), "outcomes", message) if type(each) is Link
    ]
    assert [(each.patient_id, each.merged_from or each.part_of) for each in links] == [
        (PATIENT, each) for each in expected
    ]
