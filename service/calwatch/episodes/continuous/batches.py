"""What a monitor is given of each batch: the episodes that stopped, and a sample of the time at risk.

Every onset is kept, and the time at risk is stood for by some moments of it, as in the case-base sampling of
Hanley and Miettinen (2009). So a monitor's cost and size follow its outcomes, however often the model scores.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.continuous.following import Cause, Following, Pieces
from calwatch.episodes.covariates import failing
from calwatch.episodes.episode import Episodes, Mark
from calwatch.episodes.timeline import Indices, Times
from calwatch.events.course import Course
from calwatch.events.times import DAY, batch_end

# With this many, the sample adds a few hundredths at most to the variance of the outcomes.
_MOMENTS_PER_BATCH, _MOMENTS_PER_ONSET = 32, 16
# Moments are drawn evenly in the root of a score's age plus this many windows, since onsets bunch early.
_YOUNGEST = 1 / 64
_AGE_EDGES = (0, 1 / 32, 1 / 8, 1 / 2, 1)
_GOLDEN = (5**0.5 - 1) / 2
_FIRST_WEEK = 7 * DAY


def batches(following: Following, after: int, through: int) -> Episodes:
    """In time order. `through` is the end of a batch. No batch depends on which others are asked for."""
    week = following.opened + _FIRST_WEEK
    stopped = np.flatnonzero(following.is_open(after) & (following.stop <= through))
    last = following.last_moments(stopped)
    last.marks[following.stop[stopped] > week[stopped]] = Mark.after_first_week
    lasted = np.flatnonzero(following.counts & (after < week) & (week <= through) & (week < following.stop))
    weeks = following.at(following.scores.in_force(lasted, week[lasted]), week[lasted])
    weeks.marks[:] = Mark.first_week

    onsets = np.sort(last.time[following.cause[stopped] == Cause.onset])
    moments = _sample(following, following.time_at_risk(after, through), onsets)
    marked = Episodes.concat([weeks, _first_windows(following, after, through)])
    rows = Episodes.concat(
        [moments, last, marked[~failing(marked.covariates, following.rules.monitor.where)]]
    )
    return rows[np.argsort(rows.time, kind="stable")]


def _first_windows(following: Following, after: int, through: int) -> Episodes:
    """How the window of each first score ended, which shows whether its risk was right."""
    end = np.minimum(following.stop, following.opened + following.rules.window)
    is_left_out = np.isin(following.cause, (Cause.set_aside, Cause.early_onset)) | (
        (following.cause == Cause.gap) & (following.stop == following.opened)
    )
    due = np.flatnonzero(following.counts & ~is_left_out & (after < end) & (end <= through))
    firsts = {episode: first for episode in due.tolist() if (first := following.first_score(episode))}
    due = np.array(list(firsts), np.intp)
    rows = following.at(following.scores.in_force(due, end[due]), end[due])
    cause = np.where(following.stop[due] == end[due], following.cause[due], Cause.end)
    rows.course[:, Course.recent] = rows.risk
    rows.marks[:] = Mark.first_window + Mark.cut_short * ~np.isin(
        cause, (Cause.onset, Cause.until, Cause.end)
    )
    rows.marks[cause == Cause.onset] += np.uint8(Mark.had_onset)
    rows.risk[:] = [risk for risk, _ in firsts.values()]
    rows.covariates[:] = [covariates for _, covariates in firsts.values()]
    return rows


def _sample(following: Following, pieces: Pieces, onsets: Times) -> Episodes:
    length, drawn = following.rules.batch, [(pieces.score[:0], pieces.start[:0], np.empty(0))]
    for end, own in _by_batch(pieces, length):
        count = int(np.diff(onsets.searchsorted([end - length, end], "right"))[0])
        offset = end // length * _GOLDEN % 1
        drawn.append(_draw(following, own, _MOMENTS_PER_BATCH + _MOMENTS_PER_ONSET * count, offset))
    score, time, exposure = map(np.concatenate, zip(*drawn, strict=True))
    moments = following.at(score, time)
    moments.course[:, Course.exposure] = exposure
    return moments


def _by_batch(pieces: Pieces, length: int) -> Iterator[tuple[int, Pieces]]:
    """The end of each batch that has any time at risk, and its part of the pieces."""
    order = np.argsort(pieces.start)
    starts, taken, going, end = pieces.start[order], 0, order[:0], 0
    while len(going) or taken < len(order):
        end = end + length if len(going) else batch_end(int(starts[taken]) + 1, length)
        before, taken = taken, int(starts.searchsorted(end))
        rows = np.sort(np.append(going, order[before:taken]))
        own = pieces[rows]
        yield end, replace(own, start=own.start.clip(end - length), finish=own.finish.clip(max=end))
        going = rows[own.finish > end]


def _by_age(pieces: Pieces, score_times: Times, window: int) -> Pieces:
    """Cut where a score passes each of a few ages, with the youngest parts first."""
    scored, parts = score_times[pieces.score], []
    for young, old in pairwise(round(edge * window) for edge in _AGE_EDGES):
        start, finish = np.maximum(pieces.start, scored + young), np.minimum(pieces.finish, scored + old)
        parts.append(Pieces(pieces.score, start, finish)[start < finish])
    return Pieces.concat(parts)


def _draw(
    following: Following, pieces: Pieces, count: int, offset: float
) -> tuple[Indices, Times, NDArray[np.float64]]:
    """A systematic sample by the scores' age and value, denser where they are high: rows, times, exposures.

    Each moment stands for time in inverse proportion to its chance, and together for exactly all of it.
    """
    scores, window = following.scores.facts, following.rules.window
    pieces = _by_age(pieces[np.argsort(scores.value[pieces.score], kind="stable")], scores.time, window)
    risk, scored, lengths = (
        scores.value[pieces.score],
        scores.time[pieces.score],
        pieces.finish - pieces.start,
    )
    total = float(lengths.sum(dtype=np.float64))
    density = risk + ((risk * lengths).sum() / total + 1e-9)
    low, high = (np.sqrt((time - scored) / window + _YOUNGEST) for time in (pieces.start, pieces.finish))
    ladder = (density * (high - low)).cumsum()

    places = (np.arange(count) + offset) * (ladder[-1] / count)
    rows = ladder[:-1].searchsorted(places, "right")
    root = high[rows] - (ladder[rows] - places) / density[rows]
    time = scored[rows] + np.rint((root * root - _YOUNGEST) * window).astype(np.int64)
    weight = root / density[rows]
    exposure = weight * (total / window / weight.sum())
    return pieces.score[rows], time.clip(pieces.start[rows] + 1, pieces.finish[rows]), exposure
