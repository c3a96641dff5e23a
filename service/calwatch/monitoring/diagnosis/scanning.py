"""The scan of every cell for extra cases, and how the chance of naming one by luck is shared out."""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from calwatch.charts.sample import Floats
from calwatch.monitoring.diagnosis.cells import PatientCell
from calwatch.monitoring.diagnosis.census import CellCensus
from calwatch.monitoring.diagnosis.contrasts import NOTHING_TO_GO_BY, Counted, chance_of_highest, contrast
from calwatch.monitoring.diagnosis.moves import Move


class Tier(Enum):
    """A kind of cell, with its claim on the luck. Few and simple cells get most, and so pass soonest."""

    surely_moved = 0.3
    perhaps_moved = 0.15
    group = 0.6
    feature = 0.14
    feature_in_group = 0.04


WANDER = 0.07
"""The standard deviation by which a cell's log level moves against the others' when nothing is the matter."""
WANDER_OVER_ALL = 0.04
"""The same for its level over all the results, in which ups and downs partly cancel."""
UPWARD_OVER_ALL = 0.7
"""The share of the luck that goes to too many cases where no change says which way to look."""

# The supposed day of the change is only an estimate, so a cell is also tested over these multiples of the
# time since. That day itself keeps this share of the cell's luck.
_OTHER_SPANS = (0.5, 2, 4)
_FOR_THE_SUPPOSED_DAY = 0.6
_MOST_OF_A_TIER = 12
# The noise is taken to be that of independent episodes, with the weight of this many stretches.
_PRIOR_STRETCHES = 20
_WILD = 12


@dataclass(frozen=True)
class Suspect:
    """A cell that has moved, or has passed the scan, and the day from which it is judged."""

    cell: PatientCell
    day: int
    tier: Tier
    luck: float
    """Its share of the chance of naming anything by luck, for both directions together."""
    noise: float
    """The variance of its cases over that of independent episodes."""
    move: Move | None = None


def start_days(edges: NDArray[np.intp], days: int, since_day: int) -> list[int]:
    """Choose the edges from which cells are tested. A `since_day` of 0 asks for all the time as one."""
    if not since_day:
        return [0]
    spans = np.log(days - edges[1:])
    nearest = [np.abs(spans - np.log(multiple * (days - since_day))).argmin() for multiple in _OTHER_SPANS]
    others = edges[1:][nearest]
    return sorted({since_day, *others[others >= since_day / 3].tolist()})


def one_sided(luck: float | Floats, z: float | Floats, upward: float) -> Floats:
    """Return the part of some luck that is spent in the direction of `z`."""
    return luck * np.where(np.greater(z, 0), upward, 1 - upward)


def find_suspects(
    census: CellCensus, moves: list[Move], starts: list[int], since_day: int, luck: float, upward: float
) -> list[Suspect]:
    """Return every move, and the cells that pass the scan, by a weighted Bonferroni rule.

    `upward` is the share of the luck that is spent on too many cases, and not on too few. The shares rest on
    the features and on everybody's cases together, so they are fair to a test of cells against each other.
    """
    tiers = [_tier_of(cell) for cell in census.cells]
    places = {tier: np.flatnonzero([found is tier for found in tiers]) for tier in Tier}
    move_tiers = [Tier.surely_moved if move.is_sure else Tier.perhaps_moved for move in moves]
    sizes = {tier: len(places[tier]) + move_tiers.count(tier) for tier in Tier}
    claims = sum(tier.value for tier in Tier if sizes[tier])
    shares = {tier: luck * tier.value / claims / sizes[tier] for tier in Tier if sizes[tier]}

    quiet = int(census.edges.searchsorted(starts[0])) or len(census.edges)
    feature_noise = _noise(census, places[Tier.feature], quiet)
    group_noise = max(feature_noise, _noise(census, places[Tier.group], quiet))
    suspects = [
        Suspect(move.cell, move.day, tier, shares[tier], group_noise if move.cell.by else feature_noise, move)
        for move, tier in zip(moves, move_tiers, strict=True)
    ]
    for tier, rows in places.items():
        if not len(rows):
            continue
        noise = feature_noise if tier is Tier.feature else group_noise
        chances, z, days = _scan(census, rows, starts, since_day, noise)
        passed = np.flatnonzero(chances <= one_sided(shares[tier], z, upward))
        best: dict[str | PatientCell, Suspect] = {}
        for place in passed[np.argsort(-np.abs(z[passed]).round(6), kind="stable")].tolist():
            cell = census.cells[rows[place]]
            best.setdefault(cell.feature or cell, Suspect(cell, days[place], tier, shares[tier], noise))
        suspects += list(best.values())[:_MOST_OF_A_TIER]
    return suspects


