"""The service finds the score that a correction replaces, although the two are of different scorers."""

import pytest

from calwatch.episodes.facts import distinct
from calwatch.episodes.versions import in_force
from calwatch.stream.store.patients import loading
from tests.stream.stepper import Stepper
from tests.stream.trials.ward import TRIALS, watching
from tests.ward import at, facts_of, monitor, predicted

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
