"""The page and the report, as Chromium shows them."""

import pytest

from calwatch.events.status import Status
from calwatch.web.report import render_report
from tests.servers import eventually
from tests.web.browsing import DESKTOP, PHONE, chromium
from tests.web.scenes import MONITOR, NOTE, PERSON, SUBGROUP, health, hospital


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def tab(browser):
    """A tab with a clock that the test moves. It notes its requests and the browser's complaints."""
    page = browser.new_page(viewport=DESKTOP, http_credentials={"username": "me", "password": "s3cret"})
    page.clock.install()
    page.asked, page.complaints = [], []
    page.on("request", lambda request: page.asked.append(request.url))
    page.on("console", lambda message: page.complaints.append(message.text))
    page.on("pageerror", lambda error: page.complaints.append(error.message))
    yield page
    page.close()


@pytest.fixture
def open_report(tab, tmp_path):
    def show(status=None, **settings):
        file, config = tmp_path / "report.html", hospital()[1].model_copy(update=settings)
        file.write_text(render_report(status or hospital()[0], config, health=health()), encoding="utf-8")
        tab.goto(file.as_uri())
        return tab

    return show


@pytest.fixture(params=["page", "report"])
def either(request, tab, serve, open_report):
    if request.param == "report":
        return open_report()
    tab.goto(serve().url)
    return tab


def changed(index, **fields):
    return Status(monitors=[hospital()[0].monitors[index].model_copy(update=fields)])


def rows(page, table):
    return [" ".join(text.split()) for text in page.locator(f"{table} tr").all_inner_texts()]


def test_names_and_notes_stay_text(either):
    assert either.locator("#m2 h2").inner_text() == MONITOR
    assert either.locator(".subgroups tbody th").inner_text() == SUBGROUP
    assert either.locator("q").all_inner_texts() == [NOTE, NOTE]
    assert PERSON in either.locator(".verdict.alarmed").inner_text()
    assert either.locator("main :is(script, img, u, a:not([href^='#']))").count() == 0
    assert either.title().endswith("calwatch")


def test_it_loads_nothing_else_and_keeps_to_its_own_policy(either):
    assert (set(either.asked), either.complaints) == ({either.url}, [])
    assert either.locator(".card").first.evaluate("card => getComputedStyle(card).borderRadius") == "10px"


@pytest.mark.parametrize("size", [DESKTOP, {"width": 730, "height": 900}, PHONE], ids=str)
def test_nothing_sticks_out_and_no_label_of_a_chart_shrinks_or_overlaps(either, size):
    either.set_viewport_size(size)
    assert either.evaluate("document.documentElement.scrollWidth") <= size["width"]
    plots = either.locator(".plot:visible").evaluate_all(
        "plots => plots.map(plot => [...plot.querySelectorAll('text')]"
        ".map(text => text.getBoundingClientRect().toJSON()).filter(box => box.width))"
    )
    assert len(plots) >= 6
    for boxes in plots:
        assert all(box["height"] >= 11 and 0 <= box["left"] < box["right"] <= size["width"] for box in boxes)
        for index, a in enumerate(boxes):
            beside = [b for b in boxes[:index] if abs(a["y"] - b["y"]) < 8]
            assert all(a["right"] <= b["left"] or b["right"] <= a["left"] for b in beside)


def test_states_and_lines_differ_in_more_than_colour(either):
    assert either.locator("#overview .state").all_inner_texts() == ["Alarm", "In baseline", "No alarm"]

    def dashes(line):
        return either.locator(f".plot .line.{line}").first.evaluate(
            "l => getComputedStyle(l).strokeDasharray"
        )

    assert dashes("statistic") != dashes("limit")
    assert len({dashes("before"), dashes("after"), dashes("perfect")}) == 3


def test_the_alarm_is_marked_on_the_statistic_above_the_limit_and_after_the_change(either):
    chart = either.locator("#m2 .control").first
    mark = chart.locator("svg.at")
    x, y = (float(mark.get_attribute(axis).rstrip("%")) for axis in "xy")

    def height(line):
        path = chart.locator(f"path.{line}").get_attribute("d").removeprefix("M").removesuffix("h0")
        return dict(map(float, place.split(",")) for place in path.split())[x]

    assert height("statistic") == y < height("limit")
    assert 0 < float(chart.locator("line.change").get_attribute("x1").rstrip("%")) < x


def test_earlier_alarms_periods_and_actions_stay_readable(either):
    monitor = hospital()[0].monitors[1]
    assert all(alarm.alarm_id in either.locator("#m2 .alarms").inner_text() for alarm in monitor.alarms)
    assert rows(either, "#m2 .periods tbody")[0].startswith("1. Alarm")
    assert either.locator("#m2-period1 .mark.alarm").count() == 1
    assert "quality team restarted the monitor" in either.locator("#m2 .actions").inner_text()


def test_a_small_count_can_be_neither_read_nor_had_from_the_total(open_report):
    status = changed(0, episodes={"monitored": 2000, "treated": 500, "early_outcome": 7})
    assert [row.split()[-1] for row in rows(open_report(status), ".fates")] == [
        "2,000",
        "500",
        "<10",
        "2,500",
    ]
    shown = rows(open_report(status, min_cell=5), ".fates")
    assert [row.split()[-1] for row in shown] == ["2,000", "500", "7", "2,507"]


def test_documents_are_the_same_whichever_small_count_they_hide(open_report):
    def shown(few):
        monitor = hospital()[0].monitors[1]
        alarm = monitor.alarms[-1].model_copy(update={"observed": few, "summary": f"{few} had it"})
        status = changed(
            1,
            episodes=monitor.episodes | {"incomplete": few},
            alarms=[alarm],
            subgroups=[monitor.subgroups[0].model_copy(update={"observed": few})],
            periods=[monitor.periods[0].model_copy(update={"observed": monitor.periods[0].episodes - few})],
            bands=[monitor.bands[0].model_copy(update={"episodes": 100, "share_treated": 1 - few / 100})],
        )
        return open_report(status).locator(".monitor").inner_html()

    assert shown(1) == shown(9) != shown(10)


def test_the_report_has_the_settings_and_no_script(open_report):
    report = open_report()
    settings = report.locator("#m2 .settings").inner_text()
    assert all(text in settings for text in ("Exchangeability", "1% chance", "6 hours", "horizon: 1200"))
    assert report.locator("script").count() == 0


def test_the_page_refreshes_behind_a_token_keeps_the_readers_place_and_says_when_it_cannot(tab, serve, shelf):
    tab.goto(serve(token="s3cret").url)
    tab.locator("#m2-period1 summary").click()

    def after_a_while(locator):
        def seen():
            tab.clock.fast_forward(5_000)
            return locator.is_visible()

        eventually(seen)

    shelf.pipeline = health(stalled=True)
    after_a_while(tab.get_by_text("The outcomes feed has stalled"))
    assert tab.locator("#m2-period1 .plot").first.is_visible()

    shelf.lose_the_store()
    after_a_while(tab.get_by_role("alert"))
    assert tab.locator("#m2 h2").inner_text() == MONITOR

    shelf.failure, shelf.monitors = None, changed(0, state="failed", error="the fit diverged")
    after_a_while(tab.get_by_text("This model is not being watched"))
    assert not tab.get_by_role("alert").is_visible()
    assert tab.title() == "Feed stalled · The monitor has failed · calwatch"
