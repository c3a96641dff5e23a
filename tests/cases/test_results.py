"""Small invented extracts, each of which once gave a wrong result without a word.

A folder holds one as it was reported. Where the right result needs a setting, `CASES` lays that over it.
"""

import csv
import json
import re
from pathlib import Path
from typing import NamedTuple

import pytest
import yaml

from calwatch.events.inputs import FEEDS
from tests.command import run
from tests.stream.stepper import Stepper

HERE = Path(__file__).parent
AS_OF = "2027-01-01"
OF_THE_MESSAGES = {
    "false-blind-spot",
    "gross-miscalibration-quiet",
    "known-dates-a-steady-bias",
    "quiet-period-hidden",
}
WITH_THEIR_OWN_TESTS = {"blank-where-column", "init-drops-value-column", "outcomes-file-ends-early"}


class Case(NamedTuple):
    counts: dict
    """The episodes by fate, and `positives`. What is left out is 0."""
    monitor: dict = {}
    inputs: dict = {}


def of_three(positives, treated=1, **keys):
    return Case({"monitored": 3 - treated, "treated": treated, "positives": positives}, **keys)


CASES = {
    "age-over-89": Case({"monitored": 600, "positives": 145}),
    "blank-flag-is-death": Case({"monitored": 4, "positives": 1}),
    "cohort-range-filter": Case({"monitored": 1, "positives": 1}),
    "competing-death": Case(
        {"monitored": 1, "censored": 1, "positives": 1},
        {"outcome": {"codes": ["admit"], "window": "30d", "until": ["death"], "if_ended": "exclude"}},
    ),
    "date-only-death": Case({"monitored": 3, "positives": 2}),
    "drug-name-variants": Case({"treated": 9}, {"treatment": {"codes": ["zorbamycin*"], "window": "24h"}}),
    "encounters-merged": Case({"monitored": 3, "positives": 1}, {"join_on": "encounter"}),
    "fhir-condition-no-time": of_three(2, inputs={"outcomes": {"diagnosis_time": "discharge"}}),
    "fhir-death-after-discharge": of_three(
        1, monitor={"outcome": {"codes": ["death"], "window": "7d", "until": ["discharge"]}}
    ),
    "fhir-encounter": of_three(1),
    "fhir-encounter-partof": of_three(1, treated=2),
    "fhir-old-condition": of_three(1),
    "fhir-same-id": of_three(2),
    "fhir-stu3-notgiven": of_three(1),
    "fhir-unresolved-medication": of_three(1, treated=2),
    "fhir-year-only": of_three(1),
    "hl7-death-flag-only": of_three(2),
    "hl7-death-nulled": of_three(1),
    "hl7-death-other-visit": of_three(2),
    "hl7-dg1": of_three(2),
    "hl7-expired-disposition": of_three(2),
    "hl7-iso2022jp": of_three(2),
    "hl7-linefeed-in-note": of_three(2),
    "hl7-measurement-hint": of_three(1),
    "hl7-merge": of_three(2),
    "hl7-readmission": of_three(1),
    "hl7-rxa20-words": of_three(1, treated=2),
    "hl7-rxc-additive": of_three(1, treated=2),
    "hl7-three-delimiters": of_three(2),
    "icd-family": Case({"monitored": 9, "positives": 9}),
    "jsonl-comment-line": of_three(1),
    "jsonl-foreign-rows": of_three(
        2,
        inputs={
            "outcomes": {
                "files": [
                    {"where": {"code": "death"}},
                    {
                        "where": {"payload.code": "death"},
                        "fields": {f: f"payload.{f}" for f in ("patient_id", "time", "code")},
                    },
                ]
            }
        },
    ),
    "no-treatment": Case({"monitored": 1, "positives": 1}),
    "readmission-by-encounter": Case(
        {"monitored": 4, "positives": 2},
        {"outcome": {"codes": ["admit"], "window": "30d", "encounter": "other"}},
    ),
    "sentinel-and-blank-code": Case(
        {"monitored": 1, "treated": 1},
        inputs={"predictions": {"missing": {"risk": -1}}, "treatments": {"missing": {"code": ""}}},
    ),
    "timezone-per-feed": Case({"treated": 1}),
    "treatments-option-twice": Case({"monitored": 1, "treated": 3, "positives": 1}),
    "wide-table": Case({"monitored": 1, "treated": 2, "positives": 1}),
}
# Each holds what a topic's records cannot: an Encounter that names no patient, or a mapping for files.
OF_FILES_ALONE = {
    "fhir-condition-no-time",
    "fhir-encounter-partof",
    "jsonl-foreign-rows",
    "jsonl-comment-line",
}


def files_of(name):
    folder = HERE / name
    found = {
        feed: sorted(
            {*folder.glob(f"{feed}.*"), *folder.glob(f"{feed[0]}.csv"), *folder.glob(f"{feed[0]}_icu.csv")}
        )
        for feed in FEEDS
    }
    if (wide := folder / "wide.csv").exists():
        found |= {feed: [wide] for feed in FEEDS if feed != "treatments" or name == "wide-table"}
    return found | ({"treatments": []} if name == "no-treatment" else {})


def settings_of(name):
    settings, case = yaml.safe_load((HERE / name / "calwatch.yaml").read_text()), CASES[name]
    settings["monitors"][0] |= case.monitor
    return settings | {"inputs": settings.get("inputs", {}) | case.inputs}


def replay(name, *options, config=None, status=0, as_of=("--as-of", AS_OF), **files):
    paths = [f"--{feed}={path}" for feed, own in (files_of(name) | files).items() for path in own]
    config = config or HERE / name / "calwatch.yaml"
    return run("replay", "--config", config, *paths, *as_of, *options, status=status)


