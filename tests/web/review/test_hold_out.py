"""What the review's document says of a random hold-out, as Chromium shows it."""

import numpy as np

from calwatch.config.trials.hold_out import HoldOut
from calwatch.results import KeptResults
from calwatch.wording.proof.hold_out import NO_CLAIM
from tests.review.proof.hold_out.trials import trial
from tests.review.tables import with_columns
from tests.web.browsing import PHONE
from tests.web.review.scenes import BY, document, reviewed, settings


def scene(rows, others=0):
    """Return the results and the configuration of a monitor with a hold-out, and of some without."""
    falls, alarmed, empty = settings().monitors
    held = alarmed.model_copy(update={"hold_out": HoldOut(share=0.1)})
    config = settings().model_copy(update={"monitors": (held, *(falls, empty)[:others])})
    return lambda monitor: KeptResults(rows), config


def shown(tab, tmp_path, *arguments):
    file = tmp_path / "review.html"
    file.write_text(document(*scene(*arguments)), encoding="utf-8")
    tab.goto(file.as_uri())
    return " ".join(tab.locator(".hold-out").inner_text().split())


def test_a_benefit_is_on_the_first_page_and_its_counts_fit_a_phone(tab, tmp_path):
    rows = trial(np.random.default_rng(0), 20_000, prevented=0.9)
    found = reviewed(*scene(rows)).monitors[0].hold_out
    tab.set_viewport_size(PHONE)
    said = shown(tab, tmp_path, rows)
    size = f"prevented about {-1000 * found.outcome_difference.value:.0f} cases"
    assert size in said
    assert size in tab.locator("#fleet").inner_text()
    assert f"Hidden {found.hidden.patients:,} {found.hidden.cases} {found.hidden.outcome_share:.1%}" in said
    assert tab.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    assert NO_CLAIM not in tab.locator("main").inner_text()


def test_an_unsound_hold_out_gives_its_reason_as_text_and_no_difference(tab, tmp_path):
    is_odd = np.arange(4_000) % 2
    rows = trial(np.random.default_rng(0), 4_000, 0.02 + 0.16 * is_odd)
    said = shown(tab, tmp_path, with_columns(rows, **{BY: np.where(is_odd, "ICU", "ED")}))
    assert f"the arms differ by {BY}" in said
    assert "Difference" not in said


def test_models_without_a_hold_out_are_said_once_to_have_no_proof_of_benefit(tab, tmp_path):
    rows = trial(np.random.default_rng(0), 400)
    said = shown(tab, tmp_path, rows, 2)
    assert "an arm of the hold-out has too few cases" in said
    assert tab.locator("main").inner_text().count(NO_CLAIM) == 1
