"""`calwatch review` on the files of three simulated years, held against a count that shares no code."""

import json
from collections import Counter, defaultdict
from datetime import date
from functools import cache

import pytest
import yaml

from tests.command import run
from tests.review import by_hand, plain_counts, years

MIN_CELL = 11
# Under continuous follow-up the newest stays are still open, and so have no plain count yet.
FIRST_DAY = date(2023, 2, 14)
LAST_DAY = date(2025, 11, 20)
# Figures are given to four decimals, but for these. Flags for each case are 1 over a rounded PPV.
ROUNDING = {
    "patient_days": {"abs": 0.051},
    "predicted": {"abs": 6e-4},
    "level": {"abs": 1e-3},
    "slope": {"abs": 1e-4, "rel": 1e-4},
    "flags_per_case": {"rel": 1e-3},
}

both_follow_ups = pytest.mark.parametrize("follow_up", ["fixed", "continuous"])


class ReviewedYears:
    """The hospital's files, with their reviews and the episodes that were worked out by hand."""

    def __init__(self, folder, *, treats, days=None):
        events = years.events(treats=treats)
        (folder / "calwatch.yaml").write_text(yaml.safe_dump(years.settings() | {"min_cell": MIN_CELL}))
        self._options = ["--config", folder / "calwatch.yaml", *years.write_files(folder, events), "--json"]
        first, last = days or (date.min, date.max)
        if days:
            self._options += ["--from", first, "--to", last]
        self.episodes = {
            name: [episode for episode in by_hand.episodes(events, name) if first <= episode.day <= last]
            for name in ("fixed", "continuous")
        }
        self.monitors = cache(self._monitors)

    def _monitors(self, every):
        review = json.loads(run("review", *self._options, "--every", every).stdout)
        return {monitor["name"]: monitor for monitor in review["monitors"]}

    def rows(self, follow_up, every):
        """Return the review's rows by their period, version, `by` and lower-case group."""
        listed = self.monitors(every)[follow_up]["rows"]
        rows = {(r["period"], r["version"], r["by"], r["group"] and r["group"].lower()): r for r in listed}
        assert len(rows) == len(listed), "two rows differ only in case"
        return rows

    def pairs(self, follow_up, every):
        """Yield the key of each row that has figures, the row, and the episodes that belong in it."""
        rows = self.rows(follow_up, every)
        for key, episodes in plain_counts.sorted_into_rows(self.episodes[follow_up], every).items():
            if not rows[key]["too_small"]:
                yield key, rows[key], episodes


@pytest.fixture(scope="module")
def treating(tmp_path_factory):
    return ReviewedYears(tmp_path_factory.mktemp("treating"), treats=True)


@pytest.fixture(scope="module")
def untreated(tmp_path_factory):
    return ReviewedYears(tmp_path_factory.mktemp("untreated"), treats=False, days=(FIRST_DAY, LAST_DAY))


def differences(key, found, expected):
    """List the fields that differ by more than rounding. An estimate must lie within its own interval."""
    wrong = []
    for name, wanted in expected.items():
        value = found[name]
        if isinstance(value, dict) and "value" in value:
            assert value["low"] <= value["value"] <= value["high"], (key, name, value)
            value = value["value"]
        if isinstance(wanted, float):
            wanted = pytest.approx(wanted, **ROUNDING.get(name, {"abs": 5.1e-5}))
        if value != wanted:
            wrong.append((key, name, value, wanted))
    return wrong


@both_follow_ups
def test_the_hospital_has_the_cases_that_make_the_count_hard(treating, follow_up):
    episodes = treating.episodes[follow_up]
    fates = Counter(episode.fate for episode in episodes)
    assert min(fates[fate] for fate in ("monitored", "treated", "training", "early_outcome")) > 40
    assert sum(episode.alerts > 1 for episode in episodes) > 100
    assert sum(episode.first_risk < years.THRESHOLD <= episode.highest_risk for episode in episodes) > 500
    rows = treating.rows(follow_up, "quarter")
    assert rows[None, None, "race", "samoan"]["too_small"]
    assert rows[None, None, "unit", "step-down"]["first_day"] > "2024-08"


@both_follow_ups
@pytest.mark.parametrize("every", ["month", "quarter", "year"])
def test_every_count_equals_one_made_by_hand(treating, follow_up, every):
    rows = treating.rows(follow_up, every)
    by_row = plain_counts.sorted_into_rows(treating.episodes[follow_up], every)
    assert rows.keys() == by_row.keys()
    wrong = []
    for key, episodes in by_row.items():
        expected = plain_counts.counts(episodes)
        expected["too_small"] = sum(expected["episodes"].values()) < MIN_CELL
        if expected["too_small"]:
            expected |= dict.fromkeys(["observed", "predicted", "alerts", *plain_counts.estimates([])])
        else:
            wrong += differences(key, rows[key]["alerts"], plain_counts.alerts_given(episodes))
        wrong += differences(key, rows[key], expected)
    assert wrong[:5] == []


