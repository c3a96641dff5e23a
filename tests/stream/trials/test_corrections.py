"""The service finds the score that a correction replaces, although the two are of different scorers."""

from itertools import count

import pytest

from calwatch.episodes.facts import distinct
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.stream.admin.actions import act
from calwatch.stream.admin.past.putting_back import put_back
from calwatch.stream.store.patients import loading
from tests.stream.stepper import Stepper
from tests.stream.trials.ward import TRIALS, restart, watching
from tests.ward import at, configured, facts_of, monitor, predicted

VERSIONS = ("1.0", "2.0", "9")


@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_correction_replaces_a_score_of_another_version_and_patient(store, is_reversed):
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
    assert held.value.tolist() == [0.7] * len(pairs)


def test_scores_that_are_read_again_under_a_wider_version_are_not_lost_to_their_held_copies(store):
    scores = [predicted(1, 0.2, f"p{n}", model_version="1", event_id=f"e{n}") for n in range(12)]

    def first_id(version):
        return facts_of(configured(monitor(version=version)), scores[:1]).event_id[0]

    wider = next(["1", str(n)] for n in count(2) if first_id(["1", str(n)]) == first_id("1"))
    worker = Stepper(store, monitor(version="1"))
    worker.send(*scores)
    worker.beat(3)
    restart(worker, monitor(version=wider))
    config = worker.config
    rules = Rules.under(config, config.monitors[0])
    again = facts_of(config, scores)
    act(worker.redis, config, ["sepsis"], lambda step: put_back(step, config, [rules], again, merge=True))
    held = loading.load(store.redis, worker.keys, distinct(again.patient), []).facts
    assert held.code.tolist() == [rules.model] * len(scores)
