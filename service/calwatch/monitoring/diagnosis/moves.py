"""What moved: the cells whose share of the episodes rose in one step. No outcome is read."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, kl_div, logit

from calwatch.charts.sample import Floats
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.monitoring.diagnosis.casebook import SCORE_GRID, Casebook
from calwatch.monitoring.diagnosis.cells import Divisions, Members, PatientCell
from calwatch.monitoring.diagnosis.census import CellCensus
from calwatch.monitoring.diagnosis.contrasts import Numbers
from calwatch.review.tallies import Mask

# A step is looked for up to this many days before the supposed change.
_YEAR = 365
_FEWEST_BEFORE = 30
# A share is worth a test of its outcomes if its odds rose by more than this factor, at this z.
_RISE = 1.3
_Z = 3.5
# It has surely moved if they rose by more than this factor and so many standard deviations of its own wander,
# at this z. Seasons alone move the odds of a tail by about that factor, and by more than its wander shows
# until a whole year has been seen.
_SURE_RISE = 2.0
_SURE_RISE_IN_THE_FIRST_YEAR = 3.0
_SURE_WANDERS = 2.0
_SURE_Z = 4.5
# It must also have made this share of its step between the four weeks before and the four weeks after.
_ABRUPTNESS = 0.5
_MONTH = 28
# A group is named only if the step is this much likelier there than among everyone, in log likelihood.
_FOR_A_GROUP = 2.0
_MOST_GROUPS = 3
# Seasons move many features a little, and only the largest of such moves are followed up.
_MOST_UNSURE = 10
# Scores have moved too if their mean log odds did by this much, or their mean risk by this share of itself.
_SCORES_STEP = 0.2


@dataclass(frozen=True)
class Move:
    """A rise in a cell's share."""

    cell: PatientCell
    day: int
    share_before: float
    share_after: float
    is_sure: bool
    """Whether it is beyond what seasons, weekends and luck could do, so that it may be shown by itself."""
    strength: float = 0.0
    """The log likelihood ratio of the step."""
    scores: int = 0
    """It is 1 if its group's scores rose at that time, and -1 if they fell."""
    warning: FeaturesShifted | None = None
    """The standing warning that tells of it."""


def find_moves(book: Casebook, divisions: Divisions, census: CellCensus, since_day: int) -> list[Move]:
    """Find each feature's and each group's clearest step. A feature may have one in each of a few groups."""
    if len(census.edges) < 2:
        return []
    counts = _either_side(census.episodes, census.known)
    is_allowed = (census.edges[1:] >= since_day - _YEAR) & (counts[1] >= _FEWEST_BEFORE)
    strengths = (_rise_z(*counts, 1) * is_allowed).max(axis=1) ** 2 / 2
    rising = np.flatnonzero(strengths > _Z**2 / 2)
    counts = _either_side(census.episodes[rising], census.known[rising])
    beyond, surely = (
        (_rise_z(*counts, rise) * is_allowed[rising]).max(axis=1) for rise in (_RISE, _SURE_RISE)
    )

    rivals: dict[str | PatientCell, list[tuple[float, PatientCell]]] = defaultdict(list)
    promise = {}
    for place in np.flatnonzero(beyond > _Z).tolist():
        cell = census.cells[rising[place]]
        merit = round(strengths[rising[place]] - _FOR_A_GROUP * cell.is_within_group, 6)
        rivals[cell.feature or cell].append((merit, cell))
        promise[cell] = (round(surely[place], 6), round(beyond[place], 6))
    cells = [cell for found in rivals.values() for cell in _clearest(found)]
    cells.sort(key=promise.__getitem__, reverse=True)
    cells = [cell for rank, cell in enumerate(cells) if rank < _MOST_UNSURE or promise[cell][0] >= _SURE_Z]
    moves = [_dated(book, cell, divisions.members(cell), since_day) for cell in cells]
    return [move for move in moves if move]


def _clearest(rivals: list[tuple[float, PatientCell]]) -> list[PatientCell]:
    """Choose among one feature's cells: the best, and if that is in a group, the best of some others."""
    in_order = [cell for _, cell in sorted(rivals, key=lambda rival: -rival[0])]
    by_group: dict[str | None, PatientCell] = {}
    for cell in in_order:
        if cell.by == in_order[0].by:
            by_group.setdefault(cell.group, cell)
    return list(by_group.values())[:_MOST_GROUPS]


