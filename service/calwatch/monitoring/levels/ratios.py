"""Observed against predicted, and whether the gap matters and is beyond chance."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc

from calwatch.config import MonitorConfig
from calwatch.events.assessment import Level, Levels
from calwatch.events.times import LONG_AGO, NEVER, from_micros
from calwatch.monitoring.levels.cohort import Cohort

Z95 = 1.96
_MARGIN, _CHANCE, _GROUPS_AT_THAT_CHANCE = 1.25, 0.002, 8
_REST_IS_RIGHT = 0.1
# What a treatment hides after a later score is known only roughly. The first number is what it took to cover
# the truth on simulated wards. Where the doubt passes the second share of the rest, no honest level exists.
_DOUBT, _MOST_DOUBT = 1.5, 0.65


class _Sums(NamedTuple):
    observed: float
    predicted: float
    doubt: float
    """How far `predicted` may be out either way, because patients were treated under later scores."""
    dispersion: float
    """The variance of `observed` over that of a Poisson count."""

    @classmethod
    def of(cls, rows: Cohort) -> "_Sums":
        each = rows.predicted
        predicted, squares = float(each.sum()), float(each @ np.where(rows.hidden > 0, each, -each))
        # A label is no chance, so it says nothing of the variance.
        squares *= bool((rows.risk % 1).any())
        doubt = _DOUBT * float((rows.last != rows.risk) @ (rows.last * rows.hidden * (1 - rows.hidden)))
        return cls(float(rows.outcome.sum()), predicted, doubt, max(1 + squares / max(predicted, 1e-9), 0.05))

    @property
    def is_honest(self) -> bool:
        return self.predicted * _MOST_DOUBT > self.doubt


def level_of(rows: Cohort, min_cell: int) -> Level | None:
    """With a score interval, widened by the doubt."""
    totals, episodes = _Sums.of(rows), int(rows.is_seen.sum())
    if episodes < min_cell or not totals.is_honest:
        return None
    pull = totals.dispersion * Z95**2
    half = math.sqrt(pull * (totals.observed + pull / 4))
    return Level(
        start=from_micros(rows.opened[0]),
        end=from_micros(rows.opened[-1]),
        episodes=episodes,
        observed=round(totals.observed),
        predicted=max(round(totals.predicted, 3), 0.001),
        low=round(max(totals.observed + pull / 2 - half, 0) / (totals.predicted + totals.doubt), 3),
        high=round((totals.observed + pull / 2 + half) / (totals.predicted - totals.doubt), 3),
    )


def doubt_of(rows: Cohort) -> float:
    """As a share of the predicted outcomes."""
    totals = _Sums.of(rows)
    return totals.doubt / totals.predicted if totals.predicted > 0 else math.inf


def is_hidden_by_treatment(rows: Cohort) -> bool:
    return bool(rows.outcome.any()) and not _Sums.of(rows).is_honest


def levels_of(
    cohort: Cohort, config: MonitorConfig, split: int, min_cell: int, *, changed: bool
) -> list[Levels]:
    """For all patients and each subgroup. If the model `changed` at `split`, it is judged from there."""
    since, found = cohort.between(split, NEVER), []
    for column in (None, *range(len(config.subgroups))):
        own = cohort.within(column)
        before, after, whole = (
            level_of(rows, min_cell) for rows in (own.between(LONG_AGO, split), since.within(column), own)
        )
        off: Literal["after", "whole"] | None = None
        # A subgroup that has always been wrong is named even after a change.
        if whole and (column is not None or not changed) and _is_off(cohort, column, config):
            off = "whole"
        elif after and changed and _is_off(since, column, config):
            off = "after"
        name = None if column is None else config.subgroups[column].name
        found.append(Levels(subgroup=name, before=before, after=after, whole=whole, off=off))
    return found


def _is_off(rows: Cohort, subgroup: int | None, config: MonitorConfig) -> bool:
    """A subgroup is off only in a way that the rest do not share."""
    if subgroup is None:
        return bool(_side(rows, config, 1, _CHANCE))
    own, chance = rows.within(subgroup), _CHANCE * min(1, _GROUPS_AT_THAT_CHANCE / len(config.subgroups))
    if not (side := _side(own, config, 1, chance)):
        return False
    rest = _Sums.of(rows[~rows.subgroups[:, subgroup]])
    usual = rest.observed / rest.predicted if rest.is_honest and rest.observed else 1
    return (usual - 1) * side < _REST_IS_RIGHT or _side(own, config, usual, chance) == side


def _side(rows: Cohort, config: MonitorConfig, usual: float, chance: float) -> int:
    """1 if the outcomes are surely and materially above `usual` times those predicted, -1 if below, or 0."""
    totals, margin = _Sums.of(rows), max(_MARGIN, config.chart.tolerance)
    fewest = most = totals.observed
    lowest, expected, highest = (usual * (totals.predicted + side * totals.doubt) for side in (-1, 0, 1))
    if config.assumption == "constant_selection_bias":
        # The untreated need not match, so it must hold whatever the treated would have had (Manski, 1990).
        most += float(rows.hidden.sum())
        lowest = expected = highest = usual * float(rows.risk.sum())
    scale, direction = totals.dispersion, config.chart.direction
    if fewest >= margin * expected and gammainc(fewest / scale, highest / scale) < chance:
        return int(direction != "over_prediction")
    if most <= expected / margin and gammaincc(most / scale + 1, lowest / scale) < chance:
        return -int(direction != "under_prediction")
    return 0
