"""A covariate has one value, whichever way it came."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from calwatch.episodes.covariates import unpack_covariates
from calwatch.episodes.results.descriptions import read_descriptions
from calwatch.episodes.selection import Selection
from calwatch.events.columns import EventColumns
from calwatch.monitoring import RunningMonitor
from tests.formats.feeds import configure, decode, monitor, read_file
from tests.monitoring import wards

ROW = {"patient_id": "1", "time": "2026-03-01T10:00:00Z", "model": "sepsis", "risk": 0.5}


def from_csv(config, text, path):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([[*ROW, "x"], [*ROW.values(), text]])
    return read_file(path, "predictions", config).events


def from_json_file(config, text, path):
    path.write_text(json.dumps(ROW | {"covariates": {"x": text}}))
    return read_file(path, "predictions", config).events


def from_topic(config, text, _):
    return EventColumns.of(decode(config, "predictions", ROW | {"covariates": {"x": text}}), config.zone)


def from_fhir(config, text, _):
    resource = {
        "resourceType": "Observation",
        "status": "final",
        "code": {"coding": [{"code": "sepsis"}]},
        "subject": {"reference": "Patient/1"},
        "effectiveDateTime": ROW["time"],
        "valueQuantity": {"value": 0.5},
        "component": [{"code": {"coding": [{"code": "x"}]}, "valueString": text}],
    }
    return EventColumns.of(decode(config, "predictions", resource), config.zone)


def from_hl7(config, text, _):
    escaped = text.replace("\\", "\\E\\")
    message = (
        "MSH|^~\\&|EHR|MAIN|||20260301100100||ORU^R01|1|P|2.5.1\rPID|1||1\rOBR|1||S1|sepsis|||202603011000\r"
        f"OBX|1|NM|sepsis||0.5||||||F\rOBX|2|ST|x||{escaped}||||||F"
    )
    return EventColumns.of(decode(config, "predictions", message.encode()), config.zone)


WAYS = {from_csv: None, from_json_file: None, from_topic: None, from_fhir: "fhir", from_hl7: "hl7v2"}


def facts_by(way, text, folder, watched, **source):
    if WAYS[way]:
        source |= {"format": WAYS[way], "risk_scale": "probability"}
    config = configure(watched, predictions=source)
    return Selection(config).facts("predictions", way(config, text, folder / "predictions"))[0]


def read(way, text, folder, **source):
    facts = facts_by(way, text, folder, monitor(covariates=["x"]), **source)
    return unpack_covariates(facts.covariates[0]).get("x")


@pytest.mark.parametrize("key", ["groups", "covariates"])
@pytest.mark.parametrize("way", WAYS)
def test_a_result_has_a_category_as_it_was_spelled_in_every_format(way, key, tmp_path):
    for text, value in [(" ICU", "ICU"), ("ward", "ward"), ("Yes", "Yes"), ("95%", 95), ("#N/A", None)]:
        facts = facts_by(way, text, tmp_path, monitor(**{key: ["X"]}))
        assert read_descriptions(facts.description, facts.covariates, ["x"])[1]["x"].tolist()[0] == value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[
            ("95%", 95),
            ("95.5 %", 95.5),
            ("1,234.5", 1234.5),
            ("1.234,5", 1234.5),
            ("2,1", 2.1),
            ("1.234", 1.234),
        ],
        *[("1 234", 1234), ("1'234.5", 1234.5), ("\N{MINUS SIGN}3", -3), ("1e3", 1000), ("Yes", 1)],
        *[(".", None), ("#N/A", None), ("#DIV/0!", None), ("NaT", None), ("<NA>", None), ("\\N", None)],
        *[(" ICU", "icu"), ("A,B", "a,b"), ("1.2.3", "1.2.3"), ("%", "%")],
    ],
)
def test_every_format_gives_the_same_value(text, value, tmp_path):
    assert {way.__name__: read(way, text, tmp_path) for way in WAYS} == {way.__name__: value for way in WAYS}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("mark", "value"), [(".", 1234), (",", 1.234)])
def test_decimal_settles_a_comma_that_could_mean_either(way, mark, value, tmp_path):
    assert read(way, "1,234", tmp_path, decimal=mark) == value


def test_without_decimal_a_topic_does_not_guess(tmp_path):
    assert read(from_topic, "1,234", tmp_path) == "1,234"


def test_a_chart_whose_categories_were_stored_as_text_still_knows_them():
    config = wards.config(covariates=["oxygen"], subgroups=[{"name": "air", "where": {"oxygen": "21%"}}])
    levels = ["21%", "40%", "40%"] * 200
    now = wards.with_covariates(wards.ward(600), oxygen=levels)
    stored = replace(now, covariates=np.array([json.dumps({"oxygen": level}) for level in levels], object))
    upgraded, unchanged = RunningMonitor(config), RunningMonitor(config)
    points = upgraded.update(stored[:300]).points + upgraded.update(now[300:]).points
    assert points == unchanged.update(stored).points != []
    assert upgraded.status().subgroups[0].episodes == 133


def test_a_category_that_was_cut_short_at_a_space_is_still_told_apart():
    episodes = wards.with_covariates(wards.ward(600), unit=["a" * 255 + " cut", "b"] * 300)
    running = RunningMonitor(wards.config(covariates=["unit"]))
    running.update(episodes)
    assert running.status().findings == []