def _either_side(inside: Floats, known: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """For each cut between two stretches, count those inside and those known before it, and then after it."""
    inside_so_far = inside.cumsum(axis=-1)
    known_so_far = known.cumsum(axis=-1)
    return (
        inside_so_far[..., :-1],
        known_so_far[..., :-1],
        inside_so_far[..., -1:] - inside_so_far[..., :-1],
        known_so_far[..., -1:] - known_so_far[..., :-1],
    )


def _rise_z(inside_before: Numbers, before: Numbers, inside: Numbers, after: Numbers, rise: float) -> Numbers:
    """Return the root of the deviance for a share's odds having risen by more than a factor, or else 0."""
    in_all = inside + inside_before
    outside = before - inside_before - inside
    linear = outside + rise * (after + in_all)
    product = rise * after * in_all
    fitted = 2 * product / (linear + np.sqrt(np.maximum(linear**2 + 4 * (1 - rise) * product, 0)) + 1e-9)
    half = sum(
        kl_div(np.maximum(seen, 0), np.maximum(seen + sign * (fitted - inside), 1e-9))
        for seen, sign in (
            (inside, 1),
            (after - inside, -1),
            (inside_before, -1),
            (before - inside_before, 1),
        )
    )
    return np.sqrt(2 * np.maximum(half, 0)) * (inside > fitted)


def _dated(book: Casebook, cell: PatientCell, members: Members, since_day: int) -> Move | None:
    """Find the day of a cell's step, and judge it against the cell's own past."""
    inside = book.by_day(members.inside)
    known = book.by_day(members.known)
    counts = _either_side(inside, known)
    is_allowed = (np.arange(1, book.days) >= since_day - _YEAR) & (counts[1] >= _FEWEST_BEFORE)
    # Of days that are equally good, since no episode lies between them, the last is taken.
    z = (_rise_z(*counts, 1) * is_allowed).round(6)
    day = len(z) - int(z[::-1].argmax())
    inside_before, before, inside_after, after = (float(part[day - 1]) for part in counts)
    if not z[day - 1]:
        return None
    share_before = inside_before / before
    share_after = inside_after / after

    usual = (inside_before + 0.5) / (before + 1)
    noise, wander = _unsteadiness(inside[:day], known[:day], usual)
    weekday = _weekday_rise(inside[:day], known[:day], usual) if book.days - day < 14 else 1.0

    def z_beyond(rise: float) -> float:
        return float(_rise_z(inside_before, before, inside_after, after, rise * weekday) / noise**0.5)

    if z_beyond(_RISE * np.exp(wander)) < _Z:
        return None
    just_before = slice(max(day - _MONTH, 0), day)
    just_after = slice(day, day + _MONTH)
    near = [inside[days].sum() / max(known[days].sum(), 1) for days in (just_before, just_after)]
    is_abrupt = near[1] - near[0] >= _ABRUPTNESS * (share_after - share_before)
    sure_rise = _SURE_RISE if day - (known > 0).argmax() >= _YEAR else _SURE_RISE_IN_THE_FIRST_YEAR
    is_sure = bool(is_abrupt) and z_beyond(sure_rise * np.exp(_SURE_WANDERS * wander)) >= _SURE_Z
    scores = step_in_scores(book, members.among, day) if is_sure else 0
    return Move(cell, day, share_before, share_after, is_sure, float(z[day - 1]) ** 2 / 2, scores)


def step_in_scores(book: Casebook, is_wanted: Mask, day: int) -> int:
    """Return 1 if some patients' scores rose on a day, -1 if they fell, and otherwise 0."""
    start, middle, stop = book.day.searchsorted([day - 2 * _MONTH, day, day + 2 * _MONTH])
    before = book.score[start:middle][is_wanted[start:middle]]
    after = book.score[middle:stop][is_wanted[middle:stop]]
    if min(len(before), len(after)) < _FEWEST_BEFORE:
        return 0
    log_odds = [SCORE_GRID[side] for side in (before, after)]
    risks = [expit(side) for side in log_odds]
    # A blank that is filled with a mean leaves the mean log odds alone, but lowers the mean risk.
    for (old, new), unit in ((log_odds, 1.0), (risks, risks[0].mean())):
        step = new.mean() - old.mean()
        error = np.sqrt(old.var() / len(old) + new.var() / len(new))
        if abs(step) > max(_Z * error, _SCORES_STEP * unit):
            return int(np.sign(step))
    return 0


def _unsteadiness(inside: Floats, known: Floats, share: float) -> tuple[float, float]:
    """Measure how a share varied from day to day before its step.

    Returns its variance from one week to the next over that of a binomial count, which is above 1 where
    patients have several episodes, and the standard deviation of its monthly log odds beyond that.
    """
    residuals = inside - share * known
    variances = share * (1 - share) * known

    def in_runs(length: int) -> tuple[Floats, Floats]:
        run = np.arange(len(known))[::-1] // length
        sums = np.bincount(run, residuals).astype(np.float64)
        spreads = np.bincount(run, variances).astype(np.float64)
        return sums[spreads > 0], spreads[spreads > 0]

    sums, spreads = in_runs(7)
    steps = np.diff(sums / spreads) ** 2 / (1 / spreads[1:] + 1 / spreads[:-1])
    noise = max((steps.sum() + 2) / (len(steps) + 2), 1)
    sums, spreads = in_runs(_MONTH)
    surplus = (sums**2 / spreads).sum() - noise * (len(sums) - 1)
    # A cell with hardly any episodes says nothing of its wander.
    return float(noise), float(np.sqrt(max(surplus, 0) / (spreads.sum() + 10)))


def _weekday_rise(inside: Floats, known: Floats, share: float) -> float:
    """Return the odds on the cell's busiest weekday over its usual odds. A holiday may be like that day."""
    weekday = np.arange(len(known)) % 7
    shares = (np.bincount(weekday, inside) + 5 * share) / (np.bincount(weekday, known) + 5)
    return float(np.exp(logit(shares.max()) - logit(share)))
