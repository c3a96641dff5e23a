"""The page and the report, as Chromium shows them."""

from urllib.parse import quote

import pytest

from calwatch.events.status import Status
from calwatch.web.report import render_report
from tests.servers import eventually
from tests.web.browsing import DESKTOP, PHONE, assert_labels_are_readable
from tests.web.scenes import MONITOR, NOTE, PERSON, SUBGROUP, VERSION, health, hospital, judged, network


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
        return open_report(changed(1))
    tab.goto(f"{serve().url}/monitor?name={quote(MONITOR)}")
    return tab


def changed(index, **fields):
    status, config = hospital()
    return Status(monitors=[judged(status.monitors[index].model_copy(update=fields), config.monitors[index])])


def rows(page, table):
    return [" ".join(text.split()) for text in page.locator(f"{table} tr").all_inner_texts()]


def test_names_and_notes_stay_text(either):
    assert either.locator("#m1 h2").inner_text() == MONITOR
    assert either.locator(".subgroups tbody th[scope=row] span").all_inner_texts() == [SUBGROUP] * 2
    assert either.locator("q").all_inner_texts() == [NOTE, NOTE]
    assert PERSON in either.locator(".verdict.high").inner_text()
    assert (
        either.locator("main :is(script, img, u, a:not([href='./'], [href='review'], [download]))").count()
        == 0
    )
    assert either.title().endswith("calwatch")


def test_it_loads_nothing_else_and_keeps_to_its_own_policy(either):
    assert (set(either.asked), either.complaints) == ({either.url}, [])
    assert either.locator(".card").first.evaluate("card => getComputedStyle(card).borderRadius") == "10px"


@pytest.mark.parametrize("size", [DESKTOP, {"width": 730, "height": 900}, PHONE], ids=str)
def test_nothing_sticks_out_and_no_label_of_a_chart_shrinks_or_overlaps(either, size):
    assert_labels_are_readable(either, size)


def test_states_and_lines_differ_in_more_than_colour(either):
    assert either.locator(".state").inner_text() == "Alarm"

    def dashes(line):
        return either.locator(f".plot .line.{line}").first.evaluate(
            "l => getComputedStyle(l).strokeDasharray"
        )

    assert dashes("statistic") != dashes("limit")
    assert len({dashes("before"), dashes("after"), dashes("perfect")}) == 3


def test_the_alarm_is_marked_on_the_statistic_above_the_limit_and_after_the_change(either):
    chart = either.locator("#m1 .control").first
    mark = chart.locator("svg.at")
    x, y = (float(mark.get_attribute(axis).rstrip("%")) for axis in "xy")

    def height(line):
        path = chart.locator(f"path.{line}").get_attribute("d").removeprefix("M").removesuffix("h0")
        return dict(map(float, place.split(",")) for place in path.split())[x]

    assert height("statistic") == y < height("limit")
    assert 0 < float(chart.locator("line.change").get_attribute("x1").rstrip("%")) < x


def test_earlier_alarms_periods_and_actions_stay_readable(either):
    monitor = hospital()[0].monitors[1]
    assert all(alarm.alarm_id in either.locator("#m1 .alarms").inner_text() for alarm in monitor.alarms)
    assert rows(either, "#m1 .periods tbody")[0].startswith("1. Alarm")
    assert either.locator("#m1-period1 + .folded .mark.alarm").count() == 1
    assert "quality team restarted the monitor" in either.locator("#m1 .actions").inner_text()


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
        alarm = monitor.alarms[-1].model_copy(
            update={"observed": few, "summary": f"{few} had it", "verdict": None}
        )
        levels = [
            each.model_copy(update={"after": each.after.model_copy(update={"observed": few})})
            for each in monitor.levels
        ]
        status = changed(
            1,
            episodes=monitor.episodes | {"incomplete": few},
            alarms=[alarm],
            levels=levels,
            subgroups=[monitor.subgroups[0].model_copy(update={"observed": few})],
            periods=[monitor.periods[0].model_copy(update={"observed": monitor.periods[0].episodes - few})],
            bands=[monitor.bands[0].model_copy(update={"episodes": 100, "share_treated": 1 - few / 100})],
        )
        return open_report(status).locator(".monitor").inner_html()

    assert shown(1) == shown(9) != shown(10)


def test_the_report_has_the_settings_and_no_script(open_report):
    report = open_report(changed(1))
    settings = report.locator("#m1 .settings").inner_text()
    assert all(text in settings for text in ("Exchangeability", "1% chance", "6 hours", "horizon: 1200"))
    assert report.locator("script").count() == 0