def test_under_fixed_follow_up_the_level_is_that_of_the_untreated(treating):
    wrong = []
    for key, row, episodes in treating.pairs("fixed", "quarter"):
        windows = plain_counts.first_windows(episodes)
        if windows["episodes"] >= MIN_CELL:
            wrong += differences(key, row["level_counts"], windows)
            wrong += differences(key, row, {"level": windows["observed"] / windows["predicted"]})
    assert wrong[:5] == []


@both_follow_ups
@pytest.mark.parametrize(("every", "periods"), [("month", 36), ("quarter", 12), ("year", 3)])
def test_periods_versions_and_groups_each_add_up_to_the_whole(treating, follow_up, every, periods):
    rows = treating.rows(follow_up, every)
    parts = defaultdict(list)
    for (period, version, by, group), row in rows.items():
        if period:
            parts["periods", None, version, by, group].append(row)
        if version:
            parts["versions", period, None, by, group].append(row)
        if by:
            parts[by, period, version, None, None].append(row)
    assert len(parts["periods", None, None, None, None]) == periods
    for (_, *key), its_parts in parts.items():
        whole = rows[tuple(key)]
        assert sum((Counter(part["episodes"]) for part in its_parts), Counter()) == whole["episodes"], key
        if not any(part["too_small"] for part in its_parts):
            assert sum(part["observed"] for part in its_parts) == whole["observed"], key
            assert sum(part["alerts"]["alerts"] for part in its_parts) == whole["alerts"]["alerts"], key
            assert sum(part["predicted"] for part in its_parts) == pytest.approx(whole["predicted"], abs=0.02)


@both_follow_ups
def test_the_rows_of_all_periods_do_not_depend_on_the_length_of_a_period(treating, follow_up):
    by_month, by_year = (treating.rows(follow_up, every) for every in ("month", "year"))
    whole = [key for key in by_year if key[0] is None]
    assert len(whole) > 40
    assert [key for key in whole if by_month[key] != by_year[key]] == []


@both_follow_ups
def test_with_nobody_treated_every_estimate_is_the_plain_count(untreated, follow_up):
    wrong = []
    compared = 0
    for key, row, episodes in untreated.pairs(follow_up, "quarter"):
        wrong += differences(key, row, plain_counts.counts(episodes))
        wrong += differences(key, row["alerts"], plain_counts.alerts_given(episodes))
        if len(plain_counts.monitored(episodes)) < MIN_CELL:
            continue
        compared += 1
        expected = plain_counts.estimates(episodes)
        wrong += differences(key, row, expected)
        wrong += differences(key, row["level_counts"], plain_counts.first_windows(episodes))
        assert row["withheld"].keys() == {name for name in expected if row[name] is None}, key
        # The median of a handful has no interval, and so need not be given.
        if row["alerts"]["lead_hours"] or sum(episode.lead_hours is not None for episode in episodes) >= 12:
            wrong += differences(key, row["alerts"], plain_counts.alerts_for_cases(episodes))
    assert compared > 250
    assert wrong[:5] == []


@both_follow_ups
def test_with_nobody_treated_the_table_over_thresholds_is_the_plain_count(untreated, follow_up):
    by_row = plain_counts.sorted_into_rows(untreated.episodes[follow_up], "quarter")
    table = untreated.monitors("quarter")[follow_up]["thresholds"]
    assert len(table) > 30
    wrong = []
    for row in table:
        expected = plain_counts.at_threshold(by_row[None, row["version"], None, None], row["threshold"])
        expected["is_current"] = row["threshold"] == years.THRESHOLD
        wrong += differences((row["version"], row["threshold"]), row, expected)
    assert wrong[:5] == []


@both_follow_ups
def test_each_ratio_is_to_the_group_that_is_largest_by_hand(untreated, follow_up):
    rows = untreated.rows(follow_up, "quarter")
    by_row = plain_counts.sorted_into_rows(untreated.episodes[follow_up], "quarter")
    compared = 0
    for key, row in rows.items():
        if not row["ratios"]:
            continue
        reference = (*key[:3], row["reference"].lower())
        sizes = [len(episodes) for other, episodes in by_row.items() if other[:3] == key[:3]]
        assert len(by_row[reference]) == max(sizes), key
        for name, ratio in row["ratios"].items():
            assert ratio["value"] == pytest.approx(
                row[name]["value"] / rows[reference][name]["value"], abs=1e-4
            )
            compared += 1
    assert compared > 1000
