"""What a page that is left open says while a real service loses its Redis, and then its worker."""

import signal
import time

from tests.monitoring.clinics import visits, watching
from tests.servers.sending import send_events
from tests.servers.waiting import PATIENCE
from tests.ward import micros_at, replayed
from tests.web.browsing import all_clear_signs, chromium

LOST = "acknowledgements and restarts were lost"


def test_an_open_page_is_never_all_clear_through_a_rebuild_or_an_outage(make_site, make_redis):
    site = make_site(store=make_redis()).configure([watching(grace="2d")])
    worker = site.serve()
    events, end = visits(60), micros_at(24 * 62)
    send_events(site.config, events, end)
    counts = replayed(site.config, events, end)["monitors"][0]["episodes"]

    def has_counted_all():
        return site.status()["monitors"][0]["episodes"] == counts

    site.eventually(has_counted_all)

    with chromium() as browser:
        page = browser.new_page()

        def reloaded():
            page.goto(worker.url)
            return page.locator("body").inner_text()

        site.eventually(lambda: "No monitor has an alarm" in reloaded())
        site.eventually(lambda: site.admin.list_group_offsets(site.group)[site.group])
        assert LOST not in reloaded()

        site.redis.flushall()

        def is_rebuilt():
            reloaded()
            is_all_clear = bool(all_clear_signs(page))
            assert not is_all_clear or has_counted_all(), "too early"
            return is_all_clear

        # `eventually` would take a page that is all clear too early for one more reason to try again.
        deadline = time.monotonic() + PATIENCE
        while not is_rebuilt():
            worker.check()
            assert time.monotonic() < deadline, "the page never became all clear"
        assert LOST in reloaded()
        assert LOST in site.run("status").stdout

        worker.signal(signal.SIGKILL)
        site.eventually(lambda: all_clear_signs(page) == [])
        assert page.title() == "Not answering · calwatch"
