import os
import re
import shlex
import signal
import subprocess

import pytest

from calwatch.simulation import hospital, story
from tests.cli.demo.running import running_demo
from tests.command import run
from tests.servers.site import clean_environment
from tests.servers.worker import fetch


def test_the_demo_goes_from_a_warning_to_a_proven_fix_and_serves_until_ctrl_c(tmp_path, closed_address):
    # Settings meant for a real installation must not reach the demo.
    real = {"CALWATCH_REDIS__URL": f"redis://{closed_address}", "CALWATCH_CONFIG": "absent.yaml"}
    with running_demo(tmp_path, variables=real) as demo:
        demo.await_text("Press Ctrl-C")
        (alarm,) = demo.alarms()
        assert alarm["monitor"] == hospital.DECAYED
        assert alarm["time"] > story.DATES.decay_starts.isoformat()
        assert re.search("warns, before any alarm: .*lactate has gone blank", demo.stderr)
        first = alarm["diagnosis"]["findings"][0]
        assert (first["feature"], first["what"], "lactate" in alarm["summary"]) == ("lactate", "blank", True)
        assert "Share of patients whose lactate is blank" in fetch(alarm["url"]).text

        fitted = re.search(r"corrected log odds = ([\d.]+) \+ 1.0000", demo.stderr)
        assert float(fitted[1]) == pytest.approx(story.CORRECTION, abs=0.005)
        sequel = ("The workload rises", "better than the live model", "Version 2 is now right", "2025-Q3")
        assert re.search(".*".join(sequel), demo.stderr, re.DOTALL)
        assert "predicted sepsis better" in demo.stderr and "Pages in the whole story: 1." in demo.stderr

        urls = re.findall(r"http://\S+", demo.stdout.partition("Where to look")[2])
        assert "Version 2 is now right" in fetch(alarm["url"]).text
        page, review, metrics, api = map(fetch, urls)
        assert fetch(f"{urls[0]}readyz").status == 200
        assert page.status == 200 and hospital.STEADY in page.text
        assert f'calwatch_alarm_active{{monitor="{hospital.STEADY}"}} 0' in metrics.text
        assert "2025-Q3" in review.text
        assert alarm["alarm_id"] in api.text
        command = shlex.split(re.search(r"commands +(.+)", demo.stdout)[1])
        assert "ALARM" in subprocess.check_output(command, env=clean_environment(), text=True)
        sockets = [each for server in demo.servers() for each in server.net_connections()]
        assert [each.laddr.ip for each in sockets if each.status == "LISTEN"] == ["127.0.0.1"] * 3

        os.killpg(demo.process.pid, signal.SIGINT)
        assert demo.ends_cleanly() == 0


def test_sigterm_before_the_alarm_leaves_nothing_behind_and_is_no_success(tmp_path):
    with running_demo(tmp_path, "--exit-when-done") as demo:
        demo.await_text("Streaming")
        assert len(demo.servers()) == 3
        demo.process.terminate()
        assert demo.ends_cleanly() == 1


def test_simulated_patients_are_not_sent_to_a_service_that_watches_other_models(site):
    done = site.run("demo", check=False)
    assert done.returncode == 2
    assert "simulated patients go only to" in done.stderr
    assert site.records("predictions") == []


def test_the_hospital_is_not_sent_to_a_service_that_has_passed_its_last_day(site):
    site.configure(hospital.monitors()).serve()
    for feed in ("predictions", "treatments", "outcomes"):
        site.send(feed, {"heartbeat": hospital.END.isoformat()})
    site.eventually(lambda: site.workers[0].get("/api/health").text.count('"clock":"2025-12-31') == 3)
    assert "Sent nothing" in site.run("demo").stdout
    assert len(site.records("predictions")) == 1


def test_simulated_files_never_replace_an_extract(tmp_path):
    (tmp_path / "outcomes.csv").write_text("real")
    assert "outcomes.csv: the file exists" in run("demo", "--files", tmp_path, status=2).stderr
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"outcomes.csv": "real"}


def test_lent_servers_never_replace_a_file_of_variables(tmp_path):
    (tmp_path / ".env").write_text("real")
    with running_demo(tmp_path, "--servers", ".env") as demo:
        assert demo.ends_cleanly() == 2
        assert ".env: the file exists" in demo.stderr
    assert (tmp_path / ".env").read_text() == "real"


def test_files_and_servers_are_asked_for_one_at_a_time(tmp_path):
    done = run("demo", "--files", tmp_path / "files", "--servers", tmp_path / "servers.env", status=2)
    assert "no other option" in done.stderr
    assert list(tmp_path.iterdir()) == []
