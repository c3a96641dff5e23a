"""Which delays are late coding, and what `grace` they call for."""

from dataclasses import replace

import numpy as np
import pytest

from calwatch.episodes.facts import Facts, code_number
from calwatch.events.times import DAY, HOUR
from calwatch.feeds.delays import extracts
from calwatch.feeds.delays.extracts import RecordedDelays
from calwatch.feeds.delays.histogram import Delays
from calwatch.feeds.delays.judging import late_warnings
from calwatch.feeds.profiles import FeedProfile
from tests.ward import configured, followed, monitor

TODAY = 20_000
DAYS = 120


def coming(rng, per_day, share=0.0, days=(5, 30), between=(0, DAYS)):
    """Return when each event of the last `DAYS` came, and its delay. A share are so many days late."""
    day = rng.uniform(0, DAYS, rng.poisson(per_day * DAYS))
    is_late = (rng.random(len(day)) < share) & (day >= between[0]) & (day < between[1])
    delay = np.where(is_late, rng.uniform(*days, len(day)) * DAY, rng.uniform(0, HOUR, len(day)))
    return ((TODAY + 1 - DAYS + day) * DAY).astype(np.int64), delay.astype(np.int64)


def warned(*parts, settings=None, discharges=None):
    delays = Delays(TODAY)
    for part in parts:
        delays.add("sepsis", *part)
    if discharges:
        delays.add("discharge", *discharges)
    config = configured(settings or monitor(grace="12h"))
    return list(late_warnings(config.monitors[0], {"outcomes": FeedProfile(delays=delays)}, config))


@pytest.mark.parametrize("per_day", [0.2, 2, 20, 200])
def test_a_steady_hundredth_of_stragglers_gives_no_warning(per_day):
    rng = np.random.default_rng(0)
    assert not any(warned(coming(rng, per_day, share=0.01)) for _ in range(100))


@pytest.mark.parametrize("per_day", [2, 20, 200])
def test_late_coding_is_told_with_a_grace_that_covers_it(per_day):
    came, delay = coming(np.random.default_rng(0), per_day, share=0.5)
    (warning,) = warned((came, delay))
    assert warning.covering_grace == 30 * DAY
    assert warning.share == pytest.approx(0.5, abs=0.1)
    assert warned((came, delay), settings=monitor(grace="30d")) == []


def test_a_handful_of_records_gives_no_warning():
    came = (TODAY - np.arange(24)) * DAY
    assert warned((came, np.where(np.arange(24) % 3, 0, 20 * DAY))) == []


def test_the_warning_follows_a_change_within_weeks():
    rng = np.random.default_rng(0)
    assert warned(coming(rng, 20, share=0.5, between=(DAYS - 10, DAYS)))
    assert warned(coming(rng, 20, share=0.5, between=(0, DAYS - 28))) == []


def batch(rng, days_ago, size):
    return np.full(size, (TODAY - days_ago) * DAY), rng.integers(2 * DAY, 30 * DAY, size)


@pytest.mark.parametrize("size", [18, 60, 5_000])
def test_a_backfill_is_not_late_coding(size):
    rng = np.random.default_rng(0)
    assert warned(coming(rng, 20, share=0.01), batch(rng, 3, size), batch(rng, 4, size // 2)) == []


@pytest.mark.parametrize("every", [7, 30])
def test_a_batch_that_comes_every_week_or_month_is_late_coding(every):
    rng = np.random.default_rng(0)
    assert warned(coming(rng, 20), *(batch(rng, ago, 10 * every) for ago in range(3, DAYS, every)))


def test_a_feed_that_lags_as_a_whole_is_not_out_of_order():
    came, delay = coming(np.random.default_rng(0), 20)
    assert warned((came, delay + 3 * DAY - HOUR // 2)) == []


def test_prompt_discharges_do_not_hide_late_outcomes():
    rng = np.random.default_rng(0)
    assert warned(coming(rng, 20, share=0.2), settings=followed(), discharges=coming(rng, 2_000))


def test_the_delays_in_files_do_not_depend_on_their_parts_or_order_even_when_sampled(monkeypatch):
    monkeypatch.setattr(extracts, "_MOST_EVENTS", 300)
    rng = np.random.default_rng(0)
    came, delay = coming(rng, 20, share=0.5)
    ids = np.arange(1, len(came) + 1, dtype=np.uint64)
    code = code_number("outcomes", "sepsis")
    firsts = replace(
        Facts.bare(ids, came - delay, np.full(len(ids), code, np.uint64)), event_id=ids, recorded_at=came
    )
    with_corrections = Facts.concat([replace(firsts, recorded_at=came + 40 * DAY), firsts])

    def measured(facts, parts):
        recorded = RecordedDelays({"sepsis": [code]})
        for rows in np.array_split(rng.permutation(len(facts)), parts):
            recorded.add(facts[rows])
        return recorded.delays(TODAY * DAY)

    whole = measured(firsts, 1)
    assert 50 < whole.table(["sepsis"]).sum() <= 300
    assert measured(with_corrections, 30) == whole