def _tier_of(cell: PatientCell) -> Tier:
    if cell.feature is None:
        return Tier.group
    return Tier.feature_in_group if cell.by else Tier.feature


def _scan(
    census: CellCensus, rows: NDArray[np.intp], starts: list[int], since_day: int, noise: float
) -> tuple[Floats, Floats, list[int]]:
    """Test some cells from each start. Returns each one's one-sided chance, and its best z and start."""
    is_after = (census.edges[:, None] >= np.array(starts)).astype(np.float64)

    def sides(is_wanted: Floats) -> tuple[Counted, Counted]:
        cell = Counted(census.cases[rows] @ is_wanted, census.expected[rows] @ is_wanted)
        everybody = census.all_cases @ is_wanted
        return cell, Counted(everybody - cell.cases, (everybody - cell.expected).clip(0))

    cell, rest = sides(is_after)
    before = sides(1 - is_after) if since_day else (NOTHING_TO_GO_BY, NOTHING_TO_GO_BY)
    steadiness = (census.variance[rows].sum(axis=1) + 1) / (census.expected[rows].sum(axis=1) + 1)
    z = contrast(cell, rest, *before, noise * steadiness[:, None], WANDER if since_day else WANDER_OVER_ALL)
    supposed = starts.index(since_day)
    if len(starts) == 1:
        return ndtr(-np.abs(z[:, 0])), z[:, 0], [since_day] * len(rows)

    best = np.abs(z).round(6).argmax(axis=1)
    highest = z[np.arange(len(rows)), best]
    # The scores from two starts are correlated as a Brownian bridge is at those two points.
    odds = (cell.expected + 1e-9) / (before[0].expected + 1e-9)
    on_any_day = chance_of_highest(np.abs(highest), np.sqrt(odds[:, 1:] / odds[:, :-1]))
    on_any_day /= 1 - _FOR_THE_SUPPOSED_DAY
    on_the_day = ndtr(-z[:, supposed] * np.sign(highest)) / _FOR_THE_SUPPOSED_DAY
    days = np.where(on_the_day <= on_any_day, since_day, np.array(starts)[best])
    return np.minimum(on_the_day, on_any_day), highest, days.tolist()


def _noise(census: CellCensus, rows: NDArray[np.intp], stretches: int) -> float:
    """Measure how much more than by chance some cells' levels varied among the first so many stretches.

    Results do not say whose an episode is. This is how patients who come back are allowed for.
    """
    cases = census.cases[rows, :stretches]
    expected = census.expected[rows, :stretches]
    level = (cases.sum(axis=1, keepdims=True) + 0.5) / (expected.sum(axis=1, keepdims=True) + 0.5)
    outside = 1 - expected / census.all_cases[:stretches].clip(1)
    variance = level * census.variance[rows, :stretches] * outside
    is_telling = variance >= 1
    is_telling &= is_telling.sum(axis=1, keepdims=True) > 1
    # One wild stretch is a change of its own, and no measure of the noise.
    squares = float(((cases - level * expected)[is_telling] ** 2 / variance[is_telling]).clip(0, _WILD).sum())
    freedom = int(is_telling.sum() - is_telling.any(axis=1).sum())
    # Only what exceeds the sum's own standard deviation counts, or luck alone would blunt half of all tests.
    surplus = squares - freedom - math.sqrt(2 * freedom)
    return round(1 + max(surplus, 0) / (freedom + _PRIOR_STRETCHES), 6)
