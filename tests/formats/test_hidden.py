"""A prediction's `hidden` reaches its fact as an arm, from any form, and never costs the score."""

import csv
import io
import json
from itertools import permutations

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import calwatch
from calwatch.episodes import versions
from calwatch.episodes.results.descriptions import (
    arms_of,
    producer_hashes,
    read_descriptions,
    without_producer,
)
from calwatch.episodes.selection import Selection
from calwatch.formats.bulk import BulkReader
from calwatch.formats.mapping import FeedMapping
from calwatch.results.arms import Arm
from tests.formats.feeds import PATIENT, configure, facts_of, file_records, monitor, read_file

HELD_OUT = monitor(hold_out={"share": 0.1})
SCORE = {"patient_id": PATIENT, "time": "2026-03-01T10:00:00Z", "model": "sepsis", "risk": 0.25}
SPELLINGS = {
    Arm.hidden: [True, 1, 1.0, "true", "TRUE", " Yes", "Y", "t", "1", "1.0"],
    Arm.shown: [False, 0, 0.0, "False", "no", "N", "F", "0", None, "", "NULL", "NA"],
    Arm.unknown: ["control", 2, -1, 0.5, "unknown", PATIENT * 50],
}
SCORES = [SCORE | {"hidden": value} for values in SPELLINGS.values() for value in values]
ARMS = [arm for arm, values in SPELLINGS.items() for _ in values]


def arms(config, events):
    return arms_of(Selection(config).facts("predictions", events)[0].description).tolist()


def arms_on_a_topic(config, *messages):
    return arms_of(facts_of(config, "predictions", *messages).description).tolist()


def as_csv(records):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]))
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def as_lines(records):
    return "\n".join(map(json.dumps, records))


@pytest.mark.parametrize("source", [{}, {"where": {"model": "sepsis"}}])
def test_a_topic_gives_the_same_arms_in_bulk_and_singly(source):
    config = configure(HELD_OUT, predictions=source)
    assert arms_on_a_topic(config, *SCORES, SCORE) == [*ARMS, Arm.shown]
    reader = BulkReader(FeedMapping.for_topic("predictions", config), config.zone, lambda _: False)
    events, _, _ = reader.read([json.dumps(record).encode() for record in (*SCORES, SCORE)])
    assert arms(config, events) == [*ARMS, Arm.shown]


@pytest.mark.parametrize(("name", "write"), [("f.csv", as_csv), ("f.jsonl", as_lines)])
def test_a_file_gives_the_arms_that_a_topic_does_and_is_published_with_them(save, name, write):
    config = configure(HELD_OUT)
    path = save(write(SCORES), name)
    assert arms(config, read_file(path, "predictions", config).events) == ARMS
    assert arms_on_a_topic(config, *file_records(path, "predictions", config)) == ARMS


@pytest.mark.parametrize("cells", [[True, False, None], [1, 0, None], [1.0, 0.0, float("nan")]])
def test_a_typed_column_is_read(tmp_path, cells):
    config = configure(HELD_OUT)
    path = tmp_path / "f.parquet"
    pq.write_table(pa.Table.from_pylist([SCORE | {"hidden": cell} for cell in cells]), path)
    assert arms(config, read_file(path, "predictions", config).events) == [Arm.hidden, Arm.shown, Arm.shown]


def test_a_data_frame_has_it_as_a_file_does():
    hidden = pd.array([True, None], "boolean")
    scores = pd.DataFrame([SCORE | {"patient_id": patient} for patient in "ab"]).assign(hidden=hidden)
    events = pd.DataFrame([{"patient_id": "a", "time": "2026-03-02T10:00:00Z", "code": "death"}])
    config = {"monitors": [HELD_OUT | {"treatment": {"codes": [], "window": "1d"}}]}
    result = calwatch.replay(config, predictions=scores, outcomes=events, as_of="2026-06-01")
    assert result.episodes["arm"].to_pylist() == ["hidden", "shown"]


def test_a_change_event_has_it_in_its_row():
    change = {"op": "c", "before": None, "after": SCORE | {"hidden": 1}, "source": {"ts_ms": 1772359200000}}
    assert arms_on_a_topic(configure(HELD_OUT), change) == [Arm.hidden]


def test_a_list_or_an_object_is_in_neither_arm(save):
    config = configure(HELD_OUT)
    scores = [SCORE | {"hidden": value} for value in ([1, 2], {"from": "nurses"})]
    assert arms_on_a_topic(config, *scores) == [Arm.unknown] * 2
    assert arms(config, read_file(save(as_lines(scores), "f.jsonl"), "predictions", config).events) == [0, 0]


