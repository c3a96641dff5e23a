import gzip
import json

import pytest

from calwatch.events.inputs import FEEDS, Outcome, Prediction, Treatment
from tests.formats.feeds import (
    PATIENT,
    configure,
    decode,
    file_records,
    monitor,
    read_file,
    records,
    refusal,
    standing,
)

TIME = "2026-03-01T10:00:00Z"


def fhir(*monitors, scale="probability", shared=(), **keys):
    block = {"format": "fhir", **keys}
    inputs = {"predictions": block | {"risk_scale": scale}, "treatments": block, "outcomes": block}
    return configure(*monitors, shared=shared, **inputs)


def concept(*codes):
    return {"coding": [dict(zip(("code", "system"), code.split("|")[::-1], strict=False)) for code in codes]}


def resource(kind, **elements):
    whole = {"resourceType": kind, "id": "r1", "subject": {"reference": f"Patient/{PATIENT}"}} | elements
    return {name: element for name, element in whole.items() if element is not None}


def risk(value=0.25, **elements):
    usual = {"status": "final", "method": concept("sepsis"), "occurrenceDateTime": TIME}
    return resource("RiskAssessment", **usual | {"prediction": [{"probabilityDecimal": value}]} | elements)


def observation(code, **elements):
    return resource(
        "Observation", **{"status": "final", "code": concept(code), "effectiveDateTime": TIME} | elements
    )


def dose(*codes, **elements):
    usual = {"status": "completed", "medicationCodeableConcept": concept(*codes or ["abx"])}
    return resource("MedicationAdministration", **usual | {"effectiveDateTime": TIME} | elements)


def condition(status=None, **elements):
    verification = concept(status) if status else None
    usual = {"code": concept("death"), "onsetDateTime": TIME, "verificationStatus": verification}
    return resource("Condition", **usual | elements)


def bundle(*resources, urls=()):
    entries = [{"resource": inner} for inner in resources]
    for entry, url in zip(entries, urls, strict=False):
        entry["fullUrl"] = url
    return {"resourceType": "Bundle", "entry": entries}


def updated(day):
    return {"lastUpdated": f"2026-03-{day:02}T12:00:00Z"}


CONFIG = fhir()


@pytest.mark.parametrize(
    "subject",
    [
        {"reference": "Patient/007"},
        {"reference": "https://ehr.example/fhir/R4/Patient/007"},
        {"reference": "https://ehr.example/fhir/Patient/007/_history/3"},
        {"reference": "Patient?identifier=urn:mrn%7C007"},
        {"identifier": {"system": "urn:mrn", "value": "007"}},
        {"reference": "urn:uuid:5f1c"},
        {"reference": "#p"},
    ],
)
def test_every_way_to_refer_to_a_patient_gives_one_id(subject):
    inside = [{"resourceType": "Patient", "id": "p", "identifier": [{"value": "007"}]}]
    patient = {"resourceType": "Patient", "id": "007"}
    sent = bundle(patient, risk(subject=subject, contained=inside), urls=["urn:uuid:5f1c"])
    assert [event.patient_id for event in decode(CONFIG, "predictions", sent)] == ["007"]


def test_an_assigning_authority_takes_the_identifier_of_its_system():
    config = fhir(assigning_authority="urn:mrn")
    identifiers = [{"system": "urn:ssn", "value": "1"}, {"system": "urn:mrn", "value": "2"}]
    patient = {"resourceType": "Patient", "id": PATIENT, "identifier": identifiers}
    assert decode(config, "predictions", bundle(risk(), patient))[0].patient_id == "2"
    assert "no identifier of urn:mrn" in refusal(config, "predictions", risk())


def test_a_subject_that_is_not_a_patient_is_ignored():
    assert decode(CONFIG, "predictions", risk(subject={"reference": "Group/1"})) == []


def test_a_probability_is_read_on_the_declared_scale():
    assert decode(fhir(scale="percent"), "predictions", risk(0.5))[0].risk == 0.005
    assert "risk_scale is probability" in refusal(CONFIG, "predictions", risk(35))


@pytest.mark.parametrize(
    ("value", "read"),
    [
        ({"valueQuantity": {"value": 0.5}}, (0.5, None)),
        ({"valueQuantity": {"value": 0.5, "code": "%"}}, (0.005, None)),
        ({"valueBoolean": False}, (None, 0)),
        ({"valueCodeableConcept": concept("10828004")}, (None, 1)),
    ],
)
def test_an_observation_is_a_risk_or_a_label(value, read):
    [event] = decode(CONFIG, "predictions", observation("sepsis", **value))
    assert (event.risk, event.label) == read


