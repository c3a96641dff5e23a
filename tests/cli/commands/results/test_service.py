"""`diagnose`, `review` and `export` with no files, on a real Redis."""

import json

import pyarrow.parquet
import pytest

from calwatch.events.inputs import FEEDS
from tests.command import run
from tests.review import years
from tests.stream.stepper import Stepper
from tests.upgrades.stored import restore


@pytest.fixture
def service(hospital, store, redis_server, write):
    """The options of a service that has been sent the hospital's events."""
    stepper = Stepper(store, *years.monitors(), timezone=years.ZONE, kafka={"max_leap": "2000d"})
    stepper.send(*hospital.events)
    stepper.send(*((feed, {"heartbeat": years.END.isoformat()}) for feed in FEEDS))
    servers = {"pseudonym_key": "key", "kafka": {"group": store.group}, "redis": {"url": redis_server.url}}
    return lambda *more: write(years.settings() | servers | {"monitors": [*years.monitors(), *more]})


def test_the_service_gives_what_its_events_give_as_files(hospital, service, tmp_path):
    files = (*hospital.options, *service())
    served = json.loads(run("review", "--json", *service(), "--report", tmp_path / "review.html").stdout)
    replayed = json.loads(run("review", "--json", *files).stdout)
    assert [monitor["rows"] for monitor in served["monitors"]] == [
        monitor["rows"] for monitor in replayed["monitors"]
    ]
    assert (served["as_of"], served["account"]) == (replayed["as_of"], None)
    assert "What has the service read?" in (tmp_path / "review.html").read_text()

    run("export", tmp_path / "served.parquet", *service())
    run("export", tmp_path / "replayed.parquet", *files)
    tables = [pyarrow.parquet.read_table(tmp_path / f"{name}.parquet") for name in ("served", "replayed")]
    assert tables[0] == tables[1] and len(tables[0]) > 800


def test_the_service_is_diagnosed_as_its_events_are_as_files(hospital, service):
    for since in ([], ["--since", "2024-06-01"]):
        asked = ("diagnose", "continuous", "--json", *since)
        served = json.loads(run(*asked, *service()).stdout)
        assert served == json.loads(run(*asked, *hospital.options, *service()).stdout)
        assert "unit" in served["monitors"][0]["looked_by"]
    future = run("diagnose", "fixed", "--since", "2031-01-01", *service(), status=2)
    assert "--since is 2031-01-01, but the data end at" in future.stderr
    never_ran = run("diagnose", "new", *service(years.monitors()[0] | {"name": "new"}), status=2)
    assert "has never run" in never_ran.stderr


@pytest.mark.fails_a_monitor
def test_a_monitor_that_has_never_run_spoils_no_other_and_an_idle_service_is_pointed_out(service):
    result = run("review", *service(years.monitors()[0] | {"name": "new"}), status=1)
    assert "new: there is no review, because" in result.stdout and "has never run" in result.stdout
    assert "continuous: Version 2.0" in result.stdout
    assert "warning: No worker is running" in result.stderr


@pytest.mark.parametrize("version", [1, 6])
def test_the_results_of_an_earlier_release_can_be_shown_and_exported(
    version, store, redis_server, write, tmp_path
):
    monitors = [monitor | {"threshold": 0.2} for monitor in restore(store, version)["monitors"]]
    servers = {"pseudonym_key": "key", "kafka": {"group": store.group}, "redis": {"url": redis_server.url}}
    options = write({"monitors": monitors, **servers})
    printed = run("review", *options, "--report", tmp_path / "review.html").stdout
    assert "cases against" in printed
    assert "did not keep what it needs" in printed
    assert "calwatch was upgraded" in (tmp_path / "review.html").read_text()
    assert "Some episodes may have no row" in run("export", tmp_path / "rows.parquet", *options).stderr
    table = pyarrow.parquet.read_table(tmp_path / "rows.parquet")
    assert table["alerts"].null_count == table["highest_risk"].null_count == len(table) > 100


@pytest.mark.parametrize("command", ["review", "export"])
def test_an_unreachable_redis_gets_one_clear_line(command, write, closed_address, tmp_path):
    options = write(
        years.settings() | {"pseudonym_key": "key", "redis": {"url": f"redis://{closed_address}"}}
    )
    output = [tmp_path / "rows.csv"] if command == "export" else []
    (line,) = run(command, *output, *options, status=1).stderr.splitlines()
    assert line.startswith(f"error: cannot use Redis at {closed_address}")
    assert [path.name for path in tmp_path.iterdir()] == ["calwatch.yaml"]
