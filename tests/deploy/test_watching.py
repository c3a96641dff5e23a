"""Two workers, the simulated hospital as Compose's demo profile feeds it, Prometheus and Alertmanager."""

import json
import math
import re
import subprocess
import time

import pytest

from calwatch.simulation.hospital import DECAYED
from tests.command import run
from tests.deploy.shipped import dashboards, program, read
from tests.deploy.stack import monitoring
from tests.servers import Site
from tests.servers.worker import fetch

QUERIES = {
    f"{board['uid']}: {panel['title']}: {target['refId']}": target["expr"]
    for board in dashboards()
    for panel in board["panels"]
    for target in panel["targets"]
}
COUNTS_WORKERS = "calwatch-pipeline: Workers up: A"
MONITORED = 'calwatch_episodes_total{fate="monitored"}'


@pytest.fixture(scope="module")
def site(kafka, redis_server, tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site"), kafka, redis_server) as site:
        site.configure(read("calwatch.yaml")["monitors"])
        site.serve(wait=False), site.serve(wait=False)
        site.eventually(lambda: all(worker.ready() for worker in site.workers), "two workers")
        yield site


@pytest.fixture(scope="module")
def stack(site):
    with monitoring(site) as stack:
        site.run("demo")
        site.send("outcomes", b"not JSON")
        site.send("outcomes", {"patient_id": "1", "time": "2025-07-01", "code": "of no monitor"})

        def settled():
            assert all(monitor["time"] > "2025-06-21" for monitor in site.status()["monitors"])
            assert stack.query("min(sum by (instance) (calwatch_ignored_records_total))") == {(): 1}
            return not stack.query(f"changes({MONITORED}[3s]) > 0")

        site.eventually(settled, "the last episode to close and be scraped")
        yield stack


def ask(stack, query, at, worker=None):
    """What a panel gets, from every worker or as if there were one."""
    query = query.replace("$monitor", DECAYED).replace("$__rate_interval", "10m")
    if worker:
        query = re.sub(r"(calwatch_\w+)(?:\{(.*?)\})?", rf'\1{{instance="{worker.address}",\2}}', query)
    return stack.query(query, time=at)


def counted_once(stack, query, workers):
    now = time.time()
    together, *alone = (ask(stack, query, now, worker) for worker in (None, *workers))
    assert all(each.keys() == together.keys() for each in alone)
    # Workers are scraped at different moments, so their rates differ a little. A sum would be double.
    return all(value <= 1.25 * max(each[labels] for each in alone) for labels, value in together.items())


def test_the_decayed_model_alone_pages_and_only_once_for_two_workers(site, stack):
    (page,) = site.eventually(lambda: stack.delivered("CalwatchAlarm"), "the page")
    assert page["path"] == "/page"
    (alarm,) = site.alarms("calibration")
    assert page["labels"] == {
        "alertname": "CalwatchAlarm",
        "alarm_id": alarm["alarm_id"],
        "monitor": DECAYED,
        "severity": "page",
    }
    assert page["annotations"]["runbook_url"] == "docs/runbook.md#calwatchalarm"
    # The demo is a backlog, so the verdict may have been revised by the time that it is first scraped.
    verdicts = stack.query(f'last_over_time(calwatch_verdict_info{{monitor="{DECAYED}",kind="alarm"}}[1h])')
    scraped = [dict(labels) for labels in verdicts]
    summary = page["annotations"]["summary"]
    assert re.match(r"sepsis: Under-predicts sepsis: (probably )?[\d.]+ times", summary)
    assert summary in {f"sepsis: {verdict['sentence']}" for verdict in scraped}
    assert page["annotations"]["harm"] in {verdict["severity"] for verdict in scraped}
    assert (alarm["severity"], page["annotations"]["owner"]) == ("high", "the sepsis committee")
    assert "Under-predicts sepsis" in fetch(page["annotations"]["link"]).text
    assert {body["commonLabels"]["alertname"] for path, body in stack.received if path == "/page"} == {
        "CalwatchAlarm"
    }
    assert {alert["labels"]["monitor"] for _, body in stack.received for alert in body["alerts"]} == {DECAYED}


def test_promtool_accepts_the_metrics_of_a_running_worker(site, stack):
    text = site.workers[0].get("/metrics").text
    done = subprocess.run([program("promtool"), "check", "metrics"], input=text.encode(), capture_output=True)
    assert f'calwatch_alarm_active{{monitor="{DECAYED}"}} 1.0' in text
    assert (done.returncode, done.stderr) == (0, b"")


def test_every_worker_gives_the_same_metrics(site, stack):
    first, second = (
        [
            line
            for line in worker.get("/metrics").text.splitlines()
            if not re.search("(silence|age)_seconds", line)
        ]
        for worker in site.workers
    )
    assert first == second


@pytest.mark.parametrize("panel", QUERIES)
def test_a_panel_has_data_and_counts_nothing_twice(site, stack, panel):
    values = ask(stack, QUERIES[panel], time.time()).values()
    assert values
    assert all(map(math.isfinite, values))
    if panel == COUNTS_WORKERS:
        assert list(values) == [2]
    else:
        assert counted_once(stack, QUERIES[panel], site.workers)
        # A figure that is 0 here would pass that, so no sum may take in the workers' series directly.
        assert not re.search(r"\b(sum|count)(?: by \([^)]*\) )?\((?!max)", QUERIES[panel])


def test_a_sum_over_workers_would_be_caught(site, stack):
    assert not counted_once(stack, f"sum({MONITORED})", site.workers)
    assert not counted_once(stack, "sum(increase(calwatch_outcomes_observed_total[7d]))", site.workers)


def test_the_monitor_menu_lists_every_monitor(site, stack):
    (menu,) = (variable for board in dashboards() for variable in board["templating"]["list"])
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", menu["query"]).groups()
    listed = {dict(labels)[label] for labels in stack.query(metric)}
    assert listed == {monitor.name for monitor in site.config.monitors}


def test_workers_log_only_json_and_nothing_about_scrapes(site, stack):
    lines = [json.loads(line) for worker in site.workers for line in worker.log.splitlines()]
    assert [line for line in lines if line["logger"].startswith(("aiohttp", "calwatch.web"))] == []


def test_the_runbooks_patients_are_found_months_after_their_stays(site, stack):
    for patient in ("SIM00007500", "SIM00007700", "SIM00009000"):
        episodes = json.loads(
            run("explain", "--patient", patient, "--json", "--config", site.config_file).stdout
        )
        assert [each["monitor"] for each in episodes["episodes"]] == [m.name for m in site.config.monitors]


def test_a_restart_on_the_unfixed_model_is_warned_of_and_ends_in_a_ticket(site, stack):
    """It comes last, as it changes the site."""
    corrected = run("recalibrate", DECAYED, "--from", "2025-04-01", "--config", site.config_file).stdout
    assert "corrected log odds = 0." in corrected
    said = run("restart", DECAYED, "--from", "2025-03-10", "--config", site.config_file).stderr
    assert re.match(r"warning: Under-predicts sepsis: (1\.9|2\.[01]) times .* takes it as normal", said)
    assert site.status()["monitors"][0]["state"] == "monitoring"
    # The leader works out the figures about patients after the restart.
    site.eventually(lambda: site.status()["monitors"][0]["verdict"]["kind"] == "miscalibrated", "the verdict")
    site.eventually(lambda: stack.held("CalwatchMiscalibrated") == ["active"], "the ticket")