def test_the_page_refreshes_behind_a_token_keeps_the_readers_place_and_says_when_it_cannot(tab, serve, shelf):
    tab.goto(serve(token="s3cret").url)
    assert tab.locator("#overview .state").all_inner_texts() == ["Alarm", "Has warnings", "No alarm"]
    tab.get_by_role("link", name=MONITOR).click()
    tab.locator("#m1-period1 summary").click()

    def after_a_while(locator):
        def seen():
            tab.clock.fast_forward(5_000)
            return locator.is_visible()

        eventually(seen)

    shelf.pipeline = health(stalled=True)
    after_a_while(tab.get_by_text("The outcomes feed has stalled"))
    assert tab.locator("#m1-period1 + .folded .plot").first.is_visible()

    shelf.lose_the_store()
    after_a_while(tab.get_by_role("alert"))
    assert tab.locator("#m1 h2").inner_text() == MONITOR

    shelf.failure, shelf.monitors = None, changed(1, state="failed", error="the fit diverged")
    after_a_while(tab.get_by_text("Not watched: the monitor stopped because the fit diverged"))
    assert not tab.get_by_role("alert").is_visible()
    assert tab.title() == f"Feed stalled · Failed · {MONITOR} · calwatch"


@pytest.fixture
def forty(tab, serve, shelf):
    shelf.monitors, config = network()
    tab.goto(serve(config).url)
    return tab


def is_on_the_first_screen(locator, size):
    box = locator.bounding_box(timeout=5_000)
    return box["y"] + box["height"] <= size["height"]


def test_forty_monitors_fit_one_screen_with_the_most_harmful_first(forty):
    assert forty.evaluate("document.documentElement.scrollHeight") <= DESKTOP["height"]
    assert forty.locator("#overview a").count() == 40
    assert (
        forty.locator("h1").inner_text()
        == "2 of 40 monitors have alarms, 2 are not watching, 2 have warnings"
    )
    names = forty.locator(".urgent tbody th").all_inner_texts()
    assert (names[0], names[-2:]) == ("sepsis", ["aki", "delirium"])


def test_no_monitor_shows_as_sound_while_a_feed_has_stalled(forty, shelf):
    shelf.pipeline = health(stalled=True)
    forty.reload()
    assert "No alarm" not in forty.locator("#overview").inner_text()


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desk", "phone"])
def test_what_is_wrong_how_badly_and_whom_to_call_are_on_the_first_screen(forty, size):
    forty.set_viewport_size(size)
    sentence = next(each.verdict.sentence for each in network()[0].monitors if each.name == "sepsis")
    for part in (".urgent tbody tr", ".monitor"):
        for words in (sentence, "high", "the sepsis committee"):
            assert is_on_the_first_screen(forty.locator(part).first.get_by_text(words).first, size)
        assert forty.evaluate("document.documentElement.scrollWidth") <= size["width"]
        if part != ".monitor":
            forty.get_by_role("link", name="sepsis", exact=True).click()


def test_a_monitors_page_marks_the_new_version_and_its_report_downloads_and_prints_short(forty, tmp_path):
    forty.get_by_role("link", name="sepsis", exact=True).click()
    assert forty.locator(".control").first.locator("line.version").count() == 1
    assert f"{VERSION} from 29 Jun 2024" in " ".join(forty.locator(".control").first.inner_text().split())
    assert forty.locator(".scores figcaption").all_inner_texts()[0] == "Scores a day"
    sentence = forty.locator(".sentence").inner_text()
    with forty.expect_download() as download:
        forty.get_by_text("Download the report").click()
    download.value.save_as(file := tmp_path / download.value.suggested_filename)
    assert file.name == "calwatch-sepsis.html"
    forty.goto(file.as_uri())
    assert forty.locator(".sentence").inner_text() == sentence
    assert sheets(forty) <= 4


def test_a_report_of_many_monitors_prints_all_of_each_and_nothing_under_8_points(tab):
    status, config = network()
    tab.set_content(render_report(Status(monitors=status.monitors[-6:-3]), config))
    assert sheets(tab) >= 4
    # This is the width of A4 within the margins. A browser shrinks whatever is wider.
    tab.set_viewport_size({"width": 703, "height": 1000})
    tab.emulate_media(media="print")
    assert tab.evaluate("document.documentElement.scrollWidth") == 703
    assert tab.locator(".monitor .settings:visible").count() == 3
    assert tab.locator(":is(table, figure, dl):not(:visible)").count() == 0
    pixels = tab.locator("main :visible").evaluate_all(
        "all => all.map(element => parseFloat(getComputedStyle(element).fontSize) * element.currentCSSZoom)"
    )
    assert min(pixels) * 72 / 96 >= 8


def test_a_phone_shows_a_monitor_in_four_screens_and_the_rest_on_a_tap(forty):
    forty.set_viewport_size(PHONE)
    forty.get_by_role("link", name="sepsis", exact=True).click()
    assert forty.locator(".outcomes").first.is_visible()
    assert forty.evaluate("document.documentElement.scrollHeight") <= 4 * PHONE["height"]
    assert not forty.locator(".measures").is_visible()
    forty.get_by_text("The figures at the threshold").click()
    assert forty.locator(".measures").is_visible()


def test_each_measure_on_a_page_is_explained_there(either):
    headings = either.locator(".measures thead .figure").all_inner_texts()
    assert {"PPV", "AUC"} <= set(headings)
    assert either.locator(".glosses dt").all_inner_texts() == [f"{heading}." for heading in headings]


def sheets(page):
    return page.pdf(format="A4").count(b"/Type /Page\n")
