"""What the review's document says of challengers, in a real browser."""

from functools import cache

import numpy as np
import pytest
from scipy.special import expit, logit

from calwatch.config.trials.challengers import Challenger
from calwatch.events.proof.recovery import Recovery
from calwatch.events.status import Notice
from calwatch.results import KeptResults
from tests.review import tables
from tests.review.challenged import with_scores
from tests.web.browsing import PHONE
from tests.web.review.scenes import FORMULA, MARKUP, document, downloads, reviewed, rows, settings
from tests.web.review.test_document import PRINTED_WIDTH, text
from tests.web.scenes import VERSION, hospital

COUNT = 20_000


def config(*names):
    falls = settings().monitors[0]
    challengers = tuple(Challenger(name=name, model=f"m{number}") for number, name in enumerate(names))
    changes = {"challengers": challengers, "threshold": tables.THRESHOLD, "groups": ("unit",)}
    return settings().model_copy(update={"monitors": (falls.model_copy(update=changes),)})


@cache
def results(*, trust=0.5, missed=0, missed_from=100):
    """The first challenger knows more, but is far too high in the ICU. The second gives no scores."""
    rng = np.random.default_rng(0)
    risk = tables.risks(rng, COUNT)
    truth = expit(logit(risk) + rng.normal(-0.3, 1, COUNT))
    unit = rng.choice(["icu", "ward"], COUNT, p=[0.1, 0.9])
    treated = (risk >= tables.THRESHOLD) & (rng.random(COUNT) < trust)
    rows = tables.with_columns(tables.windows(risk, rng.random(COUNT) < truth, treated), unit=unit)
    scores = expit(logit(truth) + 1.5 * (unit == "icu"))
    scores[missed_from : missed_from + missed] = np.nan
    return KeptResults(with_scores(rows, m0=scores))


def drawn(*names, **scene):
    return document(lambda _: results(**scene), config(*names))


@cache
def usual():
    return drawn(MARKUP, FORMULA)


@pytest.fixture
def show(tab, tmp_path):
    def show(html):
        file = tmp_path / "review.html"
        file.write_text(html, encoding="utf-8")
        tab.goto(file.as_uri())
        return tab

    return show


def test_the_first_page_gives_every_verdict_in_one_sentence_and_a_name_stays_text(show):
    page = show(usual())
    assert text(page.locator("#fleet .challengers")) == (
        f"Of 2 challengers to the live model, “{MARKUP}” predicted better; “{FORMULA}” cannot be judged."
    )
    assert "It was worse in unit: icu." in text(page.locator("#fleet"))
    assert "No closed episode has a risk from it" in text(page.locator(".challenger").last)
    assert (page.locator("img").count(), page.complaints) == (0, [])

    page.set_viewport_size(PHONE)
    page.evaluate("document.querySelectorAll('summary').forEach(summary => summary.click())")
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    page.set_viewport_size({"width": PRINTED_WIDTH, "height": 900})
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") == PRINTED_WIDTH


def test_the_downloads_have_the_figures_of_the_json_and_no_formula():
    (row,) = reviewed(lambda _: results(), config(FORMULA)).monitors[0].rows[0].challengers
    files = downloads(drawn(FORMULA))
    live, challenger = files["calwatch-falls-challenger-1-models.csv"]
    assert challenger["model"] == f"'{FORMULA}"
    assert (float(live["auc"]), float(challenger["auc"])) == (row.live.auc.value, row.challenger.auc.value)
    gains = {line["part"]: line for line in files["calwatch-falls-challenger-1-gains.csv"]}
    assert list(gains) == ["2024-Q1", "2024-Q2", "2024-Q3", "2024-Q4", "unit: icu", "unit: ward", "All"]
    assert (float(gains["All"]["gain_low"]), gains["All"]["notes"]) == (row.gain.low, "better")


def test_where_every_flag_is_treated_the_page_says_that_nothing_is_known():
    html = drawn("next", trust=1)
    assert "Nothing is known of whether the challenger “next” is better" in html
    assert "too few flagged patients went untreated" in html
    assert not [name for name in downloads(html) if "challenger" in name]


def test_a_challenger_that_has_stopped_is_said_to_have_and_no_answer_is_promised(show):
    said = text(show(drawn("next", missed=COUNT - 1_200, missed_from=1_200)).locator("main"))
    assert said.count("It has given no risk in time since") == 2
    assert "too soon to say" in said and "more episodes" not in said


def with_correction(read, **keys):
    corrected = Challenger(name="fix", correction={"intercept": 0.5, **keys})
    falls = config().monitors[0].model_copy(update={"challengers": (corrected,)})
    return document(read, config().model_copy(update={"monitors": (falls,)}))


def test_a_correction_of_everybodys_scores_is_not_said_to_rank_otherwise():
    html = with_correction(lambda _: results())
    assert "The challenger “fix” predicted" in html
    assert "AUC differs" not in html and "AUC differs" in usual()


@pytest.mark.parametrize(("fitted_to", "is_gone"), [("4.1", True), (VERSION, False)])
def test_a_correction_of_a_version_that_has_gone_is_not_said_to_await_more_episodes(fitted_to, is_gone):
    html = with_correction(lambda _: KeptResults(rows()), fitted_to=[fitted_to], fitted_through="2025-12-30")
    assert ("corrects a version that is no longer in use" in html) == is_gone
    assert ("Nothing is known of whether the challenger" in html) != is_gone


def with_status(**changes):
    """The document of the monitor with two versions, whose status now is changed."""
    status = hospital()[0]
    monitors = [monitor.model_copy(update=changes) for monitor in status.monitors]
    return document(status=status.model_copy(update={"monitors": monitors}))


def test_the_first_page_says_whether_a_fix_has_held_unless_versions_are_mixed(show):
    held = Recovery.model_construct(sentence="Version 2 is now right.", obstacle=None)
    assert held.sentence in text(show(with_status(recovery=held)).locator("#fleet"))

    mixed = Notice(kind="versions_mixed", message="Two versions score the same patients.")
    html = with_status(recovery=held.model_copy(update={"obstacle": "versions_mixed"}), warnings=[mixed])
    assert "The mix of its versions" in html
    assert held.sentence not in html and "the newest," not in html


def test_a_handful_of_missed_episodes_cannot_be_had_by_subtraction():
    html = drawn("next", missed=3)
    assert "no risk in time for a few episodes" in html
    assert f"{COUNT - 3:,}" not in html
