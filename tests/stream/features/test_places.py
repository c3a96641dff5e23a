"""The service divides the patients by a feature that is a place of care, as `replay` does."""

import pytest

from tests.faults.trial import differences
from tests.results.compare import unlike_replay
from tests.stream.features.ward import (
    FIRST_DAY,
    INPUTS,
    admissions,
    between,
    live_through,
    replayed_sums,
    shifts,
    stored_sums,
    watching,
)
from tests.stream.stepper import Stepper
from tests.ward import micros_at, predicted, replayed

BLANK_FROM = 70
DAYS = 90
WITH_UNIT = [*INPUTS, "unit"]


@pytest.fixture(scope="module")
def ward():
    return admissions(DAYS, BLANK_FROM)


@pytest.mark.parametrize("features", [WITH_UNIT, "all"], ids=["listed", "all"])
def test_with_no_groups_the_service_names_the_unit_as_replay_does(store, ward, features):
    worker = Stepper(store, watching(groups=[], features=features))
    live_through(worker, ward, 0, BLANK_FROM + 3, stride=25)
    (message,) = shifts(worker)
    assert "in unit C" in message
    live_through(worker, ward, BLANK_FROM + 3, DAYS)
    sent = between(ward, 0, DAYS)
    now = micros_at(24 * DAYS)
    assert differences(worker.status(), replayed(worker.config, sent, now)) == []
    assert unlike_replay(worker, sent, now) == []
    assert stored_sums(worker, DAYS) == replayed_sums(worker.config, sent, DAYS)
    lead = worker.status()["monitors"][0]["diagnosis"]["findings"][0]
    assert (lead["feature"], lead["what"], lead["by"], lead["group"]) == ("lactate", "blank", "unit", "C")


@pytest.mark.parametrize("groups", [([], ["unit"]), (["unit"], [])], ids=["to_group", "to_feature"])
def test_a_unit_keeps_its_past_when_it_joins_or_leaves_the_groups(store, ward, groups):
    worker = Stepper(store, watching(groups=groups[0], features=WITH_UNIT))
    live_through(worker, ward, 0, BLANK_FROM - 2)
    worker.send(*between(ward, BLANK_FROM - 2, BLANK_FROM - 1.5))
    worker.reconfigure(watching(groups=groups[1], features=WITH_UNIT))
    worker.send(*between(ward, BLANK_FROM - 1.5, BLANK_FROM - 1))
    live_through(worker, ward, BLANK_FROM - 1, BLANK_FROM + 3)
    (message,) = shifts(worker)
    assert "in unit C" in message


def test_a_stored_day_holds_no_text_of_a_place_and_no_more_places_than_of_a_group(store):
    worker = Stepper(store, watching(groups=[], features="all"))
    scores = [
        predicted(1, patient=f"p{number}", covariates={"location": f"Quillfeather {number}"})
        for number in range(60)
    ]
    worker.send(*scores[30:])
    worker.send(*scores[:30])
    history = worker.reader.running(worker.config.monitors[0])[1].features
    (block,) = history.blocks(range(FIRST_DAY, FIRST_DAY + 1))
    assert sum(by == "location" for by, _ in block.labels) == 40
    assert "quillfeather" not in str([block.labels, history.spellings]).lower()
    assert stored_sums(worker, 1) == replayed_sums(worker.config, scores, 1)
