"""Messages that other people wrote. The expectations were read from the messages, file by file."""

import pytest

from calwatch.errors import InputError
from tests.formats.feeds import configure, monitor, read_file, records

SNOMED = "http://snomed.info/sct"
EARLY, LATE = "2015-01-15T03:30:00Z", "2015-01-15T21:03:00Z"
IGNORED = []


def dose(code, time, encounter=None, value=True):
    return "treatments", code, [("pat1", time, encounter, value)]


# For each file: the feed, the name that a monitor gives, and the events of that name or the refusal.
# An event is its patient, time, encounter and value.
FHIR = {
    "Bundle-bundle-transaction": ("outcomes", "death", IGNORED),
    "Bundle-lipids": ("outcomes", "35200-5", "entry[1]: Observation.effective[x]: is missing"),
    "Condition-example": ("outcomes", "39065001", [("example", "2012-05-24T00:00:00Z/PT24H", None, True)]),
    "Condition-example2": ("outcomes", "Asthma", IGNORED),  # Since "approximately November 2012".
    "Condition-f201": ("outcomes", "386661006", [("f201", "2013-04-02T00:00:00Z/PT24H", "f201", True)]),
    "Condition-f203": (
        "outcomes",
        f"{SNOMED}|10001005",
        [("f201", "2013-03-08T00:00:00Z/PT24H", "f203", True)],
    ),
    "Condition-f204": ("outcomes", "36225005", IGNORED),  # A differential diagnosis.
    "Condition-stroke": ("outcomes", "422504002", [("example", "2010-07-18T00:00:00Z/PT24H", None, True)]),
    "MedicationAdministration-medadmin0301": dose("0069-2587-10", "2015-01-15T13:30:00Z", "f001"),
    "MedicationAdministration-medadmin0302": dose("313002", EARLY, "f001"),  # An ingredient.
    "MedicationAdministration-medadmin0303": dose("0206-8862-02", EARLY, "f001", "retracted"),
    "MedicationAdministration-medadmin0304": dose("1594660", EARLY, "f001"),
    "MedicationAdministration-medadmin0305": dose("51144-050-01", EARLY, "f001"),
    "MedicationAdministration-medadmin0306": dose("324252006", EARLY, "f001"),
    "MedicationAdministration-medadmin0307": dose("400621001", EARLY, "f001"),
    "MedicationAdministration-medadmin0308": dose("285018", EARLY),
    "MedicationAdministration-medadmin0309": dose("0409-5779-01", LATE),
    "MedicationAdministration-medadmin0310": dose("76388-713-25", LATE),
    "MedicationAdministration-medadmin0311": dose("308047", LATE),
    "MedicationAdministration-medadmin0312": dose("333919005", LATE),
    "MedicationAdministration-medadmin0313": dose("322254008", LATE),
    # On hold, with the reason that it was not given.
    "MedicationAdministration-medadminexample03": dose("1594660", "2015-01-15T13:30:00Z", "f001", False),
    "Observation-blood-pressure-cancel": (
        "outcomes",
        "85354-9",
        [("example", "2012-09-17T00:00:00Z/PT24H", None, "retracted")],
    ),
    "Observation-decimal": ("predictions", "Decimal Testing Observation", "Observation.subject: is missing"),
    "Observation-example": ("predictions", "3141-9", "Observation.value[x]: must be between 0 and 1"),
    "Observation-f001": ("outcomes", "15074-8", "Observation.value[x]: is a measurement"),
    "Observation-glasgow": ("predictions", "9269-2", "Observation.value[x]: must be between 0 and 1"),
    "Observation-unsat": ("outcomes", "15074-8", [("f001", "2013-04-02T08:30:10Z", None, "retracted")]),
    "Observation-vomiting": ("outcomes", "249497008", [("infant", "2016-05-18T22:33:22Z", None, False)]),
    "Procedure-ambulation": ("treatments", "62013009", IGNORED),  # Not done, and at no time.
    "Procedure-example": ("treatments", "80146002", [("example", "2013-04-05T00:00:00Z/PT24H", None, True)]),
    "Procedure-f001": ("treatments", "34068001", [("f001", "2011-06-26T00:00:00Z/PT24H", "f001", True)]),
    "Procedure-f201": ("treatments", "367336001", [("f201", "2013-01-28T12:31:00Z", "f202", True)]),
    "RiskAssessment-breastcancer-risk": ("predictions", "709510001", "occurrence[x]: is missing"),
    "RiskAssessment-cardiac": (
        "predictions",
        "Heart Attack",
        [("pat2", "2014-07-19T16:04:00Z", "example", 0.02)],
    ),
    "RiskAssessment-genetic": ("predictions", "Breast Cancer", "prediction: 8 entries"),
    "RiskAssessment-population": ("predictions", "any", IGNORED),
    "RiskAssessment-prognosis": (
        "predictions",
        "249943000:363698007=72098002,260868000=6934004",
        "probabilityDecimal: there is no risk",
    ),
    "RiskAssessment-riskexample": (
        "predictions",
        "709510001",
        [("example", "2017-10-10T00:00:00Z", "example", 0.000368)],
    ),
}
# These are laboratory results, so a percentage stands in for a score.
HL7 = [
    ("LAB-ORU-1", "predictions", "20570-8", [("10006579", "2014-10-06T01:30:00Z", None, 0.401)]),
    ("LAB-ORU-1", "predictions", "20509-6", IGNORED),  # Pending.
    ("LAB-ORU-2", "predictions", "LN|20570-8", [("10006579", "2014-10-06T01:30:00Z", None, 0.397)]),
    (
        "LRI_2.0-NG_CBC_Typ_Message",
        "predictions",
        "30180-4",
        [("PATID1234", "2011-01-03T22:34:28Z", None, 0.001)],
    ),
    (
        "LRI_2.0-NG_CBC_Typ_Message",
        "outcomes",
        "30400-6",
        [("PATID1234", "2011-01-03T22:34:28Z", None, False)],
    ),
    ("LRI_2.0-NG_CBC_Typ_Message", "outcomes", "6742-1", "OBX-5: is neither yes nor no"),
    ("ORU-R01-01", "outcomes", "625-4", [("14", "2012-03-01T00:00:00Z/PT24H", "40007716", True)]),
    ("ORU-R01-01", "outcomes", "1063-7", IGNORED),  # An order's detail, with no result.
    ("ORU-R01-RMGEAD", "predictions", "1554-5", "OBX-5: must be between 0 and 1"),
    ("ORU-R01-RMGEAD", "treatments", "1554-5", IGNORED),
]
CASES = [(f"fhir_r4/{name}.json", *case) for name, case in FHIR.items()]
CASES += [(f"hl7v2/{name}.hl7", *case) for name, *case in HL7]


