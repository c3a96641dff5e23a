import json

import pytest

from calwatch.events.inputs import FEEDS
from tests.command import run
from tests.ward import at, monitor, outcome, predicted


@pytest.mark.parametrize("command", [["serve"], ["check", "--connect"]])
@pytest.mark.parametrize("server", ["Kafka", "Redis"])
def test_an_unreachable_server_gets_one_clear_line(make_site, closed_address, command, server):
    wrong = {
        "Kafka": {"kafka": {"brokers": [closed_address]}},
        "Redis": {"redis": {"url": f"redis://{closed_address}"}},
    }
    site = make_site(partitions=None).configure(**wrong[server])
    (line,) = run(*command, "--config", site.config_file, status=1).stderr.splitlines()
    assert line.startswith(f"error: cannot use {server} at {closed_address}: connection refused")


def test_from_check_to_restart_as_an_operator_would(make_site):
    site = make_site(partitions=None).configure([monitor()])

    def calwatch(*args, status=0):
        return run(*args, "--config", site.config_file, status=status).output

    assert "serve will try to create" in calwatch("check", "--connect")
    assert "No worker is running" in calwatch("status")
    assert "has never run" in calwatch("restart", "sepsis", status=2)
    worker = site.serve()
    assert "with every topic" in calwatch("check", "--connect")

    for event in (predicted(0), outcome(5), *((feed, {"heartbeat": at(60)}) for feed in FEEDS)):
        site.send(*event)
    site.eventually(lambda: site.status()["monitors"][0]["positives"])
    assert "monitored, outcome 1" in calwatch("explain", "--patient", "a")
    assert "there are: sepsis" in calwatch("ack", "sespis", "--by", "on call", status=2)
    assert "no raised alarm" in calwatch("ack", "sepsis", "--by", "on call", status=2)
    assert "check the date" in calwatch("restart", "sepsis", "--from", "2042-03-01", status=2)
    assert "printable" in calwatch("restart", "sepsis", "--note", "\x1b[2J", status=2)

    site.configure([monitor(chart={"baseline": 300})])
    assert "changing chart.baseline" in calwatch("check", "--connect", status=2)
    assert "warning: The configuration was not taken on" not in calwatch("status")
    worker.stop()
    worker.start()
    assert "warning: The configuration was not taken on: changing chart.baseline" in calwatch("status")
    calwatch("restart", "sepsis", "--by", "on call", "--note", "[b]a shorter baseline")
    assert worker.wait() == 1
    assert "start it again" in worker.log
    worker.start()
    details = calwatch("status", "--details")
    assert 'restart by on call: chart.baseline from "90d" to 300: [b]a shorter baseline' in details
    assert json.loads(run("status", "--json", "--config", site.config_file).stdout) == site.status()
