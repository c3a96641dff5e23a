"""A live page never looks all-clear unless that is known to be so."""

import threading
from datetime import UTC, datetime, timedelta

import pytest

from calwatch.events.status import Status
from calwatch.web.report import render_overview
from tests.monitoring.clinics import visits, watching
from tests.servers import eventually
from tests.stream.stepper import Stepper
from tests.ward import at
from tests.web.browsing import all_clear_signs
from tests.web.scenes import health, hospital

PAGES = pytest.mark.parametrize("path", ["/", "/monitor?name=falls"])


@pytest.fixture
def quiet(tab, serve, shelf):
    """Opens a page of a service whose one monitor is quiet, and checks that it looks so."""
    shelf.monitors = Status(monitors=hospital()[0].monitors[:1])
    shelf.pipeline = health().model_copy(update={"alarms": []})

    def open_page(path):
        tab.goto(serve().url + path)
        assert len(all_clear_signs(tab)) >= 2
        return tab

    return open_page


def wait_until(page, *, is_all_clear):
    def is_so():
        page.clock.fast_forward(5_000)
        return bool(all_clear_signs(page)) == is_all_clear

    eventually(is_so)


@PAGES
def test_a_background_tab_takes_back_its_good_news_while_the_service_fails_to_answer(quiet, shelf, path):
    page = quiet(path)
    signs = all_clear_signs(page)
    page.evaluate("Object.defineProperty(document, 'hidden', {value: true})")
    shelf.lose_the_store()
    wait_until(page, is_all_clear=False)
    assert page.title().startswith("Not answering")
    shelf.failure = None
    wait_until(page, is_all_clear=True)
    assert (all_clear_signs(page), page.get_by_role("alert").is_visible()) == (signs, False)


def test_a_fetch_that_hangs_takes_back_the_good_news_after_ten_seconds(quiet, shelf):
    page = quiet("/")
    asked = threading.Event()
    released = threading.Event()
    shelf.health = lambda: asked.set() or (released.wait(60) and shelf.pipeline)
    try:
        page.clock.fast_forward(5_000)
        assert asked.wait(60)
        page.clock.fast_forward(10_000)
        assert all_clear_signs(page) == []
    finally:
        released.set()
    wait_until(page, is_all_clear=True)


def test_a_tab_that_the_browser_freezes_is_not_left_all_clear(quiet):
    page = quiet("/")
    page.evaluate("document.dispatchEvent(new Event('freeze'))")
    assert all_clear_signs(page) == []


@PAGES
def test_nothing_is_all_clear_while_the_service_is_behind_for_any_reason(quiet, shelf, path):
    page = quiet(path)
    sound = shelf.pipeline
    for trouble, words in (
        ({"joining": False}, "No worker is running"),
        ({"stalled": True}, "calwatch has stalled"),
        ({"catching_up": True}, "Catching up"),
        ({"feeds": health(stalled=True).feeds}, "Feed stalled"),
    ):
        shelf.pipeline = sound.model_copy(update=trouble)
        page.reload()
        assert (all_clear_signs(page), page.title().startswith(words)) == ([], True)


def test_a_backlog_is_caught_up_only_when_its_last_episode_has_closed(store):
    worker = Stepper(store, watching())
    assert worker.reader.health().catching_up
    worker.beat(0)
    assert not worker.reader.health().catching_up

    scores = [record for feed, record in visits(60) if feed == "predictions"]
    unread = [worker.write("predictions", scores)]
    unread += [worker.write(feed, [{"heartbeat": at(24 * 60)}]) for feed in ("treatments", "outcomes")]
    worker.reconfigure(watching())
    worker.settle()
    assert not worker.intake.store(unread)
    closed_while_behind = []
    while worker.reader.health().catching_up:
        closed_while_behind.append(worker.counts().get("monitored", 0))
        worker.round()
    closed = worker.counts()["monitored"]
    worker.settle()
    assert closed_while_behind[0] == 0 < closed == worker.counts()["monitored"]
    assert worker.reader.health().rebuilt_at is None


@pytest.mark.parametrize(("days_ago", "is_told"), [(6, True), (8, False)])
def test_the_overview_says_for_a_week_that_acknowledgements_were_lost(days_ago, is_told):
    rebuilt = health().model_copy(update={"rebuilt_at": datetime.now(UTC) - timedelta(days=days_ago)})
    assert ("acknowledgements and restarts were lost" in render_overview(*hospital(), rebuilt)) == is_told
