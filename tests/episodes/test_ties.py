"""What the join hands a calendar chart is the same under any key, however many rows tie."""

from dataclasses import replace

import numpy as np
import pytest

from calwatch.episodes.rules import Rules
from calwatch.monitoring.closing import closed_episodes
from tests.monitoring.coarse import DAYS, coarse_records, watchers
from tests.ward import configured, followed, micros_at, monitor, standing_facts

RECORDS = coarse_records(24, stays=300)


def rows_under(key, watcher, *others):
    """The rows that a monitor is given, without their patients or covariates that it does not read."""
    config = configured(watcher, *others, pseudonym_key=key)
    rows = closed_episodes(
        standing_facts(config, RECORDS), Rules.of(config.monitors[0]), micros_at(24 * DAYS)
    )
    units = [text.partition('"unit"')[2] for text in rows.covariates]
    return [*(column.tolist() for column in rows.content()), units]


@pytest.mark.parametrize("watcher", watchers(), ids=lambda watcher: watcher["name"])
def test_neither_the_key_nor_another_monitor_moves_a_calendar_monitors_rows(watcher):
    rows = rows_under("first", watcher)
    assert rows == rows_under("second", watcher)
    assert rows == rows_under("third", watcher, monitor(name="other", covariates=["sex"]))


@pytest.mark.parametrize("make", [monitor, followed])
def test_a_period_monitors_rows_still_go_by_pseudonyms(make):
    watcher = make(chart={"alpha": 0.1})
    assert rows_under("first", watcher) != rows_under("second", watcher)


def test_the_outcomes_of_one_instant_are_spread_through_it():
    rules = Rules.of(configured(watchers()[0]).monitors[0])
    rows = closed_episodes(standing_facts(configured(), RECORDS), rules, micros_at(24 * DAYS))
    alike = rows[np.zeros(1_000, np.intp)]
    ordered = rules.ties.in_time_order(replace(alike, outcome=np.arange(1_000) < 500))
    assert 200 < ordered.outcome[:500].sum() < 300
