"""Results tell a feature that was not being kept from one that was blank."""

from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest

from calwatch.events.features.cells import BLANK
from calwatch.events.times import DAY, LONG_AGO
from calwatch.monitoring.diagnosis.diagnosing import diagnose
from calwatch.results import KeptResults, Results
from calwatch.stream.store.results.progress import ResultsProgress
from tests.monitoring.diagnosis.hospitals import Hospital
from tests.review.tables import START
from tests.stream.features.ward import INPUTS, live_through, watching
from tests.stream.stepper import Stepper
from tests.ward import micros_at, predicted


@pytest.mark.parametrize(
    ("settings", "kept_after"),
    [
        ((["a"], ["a", "b"], ["a", "b", "mrn"]), {"a": LONG_AGO, "b": 1, "mrn": 2}),
        ((["a", "b"], ["a"], ["a", "b"], ["a", "b"]), {"a": LONG_AGO, "b": 2}),
        (("all", ["a", "mrn"]), {"a": LONG_AGO, "mrn": 1}),
        (("all", ["a", "mrn"], "all", "all"), {"a": LONG_AGO, "b": 2, "mrn": 2}),
        (([], "all", ["a"]), {"a": 1}),
    ],
    ids=str,
)
def test_a_feature_is_kept_from_when_it_last_came_into_the_settings(settings, kept_after):
    progress = ResultsProgress()
    for time in range(1, len(settings)):
        progress.note_features(settings[time - 1], settings[time], time)
    kept = KeptResults(Results.none(), features_added=progress.features_added)
    assert {key: kept.feature_kept_after(key) for key in kept_after} == kept_after


def test_no_row_is_blank_for_the_settings_sake_after_the_time_that_the_service_gives(store):
    values = {"lactate": 2, "pulse": 80}
    ward = [predicted(hour, patient=f"p{hour}", covariates=values) for hour in range(1, 24 * 10, 6)]
    worker = Stepper(store, watching(features=INPUTS))
    for features, days in ((INPUTS, (0, 2)), (["pulse"], (2, 5)), (INPUTS, (5, 14))):
        worker.reconfigure(watching(features=features))
        live_through(worker, ward, *days)
    kept = worker.reader.results(worker.config.monitors[0])
    is_kept = kept.rows.opened > kept.feature_kept_after("lactate")
    assert kept.feature_kept_after("pulse") == LONG_AGO
    assert micros_at(24 * 4) < kept.feature_kept_after("lactate") <= micros_at(24 * 5)
    assert set(kept.rows[is_kept].features.values("lactate")) == {2}
    assert None in kept.rows[~is_kept].features.values("lactate")


def test_a_diagnosis_does_not_take_the_time_out_of_the_settings_for_blanks():
    hospital = Hospital(days=200, change=150, per_day=40)
    rows = hospital.results()
    since = START + 150 * DAY
    back = START + 190 * DAY
    cells = rows.features.cells.copy()
    cells[
        np.flatnonzero((rows.opened > since) & (rows.opened <= back)), rows.features.keys.index("lactate")
    ] = BLANK
    kept = KeptResults(replace(rows, features=replace(rows.features, cells=cells)))

    def named(kept):
        found = diagnose(kept, hospital.monitor, UTC, 10, since=since, since_from="given")
        return {lead.feature for lead in found.findings}

    assert "lactate" in named(kept)
    assert "lactate" not in named(replace(kept, features_added={"lactate": back}))
