"""The treatments that count towards taking each continuously followed episode out of standard care."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.continuous.scores import Scores
from calwatch.episodes.facts import Facts, among, mix
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Indices, Times, moments, ranges
from calwatch.events.columns import Columns
from calwatch.events.times import LONGEST_DAY


@dataclass(frozen=True)
class Doses(Columns):
    """The treatments that count, in order of episode and then of time, up to the one that is `min_count`."""

    episode: Indices
    time: Times
    last: Times
    """The last instant that each covers, which is later than `time` if it has only a date."""
    code: NDArray[np.uint64]
    number: Indices
    """Its place among the episode's doses, from 1."""


@dataclass(frozen=True)
class _Given(Columns):
    """Treatments that subjects were given, before it is known for which episodes they count."""

    subject: Indices
    time: Times
    last: Times
    """The last instant that each covers, which is later than `time` if it has only a date."""
    code: NDArray[np.uint64]


def counted_doses(facts: Facts, rules: Rules, scores: Scores, opened: Times, end: Times) -> Doses:
    """Find the treatments that count for each episode: those from its lookback to its `end`.

    With `treatment.distinct`, only the first dose of each code counts.
    """
    since = opened - rules.treatment_lookback
    subject, rows = scores.subjects.matches(facts, facts.with_code(rules.treatments) & (facts.value != 0))
    given = _Given(subject, facts.time[rows], facts[rows].last, facts.code[rows])
    given = _with_doses_of_snapshots(given, scores, since)
    given = given[np.lexsort((given.code, given.time, given.subject))]

    # A date that begins up to a day before the lookback may still reach into it.
    in_order = moments(given.subject, given.time)
    episode, rows = ranges(
        in_order.searchsorted(moments(scores.subject, since - LONGEST_DAY), "left"),
        in_order.searchsorted(moments(scores.subject, end), "right"),
    )
    counted = np.flatnonzero(given.last[rows] >= since[episode])
    if rules.monitor.treatment.distinct:
        _, firsts = np.unique(mix(episode[counted], given.code[rows[counted]]), return_index=True)
        counted = counted[np.sort(firsts)]
    episode = episode[counted]
    rows = rows[counted]

    number = np.arange(1, len(rows) + 1) - episode.searchsorted(episode)
    doses = Doses(episode, given.time[rows], given.last[rows], given.code[rows], number)
    return doses[doses.number <= rules.monitor.treatment.min_count]


def _with_doses_of_snapshots(given: _Given, scores: Scores, since: Times) -> _Given:
    """Add the doses that snapshots remember and whose own facts have been deleted."""
    listed = [(episode, *dose) for episode, snapshot in scores.snapshots.items() for dose in snapshot.doses]
    if not listed:
        return given
    episodes, codes, times = map(list, zip(*listed, strict=True))
    remembered = _Given(
        subject=scores.subject[episodes],
        time=np.array(times),
        # A snapshot keeps no dates, but a dose of its that lies before the lookback must have been one.
        last=np.maximum(times, since[episodes]),
        code=np.array(codes, np.uint64),
    )
    is_held = among(
        mix(remembered.subject, remembered.time, remembered.code), mix(given.subject, given.time, given.code)
    )
    return _Given.concat([given, remembered[~is_held]])
