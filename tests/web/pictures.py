"""Remakes the manual's pictures: the demo's sepsis model, and the overview of forty monitors."""

import json
import re
import signal
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from calwatch.events.alarm_steps import RaisedAlarm
from calwatch.simulation import hospital
from calwatch.web.report import render_overview
from tests.cli.demo.running import running_demo
from tests.servers import eventually
from tests.servers.worker import fetch
from tests.web.browsing import chromium
from tests.web.scenes import health, network

FIGURES = Path(__file__).parents[2] / "docs/figures"
WIDTH = 1180


def save(page, name, down_to):
    """Picture a page from its top to just below an element."""
    box = page.locator(down_to).first.bounding_box()
    clip = {"x": 0, "y": 0, "width": WIDTH, "height": round(box["y"] + box["height"]) + 16}
    page.screenshot(path=FIGURES / name, clip=clip, full_page=True)


def picture_the_overview(page):
    status, config = network("4.2", false_pages=0.03)
    raised = [monitor.raised_alarm for monitor in status.monitors if monitor.raised_alarm]
    alarms = [RaisedAlarm.of(alarm, datetime.now(UTC)) for alarm in raised]
    page.set_content(render_overview(status, config, health().model_copy(update={"alarms": alarms})))
    save(page, "overview.png", "#feeds")


def picture_the_demo(page):
    with TemporaryDirectory() as folder, running_demo(Path(folder)) as demo:
        demo.await_text("Press Ctrl-C")
        url = re.search(r"status page +(\S+)", demo.stdout)[1]

        def has_latest_figures():
            monitors = json.loads(fetch(f"{url}api/monitors").text)["monitors"]
            return all(monitor["assessed_through"] == monitor["time"] for monitor in monitors)

        eventually(has_latest_figures, "the latest figures", timeout=300)
        page.goto(f"{url}monitor?name={hospital.DECAYED}")
        save(page, "status-page.png", ".charts")
        demo.process.send_signal(signal.SIGINT)
        demo.ends_cleanly()


if __name__ == "__main__":
    with chromium() as browser:
        for picture in (picture_the_overview, picture_the_demo):
            picture(browser.new_page(viewport={"width": WIDTH, "height": 900}))
