"""Which rows a review has, what it calls them, and how it compares groups."""

from collections import Counter
from dataclasses import replace
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.special import expit, logit

from calwatch.episodes.fates import Fate
from calwatch.events.coded import Coded
from calwatch.events.times import DAY, NEVER, to_micros
from calwatch.results import KeptResults, Results
from calwatch.results.table import Interruption
from calwatch.review import Figures
from calwatch.review.ratios import level_of
from tests.review.tables import START, THRESHOLD, monitor, review, risks, stays, windows, with_columns

NAMES = {"period", "version", "by", "group", "reference", "ratios", "gaps"}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=["fixed", "continuous"])
def ward(request, rng):
    """Treated rows with two versions and groups, and the settings of their monitor."""
    if request.param == "fixed":
        risk = risks(rng, 6000).round(4)
        rows = windows(risk, rng.random(6000) < risk, rng.random(6000) < risk * 1.5)
    else:
        rows = stays(rng, 6000, lambda risk, hours: 0.002 + 0.03 * (risk >= THRESHOLD), at_opening=0.2)
    rows = with_columns(rows, unit=rng.choice(["ED", "ed", "ICU", None], 6000), age=rng.uniform(18, 95, 6000))
    rows = replace(rows, version=Coded.listed(["1", "2"], (np.arange(6000) > 2000).astype(int)))
    old = {"name": "old", "where": {"age": {"min": 70}}}
    return rows, {"follow_up": request.param, "groups": ["unit", "age"], "subgroups": [old]}


def groups_of(cells, **settings):
    """Return the episodes in each group of a column, and whether the group is too small."""
    rows = with_columns(windows(np.full(len(cells), 0.1), np.zeros(len(cells), bool), days=1), column=cells)
    found = review(rows, **settings or {"groups": ["Column"]}).rows
    return {
        row.group: (sum(row.episodes.values()), row.too_small) for row in found if row.by and not row.period
    }


def test_periods_versions_and_groups_each_add_up_to_the_whole(ward):
    rows, settings = ward
    whole, *others = review(rows, "month", **settings).rows
    for part in ((True, False, None), (False, True, None), (False, False, "unit"), (True, True, "age")):
        parts = [row for row in others if (bool(row.period), bool(row.version), row.by) == part]
        assert sum((Counter(row.episodes) for row in parts), Counter()) == whole.episodes


def test_a_quantity_has_one_value_however_it_is_asked_for(ward):
    rows, settings = ward
    by_quarter = review(rows, **settings)
    figures = Figures(KeptResults(rows), monitor(**settings), UTC, 10)
    assert by_quarter.rows[0] == review(rows, "month", **settings).rows[0] == figures.of()

    spring = review(rows, days=(date(2024, 4, 1), date(2024, 6, 30)), **settings).rows[0]
    row = next(row for row in by_quarter.rows if row.period == "2024-Q2")
    assert spring.model_dump(exclude=NAMES) == row.model_dump(exclude=NAMES)

    is_in_icu = rows.covariates["unit"].among(["ICU"])
    row = next(row for row in by_quarter.rows if row.group == "ICU")
    assert figures.of(is_in_icu).model_dump(exclude=NAMES) == row.model_dump(exclude=NAMES)
    level = level_of(figures.cohort.among(is_in_icu), 10)
    assert (round(level.ratio, 4), level.low, level.high) == (row.level.value, row.level.low, row.level.high)

    current = next(line for line in by_quarter.thresholds if line.is_current)
    measures = current.model_dump(exclude={"version", "threshold", "is_current"})
    assert measures == by_quarter.rows[0].model_dump(include=set(measures))


def test_the_order_of_the_rows_changes_nothing(ward, rng):
    rows, settings = ward
    assert review(rows[rng.permutation(len(rows))], **settings) == review(rows, **settings)


def test_an_episode_belongs_to_the_local_day_on_which_it_opened():
    zone = ZoneInfo("America/Los_Angeles")
    # The clocks go forward in March, so the quarter ends at another hour of UTC than it begins.
    local = ["2023-12-31T23:59:59", "2024-01-01T00:00", "2024-03-31T23:59:59", "2024-04-01T00:00"]
    rows = Results.of([to_micros(datetime.fromisoformat(time), zone) for time in local], Fate.monitored, 0.1)
    found = [(row.period, str(row.first_day), str(row.last_day)) for row in review(rows, zone=zone).rows[1:]]
    assert found == [
        ("2023-Q4", "2023-12-31", "2023-12-31"),
        ("2024-Q1", "2024-01-01", "2024-03-31"),
        ("2024-Q2", "2024-04-01", "2024-04-01"),
    ]
    days = (date(2024, 1, 1), date(2024, 3, 31))
    assert review(rows, zone=zone, days=days).rows[0].episodes == {"monitored": 2}


def test_no_results_or_no_days_give_one_row_that_is_too_small(ward):
    rows, settings = ward
    for found in (review(Results.none(), **settings), review(rows, days=(date.max, date.max), **settings)):
        assert [(row.group, row.too_small, row.observed) for row in found.rows] == [
            (None, True, None),
            ("old", True, None),
        ]
        assert found.thresholds == []


