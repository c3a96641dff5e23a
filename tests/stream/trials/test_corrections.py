"""In the service, a challenger's score neither replaces a live one nor places an event by its stay."""

import pytest

from calwatch.episodes.facts import distinct
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.stream.admin.actions import act
from calwatch.stream.admin.past.putting_back import put_back
from calwatch.stream.store.patients import loading
from tests.stream.join.test_stays import replay_of_files
from tests.stream.stepper import Stepper
from tests.stream.trials.ward import TRIALS, restart, rows_of, watching
from tests.ward import at, facts_of, monitor, outcome, predicted

VERSIONS = ("1.0", "2.0", "9")


@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_score_with_anothers_id_replaces_it_only_if_both_are_of_one_scorer(store, is_reversed):
    pairs = [(old, new) for old in VERSIONS for new in VERSIONS]
    first = [predicted(1, 0.2, f"a{old}{new}", model_version=old, event_id=old + new) for old, new in pairs]
    corrections = [
        predicted(1, 0.7, f"b{old}{new}", model_version=new, event_id=old + new, recorded_at=at(2))
        for old, new in pairs
    ]
    worker = Stepper(store, watching(monitor, **TRIALS))
    for batch in (corrections, first) if is_reversed else (first, corrections):
        worker.send(*batch)
    patients = facts_of(worker.config, [*first, *corrections]).patient
    held = in_force(loading.load(store.redis, worker.keys, distinct(patients), []).facts)
    kept = [0.2 for old, new in pairs if old not in (new, "9")] + [0.7 for _, new in pairs if new != "9"]
    assert sorted(held.value.tolist()) == kept


@pytest.mark.parametrize("is_held_first", [False, True])
def test_a_challenger_neither_gives_a_stay_to_a_patient_nor_takes_it_away(store, tmp_path, is_held_first):
    scores = [
        predicted(1, 0.1, "a", model_version="1.0", encounter_id="first"),
        predicted(1, 0.5, "a in other ids", model_version="2.0", encounter_id="first"),
        predicted(1, 0.2, "b", model_version="1.0"),
        predicted(1, 0.5, "b", model_version="2.0", encounter_id="second"),
    ]
    outcomes = [outcome(2, None, encounter_id=stay) for stay in ("first", "second")]
    worker = Stepper(store, watching(monitor, treatment={"codes": []}, **TRIALS))
    for batch in (scores, outcomes) if is_held_first else (outcomes, scores):
        worker.send(*batch)
    worker.beat(200)
    assert rows_of(worker).had_onset.tolist() == [True, False]
    recording, _ = replay_of_files(worker.config, [*scores, *outcomes], tmp_path)
    placed = [share.patient[share.by_stay] != share.encounter[share.by_stay] for share in recording.shares]
    live_only, _ = replay_of_files(worker.config, [*scores[::2], *outcomes], tmp_path)
    assert sum(map(sum, placed)) == 1
    assert recording.profiles["outcomes"].placements == live_only.profiles["outcomes"].placements


def test_scores_that_are_read_again_under_a_wider_version_are_not_lost_to_their_held_copies(store):
    scores = [predicted(1, 0.2, f"p{n}", model_version="1", event_id=f"e{n}") for n in range(12)]

    worker = Stepper(store, monitor(version="1"))
    worker.send(*scores)
    worker.beat(3)
    restart(worker, monitor(version=["1", "2"]))
    config = worker.config
    rules = Rules.under(config, config.monitors[0])
    again = facts_of(config, scores)
    act(worker.redis, config, ["sepsis"], lambda step: put_back(step, config, [rules], again, merge=True))
    held = loading.load(store.redis, worker.keys, distinct(again.patient), []).facts
    assert in_force(held).code.tolist().count(rules.model) == len(scores)
