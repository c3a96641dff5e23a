"""The runbook's own commands, from a real page to the restart."""

import os
import re
import shlex
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from calwatch.events.inputs import FEEDS
from tests.deploy.shipped import ROOT
from tests.deploy.stack import monitoring
from tests.servers.site import MONITOR, clean_environment
from tests.web.browsing import chromium
from tests.web.scenes import MONITOR as AWKWARD_NAME
from tests.web.scenes import NOTE, SUBGROUP

CHART = {"method": "score", "known": {}, "baseline": 0, "horizon": 400, "batch": 20, "sequences": 1000}
ICU = {"name": SUBGROUP, "where": {"unit": "icu"}}


def admit(site, ids, first, *, risk, until):
    """A patient every ten minutes. Half of them get sepsis."""
    times = {f"{id_:05}": first + timedelta(minutes=10 * index) for index, id_ in enumerate(ids)}
    events = [{"patient_id": id_, "time": time.isoformat()} for id_, time in times.items()]
    scored = {"model": "sepsis", "risk": risk, "covariates": {"unit": "icu"}}
    site.send_all("predictions", [event | scored for event in events], 0)
    site.send_all("outcomes", [event | {"code": "sepsis"} for event in events[::2]], 0)
    for feed in FEEDS:
        site.send(feed, {"heartbeat": until}, 0)


def typed(site, command, status=0):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    environment = clean_environment({"PATH": path, "CALWATCH_CONFIG": str(site.config_file)})
    done = subprocess.run(
        command, shell=True, cwd=site.folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == status, f"{command}\n{done.stderr}"
    return done.stdout + done.stderr


def test_the_runbook_leads_from_the_page_to_the_restart(site):
    runbook = (ROOT / "docs/runbook.md").read_text()
    commands = re.findall(r"```sh\n(.*?)```", runbook, re.DOTALL)
    [dismiss] = [command for command in commands if "calwatch dismiss" in command]
    commands.remove(dismiss)
    look, ack, explain, recalibrate, restart, confirm, mend = commands
    awkward = MONITOR | {"name": AWKWARD_NAME, "chart": CHART | {"method": "combined"}, "subgroups": [ICU]}
    site.configure([MONITOR | {"chart": CHART}, awkward]).serve()
    admit(site, range(100), datetime(2026, 2, 20, tzinfo=UTC), risk=0.1, until="2026-02-25")

    with monitoring(site) as stack, chromium() as browser:

        def paged(status):
            return {alert["labels"]["monitor"] for alert in stack.delivered("CalwatchAlarm", status)}

        site.eventually(lambda: paged("firing") == {"sepsis", AWKWARD_NAME}, "both pages")
        assert "ALARM" in typed(site, look)

        typed(site, ack)
        site.eventually(
            lambda: sorted(stack.held("CalwatchAlarm")) == ["active", "suppressed"], "one page held"
        )
        assert paged("resolved") == set()

        # The other alarm is taken with the command that the status page offers.
        page = browser.new_page()
        links = {
            each["labels"]["monitor"]: each["annotations"]["link"]
            for each in stack.delivered("CalwatchAlarm")
        }
        page.goto(links[AWKWARD_NAME])
        typed(site, page.locator(".verdict code").inner_text().replace("TEXT", shlex.quote(NOTE)))

        assert "2026-02-20" in typed(site, explain)
        assert "cannot be recalibrated: fixed follow-up does not suit" in typed(site, recalibrate, status=2)
        with page.expect_download() as download:
            page.get_by_text("Download the report").click()
        download.value.save_as(report := site.folder / "report.html")
        page.goto(report.as_uri())
        assert "Acknowledged by NAME" in page.locator(".verdict").inner_text()
        texts = [
            page.locator(f"#m1 {part}").inner_text()
            for part in ("h2", ".subgroups th[scope=row] span", ".actions q")
        ]
        assert texts == [AWKWARD_NAME, SUBGROUP, NOTE]

        typed(site, restart)
        site.eventually(lambda: paged("resolved") == {"sepsis"}, "the page to resolve")
        assert re.search(r"sepsis\b.*\b(baseline|monitoring)\b", typed(site, confirm))

        # The recalibrated model scores 12 patients before the time given with --from, and 25 from it on.
        admit(site, range(100, 137), datetime(2026, 2, 28, 22, tzinfo=UTC), risk=0.5, until="2026-03-09")
        site.eventually(lambda: site.status()["monitors"][0]["episodes"]["monitored"] == 137, "new patients")
        page.goto(links["sepsis"])
        shown = " ".join(page.locator("#m1").inner_text().split())
        assert "Period 2: 25 of 400" in shown
        assert "on call restarted the monitor" in shown
        assert page.locator("#m1 .alarms li").count() == page.locator("#m1 .mark.alarm").count() == 1

        assert "no raised" in typed(site, dismiss, status=2)
        assert "sepsis: Kafka holds nothing that it has not had" in typed(site, mend)
