"""Where an extract ends, if some of its rows are dated long after the others."""

import numpy as np
import pytest

from calwatch.events.times import DAY
from calwatch.feeds.wrong_clocks.strays import EventDays
from calwatch.simulation.feeds import incidents
from tests.faults.feeding import replay_extract

WARD = np.arange(0, 100, 0.1)
"""Ten events a day, for a hundred days."""


def end_of(*parts):
    """The day on which events on these days end."""
    days = EventDays()
    for part in parts:
        days.add((np.array(part) * DAY).astype(np.int64))
    return days.ending(90 * DAY).time // DAY


@pytest.mark.parametrize(
    "strays",
    [[13_000], [13_000, 13_001, 13_002], [465, 466], [400, 900, 70_000], np.arange(13_000, 13_100, 0.5)],
)
def test_rows_that_are_dated_far_beyond_all_others_do_not_end_the_extract(strays):
    assert end_of(WARD, strays) == end_of(strays, WARD) == 99


def test_a_wrong_date_in_the_past_hides_no_stray():
    assert end_of([-19_000], WARD, [465]) == 99


def test_a_ward_that_opens_again_after_a_long_pause_has_no_strays():
    assert end_of(WARD, WARD[:200] + 400) == 419


def test_stays_that_de_identification_has_spread_over_a_century_are_no_strays():
    admitted = np.random.default_rng(0).integers(0, 36_500, 100)
    assert end_of(*(day + np.arange(0, 4, 0.25) for day in admitted)) == admitted.max() + 3


def test_three_rows_dated_2062_in_each_file_close_no_episode_early_and_are_told(tmp_path):
    incident = incidents.INCIDENTS["wrong_year"].at(patients=40)
    replayed = replay_extract(tmp_path, incident.hospital, incident.draw(np.random.default_rng(1)), 40)
    (monitor,) = replayed["monitors"]
    assert monitor["time"] < "2030"
    assert monitor["episodes"]["open"] > 40
    assert not monitor["gaps"]
    assert any(
        warning.startswith("9 event(s) are dated about 206") for warning in replayed["account"]["warnings"]
    )
    for feed in replayed["account"]["feeds"]:
        assert feed["details"]["events that are dated far beyond all others"] == 3
        assert feed["last"] < "2030"
