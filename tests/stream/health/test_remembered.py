"""Which holes the service goes on knowing, as one judgement follows another."""

from dataclasses import replace

from calwatch.feeds.holes import MOST_ENDED_HOLES, remembered
from calwatch.findings.holes import Hole

SUSPECTED = Hole("outcomes", "rejected", began=10, after=20)
FOUND = replace(SUSPECTED, found=30)
NOW = {"outcomes": 40}


def test_a_suspicion_that_comes_to_nothing_is_forgotten():
    assert remembered([SUSPECTED], [], NOW) == []


def test_a_found_hole_that_the_counts_no_longer_show_stays_and_has_ended():
    assert remembered([FOUND], [], NOW) == [replace(FOUND, before=40, recovered=40)]


def test_a_hole_that_is_found_again_takes_the_place_of_what_was_known():
    over = replace(FOUND, before=35, recovered=35)
    assert remembered([FOUND], [over], NOW) == [over]


def test_only_the_latest_holes_that_are_over_are_kept_and_all_that_last():
    over = [replace(FOUND, feed="treatments", after=n, before=n, recovered=n) for n in range(100, 400)]
    assert remembered(over, [FOUND], NOW | {"treatments": 500}) == [FOUND, *over[-MOST_ENDED_HOLES:]]
