"""Standing `features_shifted` warnings, as moves among those that the diagnosis found by itself."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

from scipy.special import xlogy

from calwatch.charts.sample import Floats
from calwatch.events.features.cells import BLANK, category_cell, number_cells
from calwatch.events.inputs import match_key
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.monitoring.diagnosis.casebook import Casebook
from calwatch.monitoring.diagnosis.cells import Divisions, PatientCell
from calwatch.monitoring.diagnosis.moves import Move, step_in_scores

SAME_TIME = 21
"""Two steps that are dated within this many days may be one."""

# A former shift multiplied a share by at least so much, with at least this log likelihood ratio.
_FORMER_RISE = 4
_FORMER_EVIDENCE = 30


def date_of_shift(shift: FeaturesShifted) -> date:
    """Return the day from which a warning's share was different."""
    return date(1970, 1, 1) + timedelta(shift.since_day)


def with_warnings(
    moves: list[Move], shifts: Sequence[FeaturesShifted], book: Casebook, divisions: Divisions
) -> list[Move]:
    """Add a move for each warning. It is merged with one of the same feature, group and time."""
    warned = []
    for shift in sorted(shifts, key=lambda shift: shift.model_dump_json()):
        day = (date_of_shift(shift) - book.first_day).days
        cell = _cell_of(shift, divisions)
        told = Move(cell, max(day, 0), shift.share_before, shift.share_after, is_sure=True)
        same = [move for move in moves if _are_one(move, told)]
        if not same and cell.by is None:
            # A warning speaks of everyone where a group is too small for it. The results may place it.
            placed = [move for move in moves if _are_one(move, told, in_any_group=True)]
            same = placed if len(placed) == 1 else []
        moves = [move for move in moves if move not in same]
        # The results say more exactly than a warning's daily summaries which values have become commoner.
        best = same[0] if same else told
        scores = step_in_scores(book, divisions.members(best.cell).among, told.day)
        warned.append(replace(best, day=told.day, is_sure=True, scores=scores, warning=shift))
    return [*warned, *moves]


def day_of_former_shift(cells: Sequence[PatientCell], book: Casebook, divisions: Divisions) -> int | None:
    """Find the day on which the first of some features' cells that did so became far commoner.

    A warning expires after some weeks. Its patients would then seem to have been there all along.
    """
    for cell in cells:
        if cell.feature is None or book.days < 2:
            continue
        members = divisions.members(cell)
        inside = book.by_day(members.inside).cumsum()
        among = book.by_day(members.among).cumsum()
        before = (inside[:-1], among[:-1])
        after = (inside[-1] - inside[:-1], among[-1] - among[:-1])
        evidence = _log_likelihood(*before) + _log_likelihood(*after) - _log_likelihood(inside, among)[-1]
        last = int(evidence.argmax())
        has_risen = after[0][last] * among[last] >= _FORMER_RISE * inside[last] * after[1][last]
        if has_risen and evidence[last] >= _FORMER_EVIDENCE:
            return last + 1
    return None


def _log_likelihood(inside: Floats, among: Floats) -> Floats:
    """Return the binomial log likelihood of counts at their own shares."""
    outside = among - inside
    value: Floats = xlogy(inside, inside) + xlogy(outside, outside) - xlogy(among, among)
    return value


def _are_one(found: Move, told: Move, *, in_any_group: bool = False) -> bool:
    is_same = (
        found.cell.feature == told.cell.feature if in_any_group else found.cell.subject == told.cell.subject
    )
    return is_same and abs(found.day - told.day) <= SAME_TIME


def _cell_of(shift: FeaturesShifted, divisions: Divisions) -> PatientCell:
    """Make a warning's cell, with its group spelled as the results spell it."""
    value = BLANK
    if isinstance(shift.value, str):
        value = category_cell(shift.value)
    elif shift.value is not None:
        value = int(number_cells([shift.value])[0])
    cell = PatientCell(shift.what, match_key(shift.feature), value, shift.by, shift.group)
    wanted = [match_key(name or "") for name in (shift.by, shift.group)]
    for grouping in divisions.groupings:
        for name in grouping.names:
            if [match_key(grouping.by), match_key(name)] == wanted:
                return replace(cell, by=grouping.by, group=name)
    return cell
