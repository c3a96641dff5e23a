"""A result keeps the producer of its first score, and no id that stands in its place."""

import pytest

from tests.episodes.test_results import both_kinds, rows_of
from tests.ward import monitor, predicted


def producers(watched, *events, **keys):
    return [row.get("covariates.producer") for row in rows_of(watched, *events, **keys)]


@both_kinds
@pytest.mark.parametrize("settings", [{}, {"groups": ["unit"]}, {"groups": ["producer"]}])
def test_a_result_has_the_producer_of_its_first_score(kind, settings):
    events = [
        predicted(0, producer="North", model_version="2", covariates={"unit": "A"}),
        predicted(1, producer="South"),
        predicted(2, patient="b"),
        predicted(3, patient="c", producer='a", "é'),
    ]
    rows = rows_of(kind(**settings), *events)
    assert [row["covariates.producer"] for row in rows] == ["North", None, 'a", "é']
    assert [row["version"] for row in rows] == ["2", None, None]


def test_a_producer_that_may_be_an_id_is_not_kept_unless_it_is_listed():
    events = [
        predicted(0, producer="MRN-20-45"),
        predicted(1, patient="smith", producer="smith"),
        predicted(2, patient="c", encounter_id="v7", producer="v7"),
        predicted(3, patient="d", producer="site-1001"),
        predicted(4, patient="e", producer="ward 7"),
    ]
    feeds = {"predictions": {"producers": ["Site-1001"]}}
    assert producers(monitor(), *events, feeds=feeds) == ["(other)"] * 3 + ["site-1001", "ward 7"]


@both_kinds
def test_a_producer_has_no_say_between_scores_that_differ_in_more(kind):
    def standing(*names):
        scores = [
            predicted(0, model_version=version, event_id=version, producer=name)
            for version, name in zip("12", names, strict=True)
        ]
        copies = [
            predicted(100, model_version=version, producer=name)
            for version, name in zip(("1", "1.0"), names, strict=True)
        ]
        return [row["version"] for row in rows_of(kind(), *scores, *copies)]

    for name in ("a", "b", "north", "a much longer name"):
        assert standing(name, None) == standing(None, name) == standing(None, None)
