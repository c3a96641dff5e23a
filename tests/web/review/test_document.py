"""The review's document, as Chromium shows and prints it."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from functools import cache
from typing import get_args

import numpy as np
import pytest

from calwatch.episodes.fates import Fate
from calwatch.events.review import BreakInResults, Withheld
from calwatch.events.status import Status
from calwatch.events.times import DAY, to_micros
from calwatch.results import KeptResults
from calwatch.results.table import Interruption
from calwatch.web.review import chapter
from calwatch.wording import review as words
from tests.review import tables
from tests.web.browsing import PHONE, all_clear_signs
from tests.web.diagnosis.scenes import blank, diagnosis, surgeon
from tests.web.review.scenes import (
    BY,
    FORMULA,
    MARKUP,
    TINY,
    document,
    downloads,
    read_csv,
    results,
    reviewed,
    rows,
    settings,
)
from tests.web.scenes import MONITOR, NOTE, PERSON, VERSION, health, hospital

usual = cache(document)
# What is left of a sheet of A4, the narrower of the two papers, within the margins. It is in CSS pixels.
PRINTED_WIDTH = 703


@pytest.fixture
def show(tab, tmp_path):
    def show(html=None):
        file = tmp_path / "review.html"
        file.write_text(html or usual(), encoding="utf-8")
        tab.goto(file.as_uri())
        return tab

    return show


def text(element):
    return " ".join(element.inner_text().split())


def falls_alone():
    return settings().model_copy(update={"monitors": settings().monitors[:1]})


def test_users_text_stays_text_and_nothing_is_loaded(show):
    page = show()
    body = text(page.locator("main"))
    assert [
        label for label in (MONITOR, NOTE, PERSON, VERSION, MARKUP, FORMULA, BY) if label not in body
    ] == []
    assert page.locator("img, script, u, i").count() == 0
    assert (page.complaints, len(page.asked)) == ([], 1)


def test_the_first_page_has_each_model_and_what_was_done_about_each_alarm(show):
    page = show()
    assert page.locator("#fleet .model").count() == 3
    assert f"Version {VERSION}, the newest," in text(page.locator("#fleet .model").first)
    raised, closed = map(text, page.locator("#alarms li").all())
    sizes = hospital()[0].monitors[1].alarm_sizes
    assert f"Still raised. {sizes[1].sentence}" in raised and f"{PERSON} acknowledged the alarm" in raised
    assert f"Closed. {sizes[0].sentence}" in closed and "quality team restarted the monitor" in closed


def test_a_raised_alarm_has_its_findings_as_they_are_now_and_a_closed_one_as_they_were(show):
    alarmed = hospital()[0].monitors[1]
    closed = alarmed.alarms[0].model_copy(update={"diagnosis": diagnosis(surgeon())})
    now = {"alarms": [closed, alarmed.alarms[1]], "diagnosis": diagnosis(blank(sentence=MARKUP))}
    page = show(document(status=Status(monitors=[alarmed.model_copy(update=now)])))
    assert page.locator("#alarms .reasons").all_inner_texts() == [MARKUP, surgeon().sentence]


def test_an_alarm_of_other_dates_is_listed_only_while_it_is_raised(show):
    (alarm,) = show(document(first_day=date(2025, 6, 1))).locator("#alarms li").all()
    assert "Still raised" in text(alarm)


def test_the_tables_have_the_figures_of_the_json(show):
    table = show().locator("#m1 table[data-by=period]").first
    periods = [row for row in reviewed().monitors[1].rows if row.period and not row.version and not row.by]
    assert len(periods) == 8
    for row in periods:
        line = table.locator("tr", has_text=row.period)
        counts = row.level_counts
        assert text(line.locator("[data-column=observed]")) == f"{counts.observed} ({counts.predicted:.0f})"
        assert text(line.locator("[data-column=ppv] b")) == f"{row.ppv.value:.0%}"
        assert text(line.locator("[data-column=auc] small")).split("\N{EN DASH}") == [
            f"{end:.2f}" for end in (row.auc.low, row.auc.high)
        ]


def test_a_plot_puts_each_estimate_inside_its_interval_and_higher_ones_higher(show):
    plot = show().locator("#m1 .trends figure", has_text="Sensitivity")
    dots = [dot.bounding_box() for dot in plot.locator(".estimate").all()]
    ranges = [line.bounding_box() for line in plot.locator(".range").all()]
    assert all(
        span["y"] < dot["y"] + 3 < span["y"] + span["height"] for dot, span in zip(dots, ranges, strict=True)
    )
    periods = [row for row in reviewed().monitors[1].rows if row.period and not row.version and not row.by]
    heights = [dot["y"] for dot in dots]
    assert np.corrcoef(heights, [row.sensitivity.value for row in periods])[0, 1] < -0.99


def test_every_group_has_a_row_or_is_named_as_too_small_and_a_gap_is_put_into_words(show):
    answer = show().locator("#m1 .answer", has_text=f"by {BY}?")
    labels = {text(cell).removesuffix(" largest") for cell in answer.locator("tbody th").all()}
    assert {label.removesuffix(" †") for label in labels} == {"Medical", FORMULA, MARKUP, "(missing)"}
    assert TINY in text(answer.locator(".too-small"))
    (gap,) = map(text, answer.locator(".gaps li").all())
    assert gap.startswith(f"{MARKUP}, against Medical: ") and "sensitivity is 0." in gap
    assert answer.locator("tr", has_text=MARKUP).locator(".gap[data-column=sensitivity]").count() == 1


def test_a_download_has_the_figures_of_its_table_and_no_formula(show):
    page = show()
    with page.expect_download() as started:
        page.locator("#m1 .answer", has_text=f"by {BY}?").get_by_text("Download CSV").click()
    lines = {line[BY]: line for line in read_csv(started.value.path().read_bytes())}
    assert started.value.suggested_filename.endswith("-by-ward-b.csv")
    assert set(lines) == {"Medical", f"'{FORMULA}", MARKUP, TINY, "(missing)"}
    row = next(row for row in reviewed().monitors[1].rows if row.group == MARKUP)
    assert float(lines[MARKUP]["sensitivity_ratio_high"]) == pytest.approx(
        row.ratios["sensitivity"].high, abs=1e-4
    )
    assert [cell for cell in lines[TINY].values() if cell] == [TINY, "too small to show"]
    assert page.complaints == []


def test_every_table_of_figures_says_what_it_answers_and_downloads(show):
    page = show()
    questions = page.locator(".question:has(.download)")
    assert questions.count() == len(downloads(usual())) >= page.locator("table.figures").count() > 8
    for question in questions.all():
        assert text(question.locator("h3")).endswith("?")
        assert " that opened " in text(question.locator("p"))


def test_a_phone_needs_no_sideways_scroll_and_shows_a_table_when_asked(show):
    page = show()
    page.set_viewport_size(PHONE)
    assert not page.locator("table.figures").first.is_visible()
    page.evaluate("document.querySelectorAll('summary').forEach(summary => summary.click())")
    assert page.locator("table.figures").first.is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


def test_in_print_every_table_fits_the_paper_and_no_text_is_under_8_points(show):
    page = show()
    page.set_viewport_size({"width": PRINTED_WIDTH, "height": 900})
    page.emulate_media(media="print")
    assert page.locator("table.figures:visible").count() == page.locator("table.figures").count()
    assert page.evaluate("document.documentElement.scrollWidth") == PRINTED_WIDTH
    smallest = page.evaluate("""Math.min(...[...document.querySelectorAll('main *')]
        .map(element => parseFloat(getComputedStyle(element).fontSize) * element.currentCSSZoom))""")
    assert smallest * 72 / 96 >= 7.99


def test_an_alarm_leads_its_chapter_and_figures_that_span_its_change_say_so(show):
    status = hospital()[0].monitors[1]
    before = status.alarms[-1].change_time - timedelta(days=100)
    moved = replace(rows()[:9000], opened=rows().opened[:9000] - tables.START + to_micros(before, UTC))
    page = show(document(lambda _: KeptResults(moved)))
    assert text(page.locator("#m1 .sentence")) == f"Now: {status.verdict.sentence}"
    assert "mix the patients from before and after the change" in text(page.locator("#fleet .model").first)


def test_a_model_with_no_episodes_is_not_called_sound(show):
    page = show(document(config=falls_alone(), first_day=date(2030, 1, 1)))
    assert "Nothing is known of this model" in text(page.locator("#fleet"))
    assert page.locator("table.figures").count() == 0


def test_nothing_is_all_clear_while_the_service_is_not_keeping_up(show):
    assert all_clear_signs(show(document(config=falls_alone())))
    page = show(document(config=falls_alone(), pipeline=health().model_copy(update={"joining": False})))
    assert all_clear_signs(page) == []
    assert "That is no all-clear" in text(page.locator("#alarms"))


def test_a_quarter_with_no_patients_has_a_row_that_says_so(show):
    is_kept = (rows().opened < tables.START + 91 * DAY) | (rows().opened >= tables.START + 182 * DAY)
    page = show(document(lambda _: KeptResults(rows()[is_kept]), falls_alone()))
    assert "nothing is known" in text(page.locator("table[data-by=period] tr", has_text="2024-Q2").first)


def test_missing_results_are_owned_up_to_on_the_first_page_and_explained_on_the_last(show):
    lost = Interruption("lost", tables.START + 100 * DAY, tables.START + 110 * DAY)
    kept = KeptResults(rows(), whole_from=tables.START + 31 * DAY, interruptions=(lost,))
    rebuilt = health().model_copy(update={"rebuilt_at": datetime(2025, 1, 1, tzinfo=UTC)})
    page = show(document(lambda _: kept, falls_alone(), pipeline=rebuilt))
    assert "whole only from 1 Feb 2024" in text(page.locator("#fleet .caution"))
    assert "lost its records on 1 Jan 2025" in text(page.locator("#alarms"))
    assert "from 10 Apr 2024 to 20 Apr 2024 may be missing, because Kafka lost" in text(
        page.locator("#sources")
    )


def test_a_change_of_threshold_is_pointed_out():
    raised = settings().monitors[1].model_copy(update={"threshold": 0.3})
    assert words.ANOTHER_THRESHOLD in document(config=settings().model_copy(update={"monitors": (raised,)}))
    assert words.ANOTHER_THRESHOLD not in usual()


def test_a_withheld_figure_gives_its_reason(show):
    rare = replace(rows()[:4000], had_onset=np.zeros(4000, bool), window_onset=np.zeros(4000, bool))
    page = show(document(lambda _: KeptResults(rare), falls_alone()))
    assert "because too few patients had the outcome" in text(page.locator(".glossed tr", has_text="AUC"))


def test_a_classifier_is_judged_by_its_flags_alone(show):
    labels = tables.windows((rows().first_risk > 0.2) * 1.0, rows().had_onset, is_label=True)
    page = show(document(lambda _: KeptResults(labels), falls_alone()))
    assert "gives labels, and not risks. Had nobody been treated" in text(page.locator("#m1 .sentence"))
    assert page.locator("[data-column=level], [data-column=slope]").count() == 0


def test_patients_who_may_be_outside_the_cohort_are_not_said_to_be_in_the_figures():
    some = rows()[:2000]
    lacks_age = np.arange(2000) % 10 == 0
    some = replace(some, fate=np.where(lacks_age, Fate.incomplete, some.fate).astype(some.fate.dtype))
    kept = KeptResults(tables.with_columns(some, age=np.where(lacks_age, None, 50.0)))
    everybody = falls_alone()
    adults = everybody.monitors[0].model_copy(
        update={"where": tables.monitor(where={"age": {"min": 18}}).where}
    )
    caveat = "Yes, unless a value is missing"
    assert caveat in document(lambda _: kept, everybody.model_copy(update={"monitors": (adults,)}))
    assert caveat not in document(lambda _: kept, everybody)


def test_every_reason_and_every_break_has_words():
    assert set(get_args(Withheld)) <= set(words.REASONS)
    causes = get_args(BreakInResults.model_fields["cause"].annotation)
    breaks = [
        BreakInResults(cause=cause, first_day=None, last_day=None, misses_episodes=True) for cause in causes
    ]
    assert len(set(map(words.break_sentence, breaks))) == len(causes)


@pytest.mark.fails_a_monitor
@pytest.mark.parametrize("stage", ["reading", "drawing"])
def test_one_monitors_failure_spoils_no_other(stage, monkeypatch):
    def fail_for_falls(work):
        def attempt(monitor, *more):
            if monitor.name == "falls":
                raise KeyError("patient 17")
            return work(monitor, *more)

        return attempt

    if stage == "drawing":
        monkeypatch.setattr("calwatch.web.review.document.Chapter", fail_for_falls(chapter.Chapter))
    html = document(fail_for_falls(results) if stage == "reading" else results)
    assert "Not reviewed" in html and "patient 17" not in html
    assert downloads(html) == {
        name: lines for name, lines in downloads(usual()).items() if "falls" not in name
    }
