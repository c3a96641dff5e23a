"""The moments that stand for a batch's time at risk.

Every onset is kept, and the time at risk is stood for by some moments of it, as in the case-base sampling of
Hanley and Miettinen (2009). So a monitor's cost and size follow its outcomes, however often the model scores.
Nothing here is random: the same pieces of time always give the same moments.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.continuous.following import Following, InForce
from calwatch.episodes.episode import Moments
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Indices, Times
from calwatch.events.times import batch_end

# With this many moments, the sample adds a few hundredths at most to the variance of the outcomes.
_MOMENTS_PER_BATCH = 32
_MOMENTS_PER_ONSET = 16
# Moments are drawn evenly in the root of a score's age plus this many windows, since onsets bunch early.
_YOUNGEST = 1 / 64
# The sample is stratified by the score's age, between these shares of a window.
_AGE_EDGES = (0, 1 / 32, 1 / 8, 1 / 2, 1)
# Multiples of this number fall evenly between 0 and 1. Each batch's gives its sample a starting point.
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class AtRisk(InForce):
    """Pieces of time at risk, each under one score. A piece includes its finish and not its start.

    They need nothing else of their patients, so pieces of different patients can be pooled.
    """

    start: Times
    finish: Times
    place: NDArray[np.int64]
    """A number that rises by patient, episode and time, by which `TiesByPseudonym` settles ties."""


class _Stretches(NamedTuple):
    """Parts of pieces, each within one batch and one stratum of age."""

    piece: Indices
    start: Times
    finish: Times


class _Drawn(NamedTuple):
    """Sampled moments: the piece in which each lies, its time, and the windows at risk that it stands for."""

    piece: Indices
    time: Times
    exposure: NDArray[np.float64]


def at_risk(following: Following, after: int, through: int, first_place: int = 0) -> AtRisk:
    """Return the pieces of time at risk between two times. Their places count on from `first_place`."""
    pieces = following.time_at_risk(after, through)
    scores = vars(following.in_force(pieces.score))
    return AtRisk(**scores, start=pieces.start, finish=pieces.finish, place=first_place + pieces.score)


def sample(pieces: AtRisk, onsets: Times, rules: Rules) -> Moments:
    """Draw the moments of whole batches, from all the pieces in them.

    `onsets` holds the times of their onsets, in order. A batch gets more moments for each that it has.
    """
    length = rules.batch
    ties = rules.ties
    drawn = [_Drawn(np.zeros(0, np.intp), np.zeros(0, np.int64), np.empty(0))]
    is_anonymous = [np.zeros(0, np.bool_)]
    for end, rows in _by_batch(pieces, length):
        before, through = onsets.searchsorted([end - length, end], "right").tolist()
        count = _MOMENTS_PER_BATCH + _MOMENTS_PER_ONSET * (through - before)
        by_risk, anonymous = ties.among_pieces(pieces, rows, end)
        stretches = _by_age(by_risk, pieces, end - length, end, rules.window)
        offset = end // length * _GOLDEN % 1
        drawn.append(_draw(pieces, stretches, count, offset, rules.window))
        is_anonymous.append(np.isin(drawn[-1].piece, anonymous))
    piece, time, exposure = map(np.concatenate, zip(*drawn, strict=True))
    moments = pieces[piece].at(time, rules.window)
    patient = np.where(np.concatenate(is_anonymous), np.uint64(0), moments.patient)
    return replace(moments, patient=patient, exposure=exposure.astype(np.float32))


def _by_batch(pieces: AtRisk, length: int) -> Iterator[tuple[int, Indices]]:
    """Yield the end of each batch that has any time at risk, and the rows of its pieces."""
    first_batch = pieces.start // length
    order = np.argsort(first_batch, kind="stable")
    first_batch = first_batch[order]
    begun = 0  # how many pieces, in that order, began in the batches so far
    going_on = order[:0]
    end = 0
    while len(going_on) or begun < len(order):
        if len(going_on):
            end += length
        else:
            # Nobody is at risk until the next piece begins.
            end = batch_end(int(first_batch[begun]) * length + 1, length)
        begun_before = begun
        begun = int(first_batch.searchsorted(end // length))
        rows = np.append(going_on, order[begun_before:begun])
        yield end, rows
        going_on = rows[pieces.finish[rows] > end]


def _by_age(rows: Indices, pieces: AtRisk, after: int, through: int, window: int) -> _Stretches:
    """Cut some pieces to one batch, and again where their scores pass each of `_AGE_EDGES`.

    The youngest stretches come first. Within a stratum they keep the order of `rows`.
    """
    scored = pieces.scored[rows]
    age_at_start = pieces.start[rows].clip(after) - scored
    age_at_finish = pieces.finish[rows].clip(max=through) - scored
    strata = []
    for young, old in pairwise(round(edge * window) for edge in _AGE_EDGES):
        inside = np.flatnonzero((age_at_start < old) & (age_at_finish > young) & (young < old))
        start = age_at_start[inside].clip(young) + scored[inside]
        finish = age_at_finish[inside].clip(max=old) + scored[inside]
        strata.append(_Stretches(rows[inside], start, finish))
    return _Stretches(*map(np.concatenate, zip(*strata, strict=True)))


def _draw(pieces: AtRisk, stretches: _Stretches, count: int, offset: float, window: int) -> _Drawn:
    """Take a systematic sample of `count` moments, denser where scores are high and where they are young.

    The stretches are laid end to end, each as long as its chance of being drawn, and the moments fall at even
    steps along them. The first falls `offset` of a step in. Each moment stands for time in inverse proportion
    to its chance, and together they stand for exactly all of it.
    """
    piece, start, finish = stretches
    risk = pieces.risk[piece]
    scored = pieces.scored[piece]
    lengths = finish - start
    total = float(lengths.sum(dtype=np.float64))
    mean_risk = (risk * lengths).sum() / total
    density = risk + (mean_risk + 1e-9)
    root_at_start = np.sqrt((start - scored) / window + _YOUNGEST)
    root_at_finish = np.sqrt((finish - scored) / window + _YOUNGEST)
    cumulative = (density * (root_at_finish - root_at_start)).cumsum()

    places = (np.arange(count) + offset) * (cumulative[-1] / count)
    hit = cumulative[:-1].searchsorted(places, "right")
    root = root_at_finish[hit] - (cumulative[hit] - places) / density[hit]
    time = scored[hit] + np.rint((root * root - _YOUNGEST) * window).astype(np.int64)
    weight = root / density[hit]
    exposure = weight * (total / window / weight.sum())
    return _Drawn(piece[hit], time.clip(start[hit] + 1, finish[hit]), exposure)