@pytest.mark.parametrize(
    ("words", "cells"),
    [({"control": True, "alert": False}, ["Control", "alert"]), ({"": True, "*": False}, [None, "10:02"])],
)
def test_the_field_may_have_the_sites_own_place_and_words(save, words, cells):
    config = configure(HELD_OUT, predictions={"fields": {"hidden": "arm"}, "values": {"hidden": words}})
    scores = [SCORE | {"arm": cell} for cell in cells]
    assert arms_on_a_topic(config, *scores) == [Arm.hidden, Arm.shown]
    for path in (save(as_csv(scores)), save(as_lines(scores), "f.jsonl")):
        assert arms(config, read_file(path, "predictions", config).events) == [Arm.hidden, Arm.shown]


def test_an_hl7_message_has_it_where_fields_says():
    source = {"format": "hl7v2", "risk_scale": "probability", "fields": {"hidden": "OBX-13"}}
    message = (
        "MSH|^~\\&|A|B|C|D|20260301100000||ORU^R01|1|P|2.5\rPID|1||p1\r"
        "OBX|1|NM|sepsis||0.25||||||F||{}|20260301100000"
    )
    messages = [message.format(cell).encode() for cell in ("Y", "", "R")]
    assert arms_on_a_topic(configure(HELD_OUT, predictions=source), *messages) == list(SPELLINGS)


def test_a_fhir_resource_has_it_where_fields_says():
    source = {"format": "fhir", "risk_scale": "probability", "fields": {"hidden": "meta.tag[0].code"}}
    source["values"] = {"hidden": {"silent": True}}
    resource = {
        "resourceType": "Observation",
        "status": "final",
        "code": {"coding": [{"code": "sepsis"}]},
        "subject": {"reference": "Patient/p1"},
        "effectiveDateTime": SCORE["time"],
        "valueQuantity": {"value": 0.25},
    }
    tagged = resource | {"meta": {"tag": [{"code": "silent"}]}}
    assert arms_on_a_topic(configure(HELD_OUT, predictions=source), tagged, resource) == [
        Arm.hidden,
        Arm.shown,
    ]


@pytest.mark.parametrize("keys", [{}, {"hold_out": {"share": 0.1}}])
def test_a_column_of_that_name_still_serves_as_a_group_and_a_feature(save, keys):
    config = configure(monitor(groups=["hidden"], features=["hidden"], **keys))
    events = read_file(save(as_csv([SCORE | {"hidden": "Layer"}])), "predictions", config).events
    facts, _ = Selection(config).facts("predictions", events)
    assert read_descriptions(facts.description, facts.covariates, ["hidden"])[1]["hidden"].tolist() == [
        "Layer"
    ]
    assert list(facts.features.keys) == ["hidden"]


def test_features_all_does_not_take_it(save):
    config = configure(HELD_OUT | {"features": "all"})
    score = SCORE | {"hidden": True, "lactate": 2}
    assert list(read_file(save(as_csv([score])), "predictions", config).events.features.keys) == ["lactate"]


def test_only_the_scores_of_a_model_with_a_hold_out_have_an_arm():
    config = configure(HELD_OUT, monitor("b", "falls"))
    scores = [SCORE | {"hidden": True, "model": model} for model in ("sepsis", "falls")]
    assert arms_on_a_topic(config, *scores) == [Arm.hidden, Arm.unknown]


@pytest.mark.parametrize("fields", [{}, {"producer": "North"}, {"producer": "null", "model_version": "2"}])
def test_an_arm_changes_nothing_else_that_is_read_from_a_description(fields):
    def read(watched):
        facts = facts_of(configure(watched), "predictions", SCORE | fields | {"hidden": True})
        version, columns = read_descriptions(facts.description, facts.covariates, [])
        others = (version, *columns.values(), without_producer(facts.description))
        return [column.tolist() for column in (*others, producer_hashes(facts.description))]

    assert read(HELD_OUT) == read(monitor())


@pytest.mark.parametrize("ids", [{}, {"event_id": "e"}])
@pytest.mark.parametrize(
    ("values", "arm"), [((True, False, "?"), Arm.hidden), ((False, None, "?"), Arm.unknown)]
)
def test_copies_that_differ_only_in_hidden_give_one_arm_in_any_order(ids, values, arm):
    for order in permutations(values):
        facts = facts_of(configure(HELD_OUT), "predictions", *(SCORE | ids | {"hidden": v} for v in order))
        assert arms_of(versions.in_force(facts[versions.standing(facts)]).description).tolist() == [arm]
