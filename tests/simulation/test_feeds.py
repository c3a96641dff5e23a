from dataclasses import replace

import numpy as np
import pytest

from calwatch.episodes.fates import Fate
from calwatch.simulation.feeds import faults
from calwatch.simulation.feeds.hospital import SendingHospital
from calwatch.simulation.feeds.incidents import INCIDENTS
from calwatch.simulation.feeds.records import day_of
from calwatch.simulation.ordinary import step
from tests.results.compare import replayed_results
from tests.ward import configured, micros_at


def results_of(hospital, history):
    events = [event for event in history.arriving(0, np.inf) if event[1].get("time")]
    return replayed_results(configured(hospital.monitor()), events, micros_at(0))["sepsis"].rows


@pytest.mark.parametrize("is_rescored", [False, True])
def test_whole_feeds_are_charted_as_the_truth_and_show_a_sound_model(is_rescored):
    hospital = SendingHospital(patients=300, is_rescored=is_rescored, other_codes=0.2, heartbeat_hours=6)
    history = hospital.draw(np.random.default_rng(0), days=20)
    results = results_of(hospital, history)
    monitored = results[results.fate == Fate.monitored]
    assert history.truth.misread(results) == (np.isinf(history.truth.treated).sum(), 0, 0)
    assert monitored.had_onset.sum() / monitored.predicted.sum() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("feed", "wrong"), [("treatments", "treated_as_untreated"), ("outcomes", "cases_as_non_cases")]
)
def test_each_lost_record_of_a_charted_patient_counts_as_misread(feed, wrong):
    hospital = SendingHospital(patients=100)
    rng = np.random.default_rng(0)
    history = hospital.draw(rng, days=10).suffering(rng, faults.SilentFeed(4, 6, feed))
    truth = history.truth
    lost = truth.treated if feed == "treatments" else truth.onset[np.isinf(truth.treated)]
    assert (
        getattr(truth.misread(results_of(hospital, history)), wrong) == ((lost >= 4) & (lost < 6)).sum() > 0
    )


@pytest.mark.parametrize("name", INCIDENTS)
def test_a_fault_changes_records_only_while_it_lasts(name):
    incident = INCIDENTS[name].at(patients=40)
    start = incident.fault.start
    end = incident.fault.end
    faulty = incident.draw(np.random.default_rng(0)).arriving(0, np.inf)
    whole = incident.hospital.draw(np.random.default_rng(0), int(end) + 14).arriving(0, np.inf)

    def between(events, first, last):
        kept = [record for _, record in events if record["time"] and record["producer"] == "north"]
        return [record for record in kept if first <= day_of(record["time"]) < last]

    assert between(faulty, 0, start) == between(whole, 0, start)
    assert between(faulty, end + 2, end + 14) == between(whole, end + 2, end + 14)
    assert faulty != whole


def test_a_real_change_keeps_the_patients_and_halves_their_outcomes():
    hospital = replace(SendingHospital(), patients=500)
    before = hospital.draw(np.random.default_rng(0), 20).truth
    after = hospital.draw(np.random.default_rng(0), 20, step(0, odds=0.5)).truth
    assert np.array_equal(before.first_risk, after.first_risk)
    assert np.isfinite(after.onset).sum() / np.isfinite(before.onset).sum() == pytest.approx(0.54, abs=0.06)