def naming(name, path):
    block = {"format": "hl7v2" if path.suffix == ".hl7" else "fhir"}
    return configure(
        monitor(model=name, treatments=[name], outcomes=[name]),
        predictions=block | {"risk_scale": "probability"},
        treatments=block,
        outcomes=block | {"values": {"occurred": {"SCT|27268008": True}}},  # Salmonella.
    )


def summary(events, name):
    return [
        (
            event["patient_id"],
            event["time"],
            event.get("encounter_id"),
            "retracted"
            if event.get("retracted")
            else event.get("risk", event.get("given", event.get("occurred"))),
        )
        for event in events
        if event.get("code", event.get("model")) == name
    ]


def test_every_example_has_a_case(shared_data):
    files = [*shared_data.glob("fhir_r4/*.json"), *shared_data.glob("hl7v2/*.hl7")]
    assert {str(file.relative_to(shared_data)) for file in files} == {case[0] for case in CASES}


@pytest.mark.parametrize(("file", "feed", "name", "expected"), CASES, ids=[case[0] for case in CASES])
def test_an_example_gives_its_events_or_is_ignored_or_refused(shared_data, file, feed, name, expected):
    path = shared_data / file
    config = naming(name, path)
    readers = (
        lambda: records(config, feed, path.read_bytes()),
        lambda: read_file(path, feed, config).events.records(feed),
    )
    for read in readers:
        if isinstance(expected, str):
            with pytest.raises(InputError) as caught:
                read()
            assert expected in str(caught.value)
        else:
            assert summary(read(), name) == expected


@pytest.mark.parametrize("folder", ["fhir_r4", "hl7v2"])
@pytest.mark.parametrize("feed", ["predictions", "treatments", "outcomes"])
def test_no_example_is_an_error_for_monitors_that_do_not_name_it(shared_data, folder, feed):
    read = read_file(shared_data / folder, feed, configure(), skip_invalid=True)
    assert read.skipped == []
    assert read.ignored + len(read.events) >= len({case[0] for case in CASES if case[0].startswith(folder)})
