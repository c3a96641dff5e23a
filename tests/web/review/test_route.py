"""The review as a worker serves it."""

import threading
from concurrent.futures import ThreadPoolExecutor, as_completed

import pytest

from calwatch.web.review import route
from tests.web.review.scenes import read_csv, results, settings

PATIENT = "MRN-4711"


@pytest.fixture
def server(serve, shelf):
    """A server of one monitor, which notes each time that it reads the results."""
    shelf.reads = []
    shelf.results = lambda monitor: shelf.reads.append(monitor.name) or results(monitor)
    shelf.monitors = shelf.monitors.model_copy(update={"monitors": shelf.monitors.monitors[:1]})
    config = settings()
    return lambda **http: serve(config.model_copy(update={"monitors": config.monitors[:1]}), **http)


def test_a_reader_goes_from_the_overview_to_one_year_and_downloads_a_table(server, tab):
    tab.goto(server(token="s3cret").url)
    tab.locator("a[href=review]").click()
    tab.get_by_role("link", name="year", exact=True).click()
    tab.get_by_role("link", name="2025", exact=True).click()
    assert "from 1 Jan 2025 to 31 Dec 2025, by year" in " ".join(tab.inner_text("header").split())
    assert (
        tab.locator(".trends, .model").first.evaluate("element => getComputedStyle(element).display")
        == "grid"
    )
    with tab.expect_download() as started:
        tab.locator("a[download$='by-year.csv']").click()
    assert [line["period"] for line in read_csv(started.value.path().read_bytes())] == ["2025", "All"]
    assert tab.complaints == []


def test_the_review_needs_the_token_and_may_run_no_script(server):
    worker = server(token="s3cret")
    assert worker.get("/review").status == 401
    policy = worker.get("/review", headers={"Authorization": "Bearer s3cret"}).headers[
        "Content-Security-Policy"
    ]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
    assert "script-src" not in policy and "unsafe" not in policy


@pytest.mark.parametrize(
    ("query", "answer"),
    [
        (f"every={PATIENT}", "every: choose month, quarter or year"),
        (f"from={PATIENT}", "from: write a day of the calendar"),
        ("to=2025-02-30", "to: write a day of the calendar"),
        ("to=9999-12-31", "to: the year is not between"),
        ("from=2025-02-01&to=2024-02-01", "from is 2025-02-01, which is after to"),
        (f"{PATIENT}=1", "takes only the parameters every, from and to"),
    ],
)
def test_a_bad_query_is_refused_with_its_cause_and_is_not_quoted(server, query, answer):
    reply = server().get(f"/review?{query}")
    assert reply.status == 400
    assert answer in reply.text and PATIENT not in reply.text


def test_dates_are_widened_to_months_so_that_no_one_day_can_be_had_by_subtraction(server, shelf):
    worker = server()
    for query in ("from=2024-03-10&to=2024-05-20", "every=&from=2024-03-11&to=2024-05-31"):
        assert "from 1 Mar 2024 to 31 May 2024" in " ".join(worker.get(f"/review?{query}").text.split())
    assert shelf.reads == ["falls"]


def test_figures_are_worked_out_again_once_they_are_old(server, shelf, monkeypatch):
    worker = server()
    worker.get("/review")
    monkeypatch.setattr(route, "_KEPT_FOR", 0)
    worker.get("/review")
    assert shelf.reads == ["falls", "falls"]


def test_kept_figures_are_not_served_while_the_store_is_down(server, shelf):
    worker = server()
    assert worker.get("/review").status == 200
    shelf.lose_the_store()
    assert (worker.get("/review").status, worker.get("/review").text) == (503, "cannot reach Redis\n")


def test_slow_reviews_hold_up_no_other_route_and_too_many_are_turned_away(server, shelf):
    worker = server()
    may_finish = threading.Event()
    shelf.results = lambda monitor: may_finish.wait(120) and results(monitor)
    with ThreadPoolExecutor(5) as readers:
        waiting = [readers.submit(worker.get, "/review?to=2024-01-31") for _ in range(5)]
        try:
            assert "busy with other reviews" in next(as_completed(waiting, timeout=60)).result().text
            assert {worker.get(path).status for path in ("/", "/metrics", "/readyz")} == {200}
        finally:
            may_finish.set()
    assert sorted(reply.result().status for reply in waiting) == [200, 200, 200, 200, 503]
