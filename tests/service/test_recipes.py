"""The manual's recipes, as they are written, over one hospital in three formats."""

import json
import re
from pathlib import Path

import pytest
import yaml

from tests.command import run
from tests.formats import hospital

RECIPES = (Path(__file__).parents[2] / "docs/recipes/your-data.md").read_text()
STAYS, AS_OF = hospital.simulate(400), hospital.iso(24 * (hospital.DAYS + 70))
WRITERS = {"FHIR": hospital.fhir, "HL7 v2": hospital.hl7}


def recipe(form):
    """With baselines that so few patients can fill."""
    monitors, inputs = (
        yaml.safe_load(re.search(rf"## {name}\n.*?```yaml\n(.*?)```", RECIPES, re.S)[1])
        for name in ("The monitors", form)
    )
    for monitor in monitors["monitors"]:
        sizes = (
            {"baseline": "50d", "batch": "5d"} if "treatment" in monitor else {"baseline": 150, "batch": 12}
        )
        monitor["chart"] = sizes | {"sequences": 300}
    return monitors | inputs | {"pseudonym_key": "one key, so that ties fall in one order"}


def essentials(status):
    return [
        {key: each[key] for key in ("episodes", "positives", "predicted", "chart", "alarms", "gaps")}
        for each in status["monitors"]
    ]


def replayed(form, files, folder):
    (folder / "calwatch.yaml").write_text(yaml.safe_dump(recipe(form)))
    options = [f"--{feed}={path}" for feed, path in files.items()]
    return json.loads(
        run("replay", "--config", folder / "calwatch.yaml", *options, "--as-of", AS_OF, "--json").stdout
    )


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    return hospital.write_tables(STAYS, tmp_path_factory.mktemp("tables"))


@pytest.fixture(scope="module")
def expected(tables, tmp_path_factory):
    return essentials(replayed("Tables", tables, tmp_path_factory.mktemp("replay")))


def test_the_tables_give_what_happened_to_the_patients(expected):
    def deteriorated_untreated(stay):
        treated = [hours for hours, drug, given in stay.doses if given and drug != "Aspirin"]
        onsets = list(filter(None, (stay.onset, stay.icu)))
        return bool(onsets) and min(onsets) < min(treated, default=stay.discharged) and stay.age >= 18

    assert [each["positives"] for each in expected] == [
        sum(stay.died_in_hospital for stay in STAYS),
        sum(stay.is_readmitted for stay in STAYS),
        sum(map(deteriorated_untreated, STAYS)),
    ]
    assert expected[0]["episodes"]["monitored"] == len(STAYS)
    assert expected[1]["episodes"]["censored"] == sum(
        bool(stay.died) and not stay.died_in_hospital for stay in STAYS
    )
    assert expected[2]["episodes"]["ineligible"] == sum(stay.age < 18 for stay in STAYS)
    assert all(len(each["chart"]) > 10 for each in expected)


@pytest.mark.parametrize("form", WRITERS)
def test_files_of_messages_give_the_same_chart(form, expected, tmp_path):
    for feed, records in hospital.messages(STAYS, WRITERS[form]).items():
        (tmp_path / feed).write_bytes(b"\n".join(records))
    status = replayed(form, {feed: tmp_path / feed for feed in recipe(form)["inputs"]}, tmp_path)
    assert essentials(status) == expected
    assert [
        each
        for monitor in status["monitors"]
        for each in monitor["warnings"]
        if each["kind"] == "unread_records"
    ] == []


@pytest.mark.parametrize("form", ["Tables", *WRITERS])
def test_each_format_gives_the_same_chart_through_kafka(form, tables, expected, site):
    site.configure(**recipe(form), kafka={"clock": "heartbeat"}).serve()
    if form == "Tables":
        site.run("publish", *(f"--{feed}={path}" for feed, path in tables.items()), "--as-of", AS_OF)
    else:
        for feed, records in hospital.messages(STAYS, WRITERS[form]).items():
            site.send_all(feed, records)
        for feed in tables:
            site.send(feed, {"heartbeat": AS_OF})

    def caught_up():
        assert essentials(site.status()) == expected
        return True

    site.eventually(caught_up)
    assert site.read("dead_letters") == []
