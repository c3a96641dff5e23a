"""The treatments that count towards taking each episode out of standard care."""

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
    """By episode and then by time, up to the one that makes `min_count`."""

    episode: Indices
    time: Times
    code: NDArray[np.uint64]
    number: Indices
    """From 1 in each episode."""


def counted_doses(facts: Facts, rules: Rules, scores: Scores, opened: Times, end: Times) -> Doses:
    subject, rows = scores.subjects.matches(facts, facts.with_code(rules.treatments) & (facts.value != 0))
    time, last, code, since = (
        facts.time[rows],
        facts[rows].last,
        facts.code[rows],
        opened - rules.treatment_lookback,
    )
    if folded := [(e, *dose) for e, fold in scores.folds.items() for dose in fold.doses]:
        episodes, which, when = map(list, zip(*folded, strict=True))
        whose = scores.subject[episodes]
        old = whose, np.array(when), np.array(which, np.uint64)
        deleted = ~among(mix(*old), mix(subject, time, code))
        subject, time = np.append(subject, old[0][deleted]), np.append(time, old[1][deleted])
        code = np.append(code, old[2][deleted])
        # A fold has no dates, but one of its doses that lies before the lookback must have been one.
        last = np.append(last, np.maximum(old[1], since[episodes])[deleted])

    order = np.lexsort((code, time, subject))
    given = moments(subject[order], time[order])
    episode, places = ranges(
        given.searchsorted(moments(scores.subject, since - LONGEST_DAY), "left"),
        given.searchsorted(moments(scores.subject, end), "right"),
    )
    counts = last[order[places]] >= since[episode]
    episode, rows = episode[counts], order[places][counts]
    if rules.monitor.treatment.distinct:
        firsts = np.sort(np.unique(mix(episode, code[rows]), return_index=True)[1])
        episode, rows = episode[firsts], rows[firsts]
    doses = Doses(
        episode, time[rows], code[rows], np.arange(1, len(rows) + 1) - episode.searchsorted(episode)
    )
    return doses[doses.number <= rules.monitor.treatment.min_count]
