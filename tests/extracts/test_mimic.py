"""A hospital's bulk export, as it is, against counts that are taken straight from its resources."""

import gzip
import json
from datetime import datetime, timedelta
from pathlib import Path

import pytest

import calwatch

CONFIG = Path(__file__).parents[2] / "examples" / "mimic.yaml"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_configuration_alone_finds_the_same_stays(shared_data):
    folder = shared_data / "mimic_fhir"

    def resources(name):
        return list(
            map(json.loads, gzip.decompress((folder / f"Mimic{name}.ndjson.gz").read_bytes()).splitlines())
        )

    def target(reference):
        return reference["reference"].partition("/")[2]

    def time(stay, end="start"):
        return datetime.fromisoformat(stay["period"][end])

    stays = {stay["id"]: stay for stay in resources("Encounter")}
    parents = {icu["id"]: target(icu["partOf"]) for icu in resources("EncounterICU")}
    doses = [
        (parents[target(dose["context"])], dose.get("effectiveDateTime") or dose["effectivePeriod"]["start"])
        for dose in resources("MedicationAdministrationICU")
        if dose["medicationCodeableConcept"]["coding"][0]["code"] == "225798"
    ]
    expected = {
        "death": {id_ for id_, stay in stays.items() if '"DIED"' in json.dumps(stay)},
        "readmission": {
            id_
            for id_, stay in stays.items()
            for other in stays.values()
            if other is not stay
            and other["subject"] == stay["subject"]
            and timedelta(0) <= time(other) - time(stay, "end") <= timedelta(30)
        },
        "icu": set(parents.values()),
        "vancomycin": {
            id_
            for id_, given in doses
            if timedelta(0) <= datetime.fromisoformat(given) - time(stays[id_]) <= timedelta(2)
        },
        "sepsis": {
            target(each["encounter"])
            for each in resources("Condition")
            if each["code"]["coding"][0]["code"].startswith(("A40", "A41", "038"))
        },
    }
    assert [len(each) for each in expected.values()] == [15, 53, 128, 36, 24]

    result = calwatch.replay(
        CONFIG,
        predictions=sorted(folder.glob("*.csv")),
        treatments=folder,
        outcomes=folder,
        as_of="2300-01-01",
    )
    found = {name: set() for name in expected}
    for row in result.episodes.to_pylist():
        if (
            row["fate"] == "treated"
            if row["monitor"] == "vancomycin"
            else row["outcome"] or row["fate"] == "early_outcome"
        ):
            found[row["monitor"]].add(row["encounter_id"])
    assert found == expected
    assert result.status["monitors"][2]["episodes"]["early_outcome"] == 2
    assert result.status["account"]["warnings"] == []
