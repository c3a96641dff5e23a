"""The right heart catheterisation data, through `replay` and through the service."""

import csv
import json

import numpy as np
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.command import run, status_of


@pytest.fixture(scope="module")
def rhc(shared_data):
    return shared_data / "rhc"


def files(rhc):
    return [
        part
        for feed in ("predictions", "treatments", "outcomes")
        for part in (f"--{feed}", rhc / f"{feed}.csv")
    ]


@pytest.fixture(scope="module")
def replayed(rhc):
    return status_of(run("replay", "--config", rhc / "calwatch.yaml", *files(rhc), "--json"))


@pytest.mark.parametrize(("place", "reference"), [(0, "expected-plugin.csv"), (1, "expected-known.csv")])
def test_replay_gives_the_reference_counts_and_charts(rhc, replayed, place, reference):
    monitor = replayed["monitors"][place]
    assert {fate: n for fate, n in monitor["episodes"].items() if n} == {"monitored": 3551, "treated": 2184}
    assert monitor["positives"] == 1324

    expected = list(csv.DictReader((rhc / reference).read_text().splitlines()))
    assert [point["n"] for point in monitor["chart"]] == [int(row["n"]) for row in expected]
    statistics = [point["statistic"] for point in monitor["chart"]]
    assert statistics == pytest.approx([float(row["statistic"]) for row in expected], rel=1e-6)
    ratios = np.array(
        [p["limit"] / float(row["limit"]) for p, row in zip(monitor["chart"], expected, strict=True)]
    )
    assert abs(ratios.mean() - 1) < 0.02
    assert np.abs(ratios - 1).max() < 0.1


def test_only_the_monitor_that_assumes_perfect_calibration_alarms(replayed):
    estimated, known = replayed["monitors"]
    assert (estimated["state"], estimated["alarms"]) == ("monitoring", [])
    (alarm,) = known["alarms"]
    assert known["state"] == "alarmed"
    assert abs(alarm["n"] - 2250) <= 100
    assert alarm["time"].startswith("1992")


def test_the_service_gives_exactly_the_chart_of_replay(site, rhc, replayed):
    settings = yaml.safe_load((rhc / "calwatch.yaml").read_text())
    site.configure(**settings)
    worker = site.serve()
    site.run("publish", *files(rhc), "--as-of", "1995-01-01")

    def same():
        assert site.status() == replayed
        return True

    site.eventually(same)
    assert json.loads(site.run("status", "--json").stdout) == replayed

    known = replayed["monitors"][1]
    assert site.read("alarms", at_least=1) == known["alarms"]
    assert [record.key for record in site.records("alarms")] == [b"rhc-known"]
    assert site.read("dead_letters") == []
    metrics = {
        sample.name: sample.value
        for family in text_string_to_metric_families(worker.get("/metrics").text)
        for sample in family.samples
        if sample.labels.get("monitor") == "rhc-known"
    }
    assert metrics["calwatch_chart_statistic"] == known["chart"][-1]["statistic"]
    assert metrics["calwatch_control_limit"] == known["chart"][-1]["limit"]
    assert metrics["calwatch_alarm_active"] == 1
    assert worker.stop() == 0


def test_continuous_follow_up_through_the_service_follows_the_same_patients_to_the_same_deaths(site, rhc):
    rules = {"treatment": {"codes": ["rhc"]}, "outcome": {"codes": ["death"], "window": "60d"}, "grace": "2d"}
    site.configure([{"name": "rhc", "model": "support-2m", **rules, "chart": {"batch": "7d"}}])
    site.serve()
    site.run("publish", *files(rhc), "--as-of", "1995-01-01")
    replayed = status_of(site.run("replay", *files(rhc), "--as-of", "1995-01-01", "--json"))
    (monitor,) = replayed["monitors"]
    assert {fate: n for fate, n in monitor["episodes"].items() if n} == {"monitored": 3551, "treated": 2184}
    assert monitor["positives"] == 1324

    def same():
        assert site.status() == replayed
        return True

    site.eventually(same)
    assert site.read("alarms", at_least=len(monitor["alarms"])) == monitor["alarms"]
