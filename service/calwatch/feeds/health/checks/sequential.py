"""Adds up evidence hour by hour, to tell when a hole is suspected, when it is sure and when it is over."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from calwatch.feeds.health.checks.hours import DAY_HOURS, Hourly, first_place

LONGEST_HOLD = 2 * DAY_HOURS
"""A suspicion that a real change could also cause keeps episodes waiting for at most so many hours."""
SHORTEST_RECOVERY = DAY_HOURS + 2
"""A feed has recovered after no fewer hours than this, since its fault may show in one batch a day."""
_EVIDENCE_OF_RECOVERY = 10.0
"""A fault that lasts gives this log likelihood ratio for its own end about once in 22,000 tries."""


class EvidenceRuns(NamedTuple):
    """The CUSUM of some evidence (Page, 1954). A **run** is a stretch in which that stays above 0."""

    height: Hourly
    starts: NDArray[np.intp]
    """For each hour, the place at which its run began. It is the next place if the hour is in none."""

    @classmethod
    def of(cls, evidence: Hourly, start: int = 0) -> "EvidenceRuns":
        """Add up the evidence from the place `start` on.

        >>> EvidenceRuns.of(np.array([-1.0, 2, -1, -3, 1]))
        EvidenceRuns(height=array([0., 2., 1., 0., 1.]), starts=array([1, 1, 1, 4, 4]))
        """
        places = np.arange(len(evidence))
        sums = np.where(places >= start, evidence, 0).cumsum()
        height = sums - np.minimum.accumulate(sums.clip(max=0))
        return cls(height, np.maximum.accumulate(np.where(height > 0, 0, places + 1)))


class HoleOnset(NamedTuple):
    """The places of the hours in which a hole began, was suspected and was found."""

    began: int
    suspected: int
    found: int | None
    """It is None if the hole is still only suspected in the last hour."""


def next_onset(
    runs: EvidenceRuns,
    is_suspect: NDArray[np.bool_],
    is_sure: NDArray[np.bool_],
    longest_hold: int = LONGEST_HOLD,
) -> HoleOnset | None:
    """Find the first run that becomes sure or, failing that, a suspect run that lasts to the last hour.

    A run stays suspect until it ends. The onset counts as suspected from at most `longest_hold` hours back.
    """
    found = first_place(is_sure & (runs.height > 0))
    last = len(is_sure) - 1 if found is None else found
    if last < 0:
        return None
    began = int(runs.starts[last])
    suspected = first_place((is_suspect | is_sure)[: last + 1], began)
    if suspected is None:
        return None
    return HoleOnset(began, max(suspected, last - longest_hold), found)


def recovery(evidence: Hourly, found: int, shortest: int = SHORTEST_RECOVERY) -> int | None:
    """Return the first place after `found` by which a hole is over, or None if it lasts.

    `evidence` has each hour's log likelihood ratio for a whole feed, against one that still has the fault.
    """
    runs = EvidenceRuns.of(evidence, found + 1)
    hours_of_run = np.arange(1, len(evidence) + 1) - runs.starts
    return first_place((runs.height >= _EVIDENCE_OF_RECOVERY) & (hours_of_run >= shortest))


def evidence_for_rate(counts: Hourly, expected: Hourly, *, rather_than: Hourly) -> Hourly:
    """Return the Poisson log likelihood ratio of each count, for one expected value rather than another."""
    tiny = 1e-9
    return counts * np.log((expected + tiny) / (rather_than + tiny)) - (expected - rather_than)


def surprise(counts: Hourly, expected: Hourly) -> Hourly:
    """Return the Poisson log likelihood ratio for each count's own rate. It is negative for too few."""
    expected = expected.clip(min=1e-9)
    counts = counts.clip(min=0)
    ratio: Hourly = np.sign(counts - expected) * (xlogy(counts, counts / expected) - (counts - expected))
    return ratio


def earliest(*places: int | None) -> int | None:
    """Return the least of the places that are not None."""
    return min((place for place in places if place is not None), default=None)