def test_groups_keep_their_commonest_spelling_and_the_missing_and_the_tiny_have_rows():
    cells = ["Asian"] * 20 + ["ASIAN"] * 5 + ["White"] * 30 + ["Samoan"] * 2 + [None] * 12
    expected = {"Asian": (25, False), "Samoan": (2, True), "White": (30, False), "(missing)": (12, False)}
    assert groups_of(cells) == groups_of(cells, subgroup_by=["column"]) == expected


def test_a_few_numbers_are_groups_and_many_are_cut_into_round_bands():
    assert list(groups_of([10.0, 2.0, 1.5] * 10)) == ["1.5", "2", "10"]
    found = groups_of([*map(float, range(18, 90)), ">89", "unknown", None])
    assert found["under 30"] == (12, False)
    assert found["30 to under 40"] == (10, False)
    assert list(found.items())[-3:] == [
        ("80 and over", (11, False)),
        ("(other)", (1, True)),
        ("(missing)", (1, True)),
    ]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["English"] * 900 + [f"L{number}" for number in range(500)], {"English": 900, "(other)": 500}),
        (["A7731"] * 15 + [f"A{number}" for number in range(500)], {"(other)": 515}),
        ([f"A{number}" for number in range(12)], {"(other)": 12}),
    ],
)
def test_values_that_could_be_identifiers_are_counted_and_not_named(cells, expected):
    assert {name: count for name, (count, _) in groups_of(cells).items()} == expected


def test_a_missing_version_has_a_row_only_beside_a_named_one():
    rows = windows(np.full(30, 0.1), np.zeros(30, bool), days=1)
    assert {row.version for row in review(rows).rows} == {None}
    rows = replace(rows, version=Coded.of(["v1", "V1", None] * 10))
    assert [row.version for row in review(rows).rows if not row.period] == [None, "V1", "v1", "(missing)"]


def test_a_version_that_hardly_any_patient_has_had_is_not_named():
    rows = windows(np.full(30, 0.1), np.zeros(30, bool), days=1)
    rows = replace(rows, version=Coded.of(["v1"] * 28 + ["A7731"] * 2))
    assert [row.version for row in review(rows).rows if not row.period] == [None, "v1", "(other)"]


def test_breaks_in_the_results_are_listed_by_their_days_if_they_touch_the_review():
    breaks = (Interruption("lost", START, START + DAY), Interruption("removed", START + 40 * DAY, NEVER))
    kept = KeptResults(Results.none(), interruptions=breaks)
    assert len(review(kept).breaks) == 2
    (found,) = review(kept, days=(date(2024, 2, 1), None)).breaks
    assert (found.cause, found.first_day, found.last_day) == ("removed", date(2024, 2, 10), None)


def sites(rng, risk, outcome, site):
    """Review sites that treat from a tenth to four fifths of their flags. Returns the rows with a group."""
    treated = (risk >= THRESHOLD) & (rng.random(len(risk)) < 0.1 + site / 10)
    rows = with_columns(windows(risk, outcome, treated), site=site.astype(float))
    return [row for row in review(rows, groups=["site"]).rows if row.by]


def test_groups_that_are_only_treated_differently_seldom_show_a_gap(rng):
    marked = 0
    for _ in range(30):
        risk = risks(rng, 16_000)
        found = sites(rng, risk, rng.random(16_000) < risk, rng.integers(0, 8, 16_000))
        marked += any(row.gaps for row in found)
    assert marked < 3


def test_a_group_whose_cases_the_model_misses_is_marked_against_the_largest(rng):
    true_risk = risks(rng, 30_000)
    site = rng.choice(4, 30_000, p=[0.2, 0.4, 0.2, 0.2])
    risk = expit(logit(true_risk) - 0.7 * (site == 2))
    found = sites(rng, risk, rng.random(30_000) < true_risk, site)
    assert {row.reference for row in found} == {"1"}
    assert {row.group for row in found if row.gaps} == {"2"}
    reference, missed = found[1:3]
    assert {"level", "sensitivity", "flag_rate"} <= set(missed.gaps)
    ratio = missed.ratios["sensitivity"]
    assert ratio.value == round(missed.sensitivity.value / reference.sensitivity.value, 4)
    assert ratio.low < ratio.value < ratio.high < 1


def test_a_ppv_that_differs_only_through_the_base_rate_is_no_gap(rng):
    site = rng.integers(0, 2, 40_000)
    outcome = rng.random(40_000) < np.where(site, 0.2, 0.1)
    label = (rng.random(40_000) < np.where(outcome, 0.7, 0.2)).astype(float)
    rows = with_columns(windows(label, outcome, is_label=True), site=site.astype(float))
    (row,) = (row for row in review(rows, groups=["site"]).rows if row.ratios and not row.period)
    assert not row.ratios["ppv"].low < 1 < row.ratios["ppv"].high
    assert row.gaps == []
