"""A diagnosis as Chromium shows it: on a monitor's page, in a report, and by itself."""

import re
from datetime import timedelta

import pytest

from calwatch.config import Config
from calwatch.events.status import Status
from calwatch.web.diagnosis import plots
from calwatch.web.diagnosis.document import render_diagnosis
from calwatch.web.report import render_page, render_report
from tests.cli.commands.results import blank_lactate
from tests.command import run
from tests.monitoring.wards import config as monitor_config
from tests.web.browsing import DESKTOP, PHONE, assert_labels_are_readable
from tests.web.diagnosis.scenes import FEATURE, GROUP, blank, diagnosis, fresh, points, side, surgeon
from tests.web.scenes import health, hospital

CONFIG = Config(monitors=[monitor_config()])


def status_with(found):
    quiet, alarmed, _ = hospital()[0].monitors
    return Status(monitors=[alarmed.model_copy(update={"diagnosis": found}), quiet])


DOCUMENTS = {
    "page": lambda found: render_page(
        Status(monitors=status_with(found).monitors[:1]), hospital()[1], health()
    ),
    "report": lambda found: render_report(status_with(found), hospital()[1]),
    "alone": lambda found: render_diagnosis(found, CONFIG),
}


def heights(path):
    """The heights through which each unbroken piece of an SVG path goes."""
    return [[float(height) for height in re.findall(r",([\d.]+)", piece)] for piece in path.split("M")[1:]]


@pytest.mark.parametrize("document", DOCUMENTS)
def test_findings_are_in_order_with_two_plots_each_and_their_names_stay_text(tab, document):
    hostile = blank(feature=FEATURE, by=FEATURE, group=GROUP, sentence=FEATURE + GROUP)
    found = diagnosis(hostile, surgeon(), name=GROUP, looked_by=[FEATURE])
    tab.set_content(DOCUMENTS[document](found))
    section = tab.locator(".diagnosis")
    assert GROUP in section.locator("p").first.inner_text()
    assert section.locator("li > p").all_inner_texts() == [lead.sentence for lead in found.findings]
    for finding in section.locator("li").all():
        assert finding.locator("[role=img]").count() == finding.locator("line.change").count() == 2
    assert FEATURE in section.locator(".shares [role=img]").get_attribute("aria-label")
    assert tab.locator("main :is(script, img, [onload])").count() == 0
    assert (tab.title().endswith("calwatch"), tab.complaints) == (True, [])
    tab.set_viewport_size(PHONE)
    assert tab.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_every_plot_is_readable_at_any_width_and_prints(tab):
    found = diagnosis(blank(), surgeon(), fresh(), everywhere=True)
    tab.set_viewport_size(PHONE)
    # On a phone, a monitor's page keeps its plots for a tap.
    for document, media, shown in (("page", "print", 6), ("page", "screen", 0), ("alone", "screen", 6)):
        tab.goto("about:blank")
        tab.set_content(DOCUMENTS[document](found))
        tab.emulate_media(media=media)
        assert tab.locator(".diagnosis figure:visible").count() == shown
    for size in (DESKTOP, {"width": 790, "height": 900}, PHONE):
        assert_labels_are_readable(tab, size)


def test_a_plot_gives_its_figures_to_a_reader_who_cannot_see_it():
    labels = re.findall('aria-label="(.*?)"', render_diagnosis(diagnosis(blank()), CONFIG))
    shares, levels = (" ".join(label.split()) for label in labels)
    assert "11% from 1 Jan 2024 to 16 Jun 2024 and 96% from 17 Jun 2024" in shares
    assert "Before the change, these patients: no figure. Everyone else: 0.98" in levels
    assert "Since, these patients: 2.10 (1.47 to 2.94)" in levels


def test_a_finding_with_no_closed_episodes_has_a_plot_of_before_and_after():
    drawn = plots.share_timeline(fresh())
    (line,) = heights(drawn.lines["these"])
    assert (line[0], line[-1]) == (90, 0)
    assert drawn.change[0] < drawn.latest[0] < 100
    html = render_diagnosis(diagnosis(fresh()), CONFIG)
    assert (html.count("<figure"), "outcomes known so far give no figure" in html) == (1, True)


