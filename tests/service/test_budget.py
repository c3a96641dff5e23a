import json

import pytest

from calwatch.simulation import hospital
from tests.faults.trial import END, MONITORS
from tests.servers.sending import send_events


def test_check_counts_a_period_of_episodes_once_the_service_knows_its_volume(site):
    steady = MONITORS[1]

    def budget():
        return json.loads(site.run("check", "--connect", "--json").stdout)["needless_pages"]

    site.configure([steady]).serve()
    assert budget()["unknown_volume"] == [hospital.STEADY]
    send_events(site.config, list(hospital.events(300, pathways=hospital.PATHWAYS[1:])), END)

    def assessed():
        (monitor,) = site.status()["monitors"]
        is_done = monitor["time"] and not monitor["episodes"]["open"] and monitor["time"] > "2025-11"
        return is_done and monitor["assessed_through"] == monitor["time"] and monitor

    monitored = site.eventually(assessed)["episodes"]["monitored"]
    years = (hospital.LAST_ADMISSION - hospital.START).days / 365
    periods_a_year = monitored / years / steady["chart"]["horizon"]
    assert budget()["per_year"] == pytest.approx(0.1 * periods_a_year, rel=0.03)
