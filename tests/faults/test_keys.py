"""The pseudonym key is no seed: a calendar monitor says the same under any, in replay and in the service."""

import numpy as np
import pytest

from tests.monitoring.coarse import DAYS, coarse_records, watchers
from tests.stream.stepper import Stepper
from tests.ward import configured, micros_at, replayed

END = 24 * (DAYS + 5)


def replayed_under(key, records):
    return replayed(configured(*watchers(), pseudonym_key=key), records, micros_at(END))


@pytest.mark.parametrize("tick_hours", [1, 24])
def test_points_alarms_and_figures_are_the_same_under_any_key(tick_hours):
    records = coarse_records(tick_hours)
    first, *others = (replayed_under(key, records) for key in ("first", "second", "third"))
    assert all(monitor["alarms"] and monitor["chart"] for monitor in first["monitors"])
    assert others == [first, first]


def test_a_service_that_reloads_tickets_a_bias_and_finds_a_unit_as_replay_does_under_another_key(store):
    is_later = np.arange(2_400) >= 1_500
    records = coarse_records(24, stays=2_400, level=-4.5, trust=np.where(is_later, 0.5, 0.01))
    for _, record in records:
        if record["time"] > "2024-04-15" and record.get("covariates", {}).get("unit") == "c":
            record["covariates"]["unit"] = "d"
    worker = Stepper(store, *watchers())
    for start in range(0, len(records), 800):
        worker.reconfigure(*watchers())
        worker.send(*records[start : start + 800])
    worker.beat(END)
    status = worker.status()
    assert status == replayed_under("another", records)
    continuous = status["monitors"][1]
    assert continuous["subgroups"][-1]["name"] == "unit: d"
    assert continuous["state"] == "monitoring"
    assert {"treatment_moved", "dates_alone"} <= {warning["kind"] for warning in continuous["warnings"]}
