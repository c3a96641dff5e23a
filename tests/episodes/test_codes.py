"""Patterns, ICD codes, and lists that are kept in files."""

import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from calwatch.config import load_config
from calwatch.errors import InputError
from calwatch.events.codes import CodeBook
from tests.ward import at, configured, micros_at, monitor, predicted, replayed, treated


@pytest.mark.parametrize(
    ("listed", "matched", "unmatched"),
    [
        ("A41*", ["a41", "A419", "A41.51"], ["A40", "XA41"]),
        ("A41.5*", ["A4151", "A41.51"], ["A419"]),
        ("A415*", ["A41.51"], ["A41.9"]),
        ("*vancomycin*", ["VANCOMYCIN 1 G", "oral Vancomycin"], ["vanco"]),
        ("A41.9", ["A419", " a41.9"], ["A41.90", "A41"]),
        ("0389", ["038.9"], ["389"]),
        ("38.95", ["3895"], ["389.5"]),
        ("icd10|A41.9", ["ICD10|A419"], ["A419"]),
        ("a.c", ["A.C"], ["abc", "ac"]),
        ("[x]?", ["[X]?"], ["x", "xy"]),
    ],
)
def test_what_a_listed_code_matches(listed, matched, unmatched):
    book = CodeBook([[listed]])
    assert [code for code in matched + unmatched if book.matching(code)] == matched


def test_a_models_name_is_no_pattern():
    assert not CodeBook([["sepsis*"]], exact=True).matching("sepsis-2")


_pieces = st.lists(st.sampled_from(["a4", "1", ".", "9", "*"]), min_size=1, max_size=5).map("".join)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.lists(st.lists(_pieces, min_size=1, max_size=3), min_size=1, max_size=4))
def test_the_chosen_names_reach_every_list_that_matches_and_there_is_room_for_them(lists):
    book = CodeBook(lists)
    for code in ("a41", "a41.9", "a419", "a41.99", "a4199", "9", "19.9", "199", "a41.1"):
        chosen = book.chosen(code)
        assert {n for n, names in enumerate(book.lists) if names & {*chosen}} == book.readers(code)
        assert len(chosen) <= book.most_chosen()


def treated_counts(*events):
    lists = [["vanco*", "*mycin"], ["vancomycin"], ["*coMY*"]]
    monitors = [monitor({"codes": codes, "min_count": 2}, name=str(n)) for n, codes in enumerate(lists)]
    status = replayed(configured(*monitors), [predicted(0), *events], micros_at(99))
    return [each["episodes"]["treated"] for each in status["monitors"]]


def test_a_dose_counts_once_for_each_monitor_however_many_of_its_patterns_match():
    first, second = (treated(hour, code="Vancomycin", event_id=str(hour)) for hour in (1, 2))
    assert treated_counts(first) == [0, 0, 0]
    assert treated_counts(first, second) == [1, 1, 1]
    corrected = treated(2, code="gentamycin", event_id="2", recorded_at=at(3))
    assert treated_counts(first, second, corrected) == [1, 0, 0]


def value_set(**keys):
    return json.dumps({"resourceType": "ValueSet", **keys})


def concepts(*codes):
    return [{"system": "s", "concept": [{"code": code} for code in codes]}]


def codes_from(folder, content, **entry):
    (folder / "list").write_bytes(content if isinstance(content, bytes) else content.encode())
    settings = {"monitors": [monitor({"codes": ["own", {"file": "list", **entry}]})]}
    (folder / "c.yaml").write_text(yaml.safe_dump(settings))
    return load_config(folder / "c.yaml", {}).monitors[0].treatment.codes[1:]


@pytest.mark.parametrize(
    "content",
    [
        "Code,Name\n0389,x\n250.10,y\n\n0389,z",
        "name;code\r\nx;0389\r\ny;250.10".encode("utf-16"),
        value_set(compose={"include": concepts("0389", "250.10", "9"), "exclude": concepts("9")}),
        value_set(expansion={"total": 3, "contains": [{"contains": [{"code": "0389"}]}, {"code": "250.10"}]}),
    ],
)
def test_a_list_is_read_from_beside_the_configuration(content, tmp_path):
    assert codes_from(tmp_path, content) == ("0389", "250.10")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("icd\nA41", "no column code"),
        ("code\n", "holds no code"),
        ("code\n5.10790E+10", "a spreadsheet has dropped digits"),
        (value_set(compose={"include": [{"system": "s", "filter": [{}]}]}), "save its expansion"),
        (value_set(expansion={"total": 9, "contains": [{"code": "1"}]}), "only one page"),
        (value_set(expansion={"contains": [1]}), "not a CSV file or a FHIR ValueSet"),
        ('{"resourceType": "Bundle"}', "not a FHIR ValueSet"),
    ],
)
def test_a_list_that_may_not_be_whole_is_refused_with_its_place(content, cause, tmp_path):
    with pytest.raises(InputError, match=rf"c.yaml:\d+: monitors\[0\].treatment.codes: list: .*{cause}"):
        codes_from(tmp_path, content)
