from datetime import datetime

import numpy as np
import pytest

from calwatch.config import Config
from calwatch.events.inputs import EVENT_TYPES
from calwatch.simulation import hospital


def test_events_are_valid_seeded_and_in_time_order():
    events = list(hospital.events(300, seed=1))
    times = [EVENT_TYPES[feed].model_validate(record).time for feed, record in events]
    assert times == sorted(times)
    assert hospital.START <= times[0] < times[-1] < hospital.END
    assert events == list(hospital.events(300, seed=1)) != list(hospital.events(300, seed=2))


@pytest.fixture(scope="module")
def events():
    return [record for _, record in hospital.events(40_000)]


@pytest.mark.parametrize(
    "monitor", Config(monitors=hospital.monitors()).monitors, ids=lambda monitor: monitor.name
)
def test_trust_rises_in_both_models_and_only_one_decays(events, monitor):
    def first(key, name):
        return {record["patient_id"]: record for record in reversed(events) if record.get(key) == name}

    predictions = first("model", monitor.model)
    doses, onsets = first("code", monitor.treatment.codes[0]), first("code", monitor.outcome.codes[0])
    time = np.array([datetime.fromisoformat(record["time"]) for record in predictions.values()])
    risk = np.array([record["risk"] for record in predictions.values()])
    outcome = np.array([patient in onsets for patient in predictions])
    treated = np.array(
        [p in doses and (p not in onsets or doses[p]["time"] < onsets[p]["time"]) for p in predictions]
    )
    early, late = time < hospital.TRUST_RISES[0], time >= hospital.DECAY_STARTS
    assert treated[late & (risk > 0.3)].mean() > 2 * treated[early & (risk > 0.3)].mean()

    before, after = (outcome[rows & ~treated].sum() / risk[rows & ~treated].sum() for rows in (~late, late))
    assert before == pytest.approx(1, abs=0.08)
    assert after > 1.6 if monitor.name == hospital.DECAYED else after == pytest.approx(1, abs=0.08)
