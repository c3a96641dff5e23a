"""The treatments that count towards taking each episode out of standard care."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.continuous.scores import Scores
from calwatch.episodes.facts import Facts, among, mix
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Indices, Times, moments, ranges
from calwatch.events.columns import Columns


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
    time, code = facts.time[rows], facts.code[rows]
    if folded := [(scores.subject[e], *dose) for e, fold in scores.folds.items() for dose in fold.doses]:
        whose, which, when = zip(*folded, strict=True)
        old = np.array(whose), np.array(when), np.array(which, np.uint64)
        deleted = ~among(mix(*old), mix(subject, time, code))
        subject, time = np.append(subject, old[0][deleted]), np.append(time, old[1][deleted])
        code = np.append(code, old[2][deleted])

    order = np.lexsort((code, time, subject))
    given = moments(subject[order], time[order])
    episode, places = ranges(
        given.searchsorted(moments(scores.subject, opened - rules.treatment_lookback), "left"),
        given.searchsorted(moments(scores.subject, end), "right"),
    )
    rows = order[places]
    if rules.monitor.treatment.distinct:
        firsts = np.sort(np.unique(mix(episode, code[rows]), return_index=True)[1])
        episode, rows = episode[firsts], rows[firsts]
    doses = Doses(
        episode, time[rows], code[rows], np.arange(1, len(rows) + 1) - episode.searchsorted(episode)
    )
    return doses[doses.number <= rules.monitor.treatment.min_count]
