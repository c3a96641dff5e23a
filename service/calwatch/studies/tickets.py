"""Follows a monitor through some years of events, and notes each time that it would tell somebody."""

from typing import NamedTuple

import numpy as np

from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.findings.warnings import Finding, Miscalibrated, NotWatched
from calwatch.monitoring.replay import score_history_of
from calwatch.monitoring.scores.judging import judge_scores
from calwatch.monitoring.scores.shifts import find_shifts
from calwatch.simulation.watch import SimulatedWatch
from calwatch.studies.wards import heard_daily

PAGE = "page"
"""The kind that stands for a calibration alarm."""

# The status is read weekly for so many days, and then every four weeks. So it is read in every month.
_FIRST_QUARTER = 91


class Told(NamedTuple):
    """A warning began, or the chart alarmed."""

    day: int
    """The day on which it was first read, which may be up to four weeks after it began."""
    kind: str


def times_told(facts: Facts, rules: Rules, days: int) -> list[Told]:
    """List every page and every beginning of a warning in so many days, in order.

    The warnings about codes and ids are left out, since facts have neither as text.
    """
    return sorted([*_from_episodes(facts, rules, days), *_from_scores(facts, rules, days)])


def _from_episodes(facts: Facts, rules: Rules, days: int) -> list[Told]:
    watch = SimulatedWatch(facts, rules, days)
    told = []
    standing: set[tuple[str, str | None]] = set()
    for day in sorted({*range(7, min(_FIRST_QUARTER, days), 7), *range(_FIRST_QUARTER, days, 28), days}):
        told += [Told(day, PAGE) for _ in watch.advance_to(day)]
        warnings = {_subject_of(finding) for finding in watch.own_status().findings}
        told += [Told(day, kind) for kind, _ in warnings - standing]
        standing = warnings
    return told


def _subject_of(finding: Finding) -> tuple[str, str | None]:
    """Tell warnings apart by their kind and their subgroup."""
    return finding.kind, finding.size.subgroup if isinstance(finding, Miscalibrated) else None


def _from_scores(facts: Facts, rules: Rules, days: int) -> list[Told]:
    score_history = score_history_of(facts, rules, [])
    scores = score_history.days(0, days)
    assert scores is not None
    told = [Told(scores.first + shift.noticed + 1, "scores_shifted") for shift in find_shifts(scores)]

    # To judge every day would be slow. A silence can show only after three days with no score.
    has_scores = np.convolve(scores.scores, np.ones(3), "valid") > 0
    after_silences = scores.first + np.flatnonzero(~has_scores) + 4
    feed = heard_daily(days)
    was_unwatched = False
    for day in sorted({*range(28, days + 1, 28), *after_silences.tolist()}):
        warnings = judge_scores(score_history, rules, feed, day * DAY - 1)
        is_unwatched = any(isinstance(warning, NotWatched) for warning in warnings)
        if is_unwatched and not was_unwatched:
            told.append(Told(day, "not_watched"))
        was_unwatched = is_unwatched
    return told