def test_an_observation_with_too_many_components_is_refused():
    assert "more than 1,000" in refusal(CONFIG, "predictions", observation("sepsis", component=[{}] * 1001))


def test_a_bound_is_not_a_risk():
    sent = observation("sepsis", valueQuantity={"value": 0.05, "comparator": "<"})
    assert "limit or a range" in refusal(CONFIG, "predictions", sent)


def test_of_several_predictions_a_monitor_gets_the_one_about_its_outcome():
    entries = [
        {"outcome": concept(code), "probabilityDecimal": p} for code, p in (("icu", 0.1), ("death", 0.2))
    ]
    config = fhir(monitor(), monitor("b", model="icu"))
    events = decode(config, "predictions", risk(prediction=entries))
    assert {(event.model, event.risk) for event in events} == {("sepsis", 0.2), ("icu", 0.1)}
    assert standing(config, "predictions", risk(prediction=entries)) == [0.1, 0.2]
    assert "2 entries" in refusal(fhir(monitor(outcomes=["other"])), "predictions", risk(prediction=entries))


def test_components_and_paths_give_covariates():
    config = configure(
        monitor(covariates=["age", "unit"]),
        predictions={
            "format": "fhir",
            "risk_scale": "probability",
            "covariates": {"age": "30525-0", "unit": "extension[url=https://h.example/unit].valueString"},
        },
    )
    sent = observation(
        "sepsis",
        valueQuantity={"value": 0.5},
        component=[{"code": concept("30525-0"), "valueQuantity": {"value": 70}}],
        extension=[{"url": "https://h.example/unit", "valueString": "ICU"}],
    )
    assert decode(config, "predictions", sent)[0].covariates == {"age": 70, "unit": "ICU"}


@pytest.mark.parametrize(
    ("value", "occurred"),
    [
        ({}, True),
        ({"valueBoolean": False}, False),
        ({"valueInteger": 1}, True),
        ({"valueString": "Not detected"}, False),
        ({"valueCodeableConcept": concept("http://snomed.info/sct|2667000")}, False),
        ({"interpretation": [concept("NEG")]}, False),
    ],
)
def test_an_observation_says_whether_its_outcome_occurred(value, occurred):
    assert decode(CONFIG, "outcomes", observation("death", **value))[0].occurred is occurred


def test_a_measurement_is_not_taken_for_a_yes():
    sent = observation("death", valueQuantity={"value": 1, "code": "mmol/L"})
    assert "is a measurement" in refusal(CONFIG, "outcomes", sent)


def test_a_sites_own_answers_can_be_declared():
    config = configure(
        outcomes={"format": "fhir", "values": {"occurred": {"sct|27268008": True, "*": False}}}
    )
    sent = [observation("death", valueCodeableConcept=concept(code)) for code in ("sct|27268008", "sct|1")]
    assert [event.occurred for event in decode(config, "outcomes", bundle(*sent))] == [True, False]


@pytest.mark.parametrize("status", ["amended", "corrected"])
@pytest.mark.parametrize(
    "stamps", [(None, None), (updated(1), updated(1)), (updated(1), updated(2)), (updated(1), None)]
)
@pytest.mark.parametrize("value", [0.1, 0.9])
def test_an_amendment_replaces_the_original_with_or_without_time_stamps(status, stamps, value):
    first, second = risk(0.5, meta=stamps[0]), risk(value, status=status, meta=stamps[1])
    assert standing(CONFIG, "predictions", first, second) == [value]


def test_version_numbers_order_versions_that_have_no_time_stamp():
    versions = [
        risk(value, status="amended", meta={"versionId": n}) for n, value in (("9", 0.9), ("10", 0.1))
    ]
    assert standing(CONFIG, "predictions", *versions) == [0.1]


@pytest.mark.parametrize(
    ("feed", "first", "second"),
    [
        ("predictions", risk(), risk(status="entered-in-error", prediction=None)),
        ("predictions", risk(status="preliminary"), risk(status="cancelled")),
        ("treatments", dose(), dose(status="entered-in-error")),
        ("treatments", dose(), dose(status="entered-in-error", effectiveDateTime=None, meta=updated(2))),
        ("outcomes", condition("confirmed"), condition("refuted")),
        ("outcomes", condition(), condition("entered-in-error", code=None)),
        ("outcomes", condition(id=None), condition("refuted", id=None)),
        (
            "outcomes",
            {"resourceType": "Patient", "id": "1", "deceasedDateTime": TIME, "meta": updated(1)},
            {"resourceType": "Patient", "id": "1", "meta": updated(2)},
        ),
    ],
)
def test_a_withdrawal_removes_the_event(feed, first, second):
    assert len(standing(CONFIG, feed, first)) == 1
    assert standing(CONFIG, feed, first, second) == []


