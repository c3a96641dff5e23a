"""One ward gives one chart, in whichever of a warehouse's forms its feeds are written."""

import json
import tempfile
from datetime import UTC, timedelta
from functools import cache
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from calwatch.config.load import config_from
from calwatch.episodes.selection import Selection
from calwatch.feeds.counting import FeedCounter
from calwatch.feeds.health.counts import FeedCounts
from calwatch.formats.files import read_parts
from tests.cases.one_ward import interfaces, tables
from tests.cases.one_ward.ward import AS_OF, SETTINGS, ZONE, is_date, ward
from tests.command import run

OF_ANY_FEED = [
    tables.int96,
    tables.oracle_timestamps,
    tables.epoch_nanoseconds,
    tables.date_and_time_columns,
    tables.delta_with_deleted_rows,
    tables.partitioned_folder,
    tables.numbers_through_a_float,
    tables.workbook_with_merged_patients,
    tables.flattened_debezium,
    tables.untimed_rows_of_unlisted_codes,
]
OF_CODES = [tables.several_codes_in_a_cell, tables.keyed_by_the_stay_alone]
FORMS = {
    "predictions": OF_ANY_FEED,
    "treatments": [*OF_ANY_FEED, *OF_CODES, tables.names_in_a_lookup_table],
    "outcomes": [
        *OF_ANY_FEED,
        *OF_CODES,
        tables.deaths_stamped_after_the_discharge,
        tables.midnights_among_times,
        tables.dates_as_utc_midnight,
        interfaces.hl7_with_cancellations,
        interfaces.fhir_with_deletions,
    ],
}
EVERY_FORM = list(dict.fromkeys(form for forms in FORMS.values() for form in forms))


def replayed(feeds, forms):
    """Write each feed in its form, or else plainly, and return each monitor's counts and chart."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        inputs = {
            feed: forms.get(feed, tables.plain)(rows, folder / feed) or {} for feed, rows in feeds.items()
        }
        (folder / "calwatch.yaml").write_text(yaml.safe_dump(SETTINGS | {"inputs": inputs}))
        files = [f"--{feed}={folder / feed}" for feed in feeds]
        printed = run(
            "replay", "--config", folder / "calwatch.yaml", *files, "--as-of", AS_OF, "--json"
        ).stdout
    return [
        {key: monitor[key] for key in ("name", "episodes", "positives", "chart")}
        # An alarm's words also describe the feed, which in some forms has rows that were later deleted.
        | {"alarms": [alarm["n"] for alarm in monitor["alarms"]]}
        for monitor in json.loads(printed)["monitors"]
    ]


@cache
def plainly(seed):
    monitors = replayed(ward(seed), {})
    assert all(len(monitor["chart"]) > 5 and monitor["episodes"]["treated"] > 5 for monitor in monitors)
    return monitors


@pytest.mark.parametrize("form", EVERY_FORM, ids=lambda form: form.__name__)
def test_each_form_gives_the_chart_of_the_plain_files(form):
    assert replayed(ward(0), {feed: form for feed, forms in FORMS.items() if form in forms}) == plainly(0)


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(
    st.integers(1, 1000),
    st.fixed_dictionaries({feed: st.sampled_from(forms) for feed, forms in FORMS.items()}),
)
def test_any_ward_in_any_mixture_of_forms_gives_the_chart_of_the_plain_files(seed, forms):
    assert replayed(ward(seed), forms) == plainly(seed)


def test_deaths_that_are_stamped_just_after_the_window_change_no_chart():
    feeds = ward(0)
    window_ends = {row.patient: row.time.astimezone(UTC) + timedelta(days=3) for row in feeds["predictions"]}
    feeds["outcomes"] = [
        row._replace(time=(window_ends[row.patient] - timedelta(minutes=5)).astimezone(ZONE))
        if row.code in ("discharge", "death") and not is_date(row)
        else row
        for row in feeds["outcomes"]
    ]
    assert replayed(feeds, {"outcomes": tables.deaths_stamped_after_the_discharge}) == replayed(feeds, {})


def test_scores_of_the_dead_change_no_chart():
    feeds = ward(0)
    deaths = [row for row in feeds["outcomes"] if row.code == "death" and not is_date(row)]
    feeds["predictions"] += [
        row._replace(time=row.time + timedelta(days=4), code="m", risk=0.9) for row in deaths
    ]
    found = replayed(feeds, {})
    assert found[0]["episodes"]["ineligible"] == len(deaths)
    assert [monitor["chart"] for monitor in found] == [monitor["chart"] for monitor in plainly(0)]


@pytest.mark.parametrize("feed", FORMS)
def test_a_feed_that_is_an_hour_out_would_give_another_chart(feed):
    feeds = ward(0)
    feeds[feed] = [row._replace(time=row.time + timedelta(hours=1)) for row in feeds[feed]]
    for shifted, right in zip(replayed(feeds, {}), plainly(0), strict=True):
        assert shifted["chart"] != right["chart"]


def test_untimed_rows_at_the_top_of_a_file_are_no_part_of_its_volume(tmp_path):
    rows = ward(0)["outcomes"]
    config = config_from(SETTINGS)
    volumes = []
    for form in tables.plain, tables.untimed_rows_of_unlisted_codes:
        form(rows, tmp_path / "outcomes")
        counter = FeedCounter("outcomes", Selection(config), config.key)
        (part,) = read_parts([tmp_path / "outcomes"], "outcomes", config, skip_invalid=False)
        volumes.append((len(part.remnants), counter.of_remnants(part.remnants) == FeedCounts()))
    assert volumes == [(0, True), (len(rows[::3]), True)]
