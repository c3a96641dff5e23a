"""`groups` and versions on their way from files to results."""

import csv
from collections import Counter

import numpy as np
import pytest
from pydantic import ValidationError

from calwatch.episodes.fates import Fate
from calwatch.extracts.recording import read_recording
from calwatch.monitoring import spill
from calwatch.monitoring.replay import replay_each, results_each
from tests.results.rows import in_any_order
from tests.ward import (
    configured,
    followed,
    micros_at,
    monitor,
    outcome,
    predicted,
    recording_of,
    treated,
)

NOW = micros_at(900)
both_kinds = pytest.mark.parametrize("kind", [monitor, followed])


def ward(patients=300):
    """Each patient is scored thrice. The version changes half way, and a few late ages are not numbers."""
    random = np.random.default_rng(0)
    events = []
    for patient in range(patients):
        opened = 2 * patient
        for hour in range(opened, opened + 3):
            covariates = {
                "age": "old" if patient > 200 and patient % 9 == 0 else str(20 + patient % 60),
                "unit": ["ICU", "Ward", ""][(patient + hour) % 4 % 3],
            }
            described = {"model_version": f"v{hour // 301}", "producer": "North", "covariates": covariates}
            events.append(predicted(hour, round(random.uniform(0.05, 0.6), 2), str(patient), **described))
        if random.random() < 0.3:
            events.append(outcome(opened + 9, str(patient)))
        if patient % 10 == 0:
            events.append(treated(opened + 1, str(patient)))
    return events


def replayed(watched, events):
    config = configured(watched)
    facts, profiles = recording_of(config, events)
    return next(replay_each(config, [facts], profiles, NOW))


def from_files(config, events, folder):
    files = {}
    for feed in ("predictions", "treatments", "outcomes"):
        records = [record | record.get("covariates", {}) for source, record in events if source == feed]
        files[feed] = [folder / f"{feed}.csv"]
        with files[feed][0].open("w", newline="") as file:
            writer = csv.DictWriter(file, sorted(records[0].keys() - {"covariates"}), extrasaction="ignore")
            writer.writeheader()
            writer.writerows(records)
    return read_recording(config, files, NOW, skip_invalid=False, say=lambda remark: None)


def charting(kind, **keys):
    sizes = {"baseline": 100, "horizon": 400} if kind is monitor else {"baseline": "9d", "horizon": "30d"}
    return kind(chart=sizes | {"sequences": 100}, covariates=["age"], **keys)


@both_kinds
def test_groups_change_no_point_and_no_fate(kind):
    plain = replayed(charting(kind), ward()).status
    grouped = replayed(charting(kind, groups=["unit", "absent"]), ward()).status
    assert grouped.chart == plain.chart != []
    assert grouped.episodes == plain.episodes
    assert grouped.scores[0].missing["absent"] == 1


@both_kinds
def test_files_in_many_shares_give_the_same_rows_with_the_fates_that_the_monitor_counted(
    kind, tmp_path, monkeypatch
):
    monkeypatch.setattr(spill, "ROWS_AT_ONCE", 200)
    watched = charting(kind, groups=["unit", "producer"])
    whole = replayed(watched, ward())
    rows = whole.results.rows
    assert Counter(Fate(fate).name for fate in rows.fate) == +Counter(whole.status.episodes)
    assert whole.status.episodes["incomplete"] == 10
    assert rows.version.distinct() == {"v0", "v1"}
    assert (rows.covariate("unit").distinct(), rows.covariate("producer").distinct()) == (
        {"ICU", "Ward", None},
        {"North"},
    )

    config = configured(watched)
    recording = from_files(config, ward(), tmp_path)
    assert len(recording.shares) > 3
    (uncharted,) = results_each(config, recording.shares, recording.profiles, NOW)
    assert in_any_order(uncharted.results.rows) == in_any_order(rows)


def test_a_refused_window_is_hidden_as_any_other_that_was_not_monitored():
    rows = replayed(charting(monitor), ward()).results.rows
    refused = rows[rows.fate == Fate.incomplete]
    assert refused.window_cut_short.all()
    assert refused.had_onset.any()
    assert not refused.window_onset.any()


def test_a_group_that_no_score_has_is_named(tmp_path):
    config = configured(monitor(groups=["Unit", "rase", "age"], covariates=["age"]))
    (warning,) = [text for text in from_files(config, ward(20), tmp_path).warnings if "group" in text]
    assert warning.startswith("No score of sepsis has a value for the group rase")


def test_of_copies_that_differ_only_in_version_the_same_one_stands_in_any_order():
    copies = [predicted(0, 0.2, who, model_version=version) for version in ("b", None, "a") for who in "xyz"]
    for events in (copies, copies[::-1]):
        assert replayed(monitor(), events).results.rows.version.tolist() == ["b"] * 3


@pytest.mark.parametrize("name", ["patient_id", "Encounter ID", "event_id", "MRN", "pat_enc_csn_id", "id"])
def test_an_id_is_refused_as_a_group(name):
    with pytest.raises(ValidationError, match=f"{name} is an id"):
        configured(monitor(groups=["unit_id", name]))


@pytest.mark.parametrize(("group", "moved"), [("Who", {}), ("unit", {"unit": "who"})])
def test_the_column_that_holds_the_patient_id_is_refused_as_a_group(group, moved):
    inputs = {"predictions": {"fields": {"patient_id": "who"}, "covariates": moved}}
    assert configured(monitor(groups=["site_id"]), inputs=inputs).monitors[0].groups == ("site_id",)
    with pytest.raises(ValidationError, match="read from where the patient_id is"):
        configured(monitor(groups=[group]), inputs=inputs)