@pytest.mark.parametrize("days", [3, 4])
def test_the_report_of_a_warning_a_few_days_old_shows_the_share_before_and_after(tmp_path, days):
    options = blank_lactate.write(tmp_path, blank_lactate.tables())
    as_of = blank_lactate.CHANGE + timedelta(days=days)
    run("diagnose", "sepsis", *options, "--as-of", as_of, "--report", tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text()
    pieces = heights(re.search('class="line these" d="(.*?)"', html)[1])
    assert "Share of patients in unit C whose lactate is blank" in html
    assert pieces[0][0] > 90 and pieces[-1][-1] < 10


def test_a_withheld_figure_is_a_gap_and_never_zero():
    drawn = plots.share_timeline(blank(over_time=points([0.1, None, 0.2, 0.2, 0.2, 0.2, 1])))
    assert [set(piece) for piece in heights(drawn.lines["these"])] == [{90}, {80, 0}]
    assert drawn.has_gaps
    marks = plots.finding_levels(blank()).marks
    assert [mark.heights is None for mark in marks] == [False, True, False, False]


@pytest.mark.parametrize("shares", [[], [None] * 9, [0, None, None, 0, None, 0]], ids=str)
def test_a_side_on_which_many_shares_are_withheld_is_drawn_as_one(shares):
    drawn = plots.share_timeline(blank(over_time=points(shares)))
    assert heights(drawn.lines["these"]) == [[89, 89, 4, 4]]


def test_a_finding_with_no_share_that_may_be_shown_has_no_plot_of_shares():
    withheld = blank(over_time=points([None] * 9), before=None, after=side(24, 12, None))
    assert "<figure" not in render_diagnosis(diagnosis(withheld), CONFIG)


def test_an_excess_that_was_always_there_has_no_change_marked():
    html = render_diagnosis(diagnosis(surgeon().model_copy(update={"is_new": False, "before": None})), CONFIG)
    assert (html.count("<figure"), html.count('class="line change"')) == (2, 0)


def test_a_change_everywhere_has_a_plot_of_before_and_after():
    html = render_diagnosis(diagnosis(everywhere=True), CONFIG)
    assert "Before the change: 0.98 (0.69 to 1.37). Since: 1.90 (1.33 to 2.66)." in html
    before, after = plots.overall_levels(diagnosis(everywhere=True)).marks
    assert (before.across < 50 < after.across, before.heights > after.heights) == (True, True)


def test_a_diagnosis_that_failed_says_why_and_shows_no_figures():
    html = DOCUMENTS["alone"](diagnosis(error="its results could not be read"))
    assert ("because its results could not be read" in html, "<figure" in html) == (True, False)


def test_a_monitor_with_nothing_to_diagnose_only_lists_its_features():
    status = Status(monitors=hospital()[0].monitors[:1])
    for features, words in ((["lactate", "<b>"], "lactate, &lt;b&gt;."), ("all", "All that come")):
        html = render_report(status, Config(monitors=[monitor_config(name="falls", features=features)]))
        assert (words in html, 'class="diagnosis"' in html) == (True, False)
    assert 'class="diagnosis"' not in DOCUMENTS["report"](diagnosis(features=0, looked_by=[]))
    assert "<dt>Features" not in render_report(status, hospital()[1])


@pytest.mark.fails_a_monitor
def test_a_diagnosis_that_cannot_be_drawn_spoils_no_other_monitor_and_keeps_its_words():
    broken = diagnosis(blank(over_time=["no point"]))
    failed = []
    html = render_report(status_with(broken), hospital()[1], on_failure=lambda name, _: failed.append(name))
    assert failed == [hospital()[0].monitors[1].name]
    assert 'data-monitor="falls"' in html
    alone = render_diagnosis(broken, CONFIG)
    assert ("The plots are missing" in alone, blank().sentence in alone) == (True, True)