def test_a_resource_that_is_overwritten_with_each_score_can_be_read_as_a_series():
    series = risk(0.1, meta=updated(1)), risk(0.2, meta=updated(2), occurrenceDateTime="2026-03-02")
    assert standing(CONFIG, "predictions", *series) == [0.2]
    assert standing(fhir(fields={"event_id": None}), "predictions", *series) == [0.1, 0.2]


def test_a_suspected_condition_counts_only_once_confirmed():
    assert standing(CONFIG, "outcomes", condition("provisional")) == []
    assert standing(CONFIG, "outcomes", condition("provisional"), condition("confirmed")) == [1]


def test_a_dose_that_was_not_done_is_not_given_and_its_encounter_is_its_context():
    [event] = decode(CONFIG, "treatments", dose(status="not-done", context={"reference": "Encounter/e1"}))
    assert (event.given, event.encounter_id) == (False, "e1")
    assert (
        decode(CONFIG, "treatments", dose(context={"reference": "EpisodeOfCare/1"}))[0].encounter_id is None
    )


@pytest.mark.parametrize(
    ("names", "spellings"),
    [
        ([["1"]], ["1"]),
        ([["RX|1"]], ["rx|1"]),
        ([["other|1"]], ["rx|1"]),
        ([["1", "rx|1", "2"]], ["1"]),
        ([["1"], ["ndc|2"]], ["1", "ndc|2"]),
        ([["1", "2"], ["2"]], ["2"]),
        ([["1", "2"], ["1", "3"], ["2"]], ["2", "3"]),
    ],
)
def test_each_monitor_sees_a_resource_once_whichever_codings_it_names(names, spellings):
    config = fhir(*(monitor(str(n), treatments=codes) for n, codes in enumerate(names)))
    events = decode(config, "treatments", dose("rx|1", "ndc|2", "local|3"))
    assert [event.code for event in events] == spellings
    assert len({event.event_id for event in events}) == len(events)


def test_a_correction_withdraws_every_spelling_of_the_original():
    config = fhir(monitor(outcomes=["1"]), monitor("b", outcomes=["2"]))
    first = observation("1") | {"code": concept("1", "2")}
    assert standing(config, "outcomes", first) == [1, 1]
    assert standing(config, "outcomes", first, observation("1", status="corrected")) == [1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"occurrenceDateTime": None}, "occurrence[x]: is missing"),
        ({"occurrenceDateTime": "2026-03"}, "occurrenceDateTime: not a time"),
        ({"status": PATIENT}, "status: "),
        ({"subject": None}, "subject: is missing"),
    ],
)
def test_a_fault_is_refused_only_in_a_resource_that_a_monitor_names(change, cause):
    assert f"entry[1]: RiskAssessment.{cause}" in refusal(
        CONFIG, "predictions", bundle(risk(), risk(**change))
    )
    assert decode(CONFIG, "predictions", risk(method=concept("other"), **change)) == []


def test_one_bundle_on_a_shared_topic_feeds_all_three():
    sent = bundle(risk(), dose(), bundle(condition()), {"resourceType": "Practitioner"})
    assert [type(event) for event in decode(fhir(shared=FEEDS), "bus", sent)] == [
        Prediction,
        Treatment,
        Outcome,
    ]


def test_a_bulk_export_resolves_medications_across_its_files(save):
    given = dose(medicationCodeableConcept=None, medicationReference={"reference": "Medication/m1"})
    save(json.dumps({"transactionTime": TIME, "output": []}), "export/manifest.json")
    save(gzip.compress(f"{json.dumps(given)}\n".encode() * 2), "export/MedicationAdministration.ndjson.gz")
    medication = {"resourceType": "Medication", "id": "m1", "code": concept("abx")}
    folder = save(json.dumps(medication), "export/Z.ndjson").parent
    assert [record["code"] for record in file_records(folder, "treatments", configure())] == ["abx", "abx"]
    assert records(CONFIG, "treatments", given)[0]["code"] == "Medication/m1"


def test_in_a_file_a_bad_resource_is_skipped_alone(save):
    path = save(f"{json.dumps(risk())}\n{{\n{json.dumps(bundle(risk(7), risk()))}\n", "r.ndjson")
    read = read_file(path, "predictions", CONFIG, skip_invalid=True)
    assert len(read.events) == 2
    assert [line.removeprefix(f"{path}:")[:11] for line in read.skipped] == ["2: not vali", "3: entry[0]"]


def test_a_file_known_by_its_content_still_needs_its_scale(save):
    read = read_file(save(json.dumps(risk()), "r.json"), "predictions", configure(), skip_invalid=True)
    assert "set inputs.predictions.risk_scale" in read.skipped[0]
