"""What a page that is left open says while a real service loses its Redis, and then its worker."""

import signal

from tests.monitoring.clinics import visits, watching
from tests.servers.sending import send_events
from tests.ward import micros_at
from tests.web.browsing import all_clear_signs, chromium

LOST = "acknowledgements and restarts were lost"


def test_an_open_page_is_never_all_clear_through_a_rebuild_or_an_outage(make_site, make_redis):
    site = make_site(store=make_redis()).configure([watching(grace="2d")])
    worker = site.serve()
    send_events(site.config, visits(60), micros_at(24 * 62))

    with chromium() as browser:
        page = browser.new_page()

        def reloaded():
            page.goto(worker.url)
            return page.locator("body").inner_text()

        site.eventually(lambda: "No monitor has an alarm" in reloaded())
        site.eventually(lambda: site.admin.list_group_offsets(site.group)[site.group])
        assert LOST not in reloaded()
        counts = site.status()["monitors"][0]["episodes"]

        site.redis.flushall()

        def is_rebuilt():
            reloaded()
            is_all_clear = bool(all_clear_signs(page))
            assert not is_all_clear or site.status()["monitors"][0]["episodes"] == counts, "too early"
            return is_all_clear

        while not is_rebuilt():
            worker.check()
        assert LOST in reloaded()
        assert LOST in site.run("status").stdout

        worker.signal(signal.SIGKILL)
        site.eventually(lambda: all_clear_signs(page) == [])
        assert page.title() == "Not answering · calwatch"