def counts(status):
    (monitor,) = status["monitors"]
    return {
        key: count
        for key, count in (monitor["episodes"] | {"positives": monitor["positives"]}).items()
        if count
    }


def replayed(name, tmp_path, *options):
    (config := tmp_path / "calwatch.yaml").write_text(yaml.safe_dump(settings_of(name)))
    return json.loads(replay(name, "--json", *options, config=config).stdout)


def test_every_folder_has_a_test():
    folders = {path.name for path in HERE.iterdir() if (path / "calwatch.yaml").exists()}
    assert folders == {*CASES, *OF_THE_MESSAGES, *WITH_THEIR_OWN_TESTS}


@pytest.mark.parametrize("name", CASES)
def test_the_files_give_the_right_counts(name, tmp_path):
    status = replayed(name, tmp_path, *["--skip-invalid"] * (name == "sentinel-and-blank-code"))
    assert counts(status) == CASES[name].counts


def records_in(path):
    if path.suffix == ".hl7":
        return re.split(rb"(?=MSH\|)", path.read_bytes())[1:]
    if path.suffix == ".csv":
        return list(csv.DictReader(path.read_text().splitlines()))
    return path.read_bytes().splitlines()


@pytest.mark.parametrize("name", sorted(CASES.keys() - OF_FILES_ALONE))
def test_the_same_records_on_topics_give_the_same(name, store):
    settings, records = settings_of(name), []
    for feed, paths in files_of(name).items():
        for path in paths:
            if kind := {".hl7": "hl7v2", ".ndjson": "fhir"}.get(path.suffix):
                settings["inputs"][feed] = settings["inputs"].get(feed, {}) | {"format": kind}
            own = records_in(path)
            if name == "age-over-89" and feed == "predictions":
                own = [row | {"covariates": {"age": row["age"]}} for row in own]
            records += [(feed, record) for record in own]
    service = Stepper(
        store, *settings.pop("monitors"), kafka={"clock": "heartbeat", "max_leap": "999d"}, **settings
    )
    service.send(*records)
    service.send(*((feed, {"heartbeat": "2026-06-01"}) for feed in service.config.needed_feeds))
    assert counts(service.status()) == CASES[name].counts
    assert len(service.outbox("dead_letters")) == (name == "sentinel-and-blank-code")


def test_the_oldest_are_in_the_range_of_ages(tmp_path):
    assert replayed("age-over-89", tmp_path)["monitors"][0]["subgroups"][0]["episodes"] == 200


def test_an_icd_code_matches_without_its_dot():
    status = replay("icd-family", "--json", config=HERE / "icd-family" / "dotted.yaml").stdout
    assert counts(json.loads(status))["positives"] == 3
    assert "'A4151', which does not count" in status


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("drug-name-variants", "'ZORBAMYCIN 1 G IVPB' or 'Zorbamycin HCl', which does not count"),
        ("encounters-merged", "1 repeats of another encounter"),
        ("encounters-merged", "set join_on: encounter"),
        ("readmission-by-encounter", "2 with an outcome in another encounter"),
        ("readmission-by-encounter", "set outcome.encounter"),
        ("fhir-year-only", "1 records that are old history"),
    ],
)
def test_without_the_setting_that_it_needs_a_case_is_warned_of(name, words):
    assert words in replay(name, "--details").output


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("jsonl-foreign-rows", "outcomes.jsonl:2: patient_id: is missing"),
        ("fhir-condition-no-time", "diagnosis_time can take that of its Encounter"),
    ],
)
def test_or_it_is_refused_by_its_line(name, words):
    assert words in replay(name, status=2).stderr


def test_declared_missing_values_do_not_pass_a_mistyped_row_and_the_account_has_both(tmp_path):
    name, report = "sentinel-and-blank-code", tmp_path / "report.html"
    feeds = replayed(name, tmp_path, "--skip-invalid", "--report", report)["account"]["feeds"]
    assert [(feed["rows"], feed["skipped"], feed["ignored"], feed["counted"]) for feed in feeds] == [
        (3, 0, 1, 2),
        (2, 0, 1, 1),
        (2, 1, 0, 1),
    ]
    assert "Bad rows of outcomes were skipped" in report.read_text()
    assert "o.csv:2: time" in replay(name, config=tmp_path / "calwatch.yaml", status=2).stderr


def test_outcomes_that_end_early_make_nobody_a_survivor():
    name = "outcomes-file-ends-early"
    short, whole = (
        json.loads(replay(name, "--json", as_of=(), outcomes=[HERE / name / file]).stdout)["monitors"][0]
        for file in ("o.csv", "o_full.csv")
    )
    assert (short["alarms"], whole["alarms"], whole["gaps"]) == ([], [], [])
    assert [gap["cause"] for gap in short["gaps"]] == ["ended_early"]
    assert short["chart"] == whole["chart"][: len(short["chart"])] != []
    assert (
        "--as-of vouches for the files, but the outcomes feed ends at 2025-0"
        in replay(name, as_of=("--as-of", "2025-08-15")).stderr
    )


def test_init_maps_the_columns_that_say_whether_it_happened(tmp_path):
    name = "init-drops-value-column"
    paths = (f"--{feed}={own[0]}" for feed, own in files_of(name).items())
    run("init", *paths, "--output", config := tmp_path / "calwatch.yaml")
    assert counts(json.loads(replay(name, "--json", config=config).stdout)) == {"monitored": 3, "treated": 1}


def test_init_offers_to_join_on_encounters():
    paths = (f"--{feed}={own[0]}" for feed, own in files_of("encounters-merged").items())
    assert "join_on: encounter  # CHOOSE" in run("init", *paths).stdout
