"""Which holes the service goes on knowing, as one judgement follows another."""

from dataclasses import replace

from calwatch.feeds.holes import MOST_ENDED_HOLES, remembered
from calwatch.findings.holes import Hole

SUSPECTED = Hole("outcomes", "rejected", began=10, after=20)
FOUND = replace(SUSPECTED, found=30)
EARLIER = {"outcomes": 32}
NOW = {"outcomes": 40}


def test_a_suspicion_that_comes_to_nothing_is_forgotten():
    assert remembered([SUSPECTED], [], NOW, EARLIER) == []


def test_a_found_hole_that_the_counts_no_longer_show_stays_and_has_ended():
    assert remembered([FOUND], [], NOW, EARLIER) == [replace(FOUND, before=40, recovered=40)]


def test_a_hole_that_is_found_again_takes_the_place_of_what_was_known():
    over = replace(FOUND, before=35, recovered=35)
    assert remembered([FOUND], [over], NOW, EARLIER) == [over]


def test_only_the_latest_holes_that_are_over_are_kept_and_all_that_last():
    over = [replace(FOUND, feed="treatments", after=n, before=n, recovered=n) for n in range(100, 400)]
    assert remembered(over, [FOUND], NOW | {"treatments": 500}, EARLIER) == [FOUND, *over[-MOST_ENDED_HOLES:]]


def test_a_second_fault_in_a_backlog_does_not_prolong_a_hole_that_had_ended_before_it():
    over = replace(FOUND, before=35, recovered=35)
    second = replace(FOUND, began=60, after=61, found=62, before=70, recovered=70)
    assert remembered([FOUND], [over, second], {"outcomes": 90}, EARLIER) == [over, second]
