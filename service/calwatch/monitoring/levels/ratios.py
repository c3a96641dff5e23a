"""Levels: observed outcomes against predicted ones, and whether the gap matters and is beyond chance."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc

from calwatch.config import MonitorConfig
from calwatch.events.assessment import Level, Levels
from calwatch.events.times import LONG_AGO, NEVER, from_micros
from calwatch.monitoring.levels.cohort import Cohort

Z95 = 1.96
"""A 95% interval reaches this many standard errors either way."""

# A level is off if it is out by this factor or more, and a sound model has less than this chance of that.
_MARGIN = 1.25
_CHANCE = 0.002
# With more subgroups than this, the chance is shared out among them.
_GROUPS_AT_THAT_CHANCE = 8
# Other patients do not share a subgroup's error if their level is out by less than this in its direction.
_REST_IS_RIGHT = 0.1
# What a treatment hides after a later score is known only roughly. This factor on the doubt is what it
# took to cover the truth on simulated wards.
_DOUBT = 1.5
# Where the doubt passes this share of the predicted outcomes, no honest level exists.
_MOST_DOUBT = 0.65
_LEAST_DISPERSION = 0.05


class _Sums(NamedTuple):
    """A cohort's observed and predicted outcomes, with how sure they are."""

    observed: float
    predicted: float
    doubt: float
    """How far `predicted` may be out either way, because patients were treated under later scores."""
    dispersion: float
    """The variance of `observed` over that of a Poisson count."""

    @classmethod
    def of(cls, rows: Cohort) -> "_Sums":
        by_episode = rows.predicted
        predicted = float(by_episode.sum())
        # An outcome that is seen in full varies less than a Poisson count, and a hidden one adds variance.
        # A label is no chance, so it says nothing of either.
        excess_variance = 0.0
        if (rows.risk % 1).any():
            excess_variance = float(by_episode @ np.where(rows.hidden > 0, by_episode, -by_episode))
        dispersion = max(1 + excess_variance / max(predicted, 1e-9), _LEAST_DISPERSION)
        is_rescored = rows.last != rows.risk
        doubt = _DOUBT * float(is_rescored @ (rows.last * rows.hidden * (1 - rows.hidden)))
        return cls(float(rows.outcome.sum()), predicted, doubt, dispersion)

    @property
    def is_honest(self) -> bool:
        """Whether the predicted outcomes are known well enough for a level to be given."""
        return self.predicted * _MOST_DOUBT > self.doubt


def level_of(rows: Cohort, min_cell: int) -> Level | None:
    """Return a cohort's level, with a 95% score interval that is widened by the doubt.

    It is None with fewer than `min_cell` episodes, or if treatment hides too much.
    """
    totals = _Sums.of(rows)
    episodes = int(rows.is_seen.sum())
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
    """Return how far the predicted outcomes may be out because of treatment, as a share of them."""
    totals = _Sums.of(rows)
    return totals.doubt / totals.predicted if totals.predicted > 0 else math.inf


def is_hidden_by_treatment(rows: Cohort) -> bool:
    """Say whether the cohort has outcomes, but treatment hides too much for it to have a level."""
    return bool(rows.outcome.any()) and not _Sums.of(rows).is_honest


def levels_of(
    cohort: Cohort, config: MonitorConfig, split: int, min_cell: int, *, changed: bool
) -> list[Levels]:
    """Return the levels of all patients and of each subgroup: before the time `split`, after it, and in all.

    Each says whether it is off. If the model `changed` at `split`, it is judged from there on.
    """
    since = cohort.between(split, NEVER)
    found = []
    for column in (None, *range(len(config.subgroups))):
        group = cohort.within(column)
        before = level_of(group.between(LONG_AGO, split), min_cell)
        after = level_of(since.within(column), min_cell)
        whole = level_of(group, min_cell)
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
    """Say whether all patients, or a subgroup, have a level that is surely and materially wrong.

    A subgroup is off only in a way that the other patients do not share.
    """
    if subgroup is None:
        return bool(_side(rows, config, 1, _CHANCE))
    group = rows.within(subgroup)
    chance = _CHANCE * min(1, _GROUPS_AT_THAT_CHANCE / len(config.subgroups))
    side = _side(group, config, 1, chance)
    if not side:
        return False
    rest = _Sums.of(rows[~rows.subgroups[:, subgroup]])
    usual = rest.observed / rest.predicted if rest.is_honest and rest.observed else 1
    return (usual - 1) * side < _REST_IS_RIGHT or _side(group, config, usual, chance) == side


def _side(rows: Cohort, config: MonitorConfig, usual: float, chance: float) -> int:
    """Return 1 if outcomes are surely and materially above `usual` times the predicted, -1 if below, or 0.

    Surely means with a p-value below `chance`. A side that the chart does not watch gives 0.
    """
    totals = _Sums.of(rows)
    margin = max(_MARGIN, config.chart.tolerance)
    fewest = most = totals.observed
    expected = usual * totals.predicted
    lowest = usual * (totals.predicted - totals.doubt)
    highest = usual * (totals.predicted + totals.doubt)
    if config.assumption == "constant_selection_bias":
        # The untreated need not match, so it must hold whatever the treated would have had (Manski, 1990).
        most += float(rows.hidden.sum())
        lowest = expected = highest = usual * float(rows.risk.sum())
    scale = totals.dispersion
    direction = config.chart.direction
    # The incomplete gamma functions are the two tails of a Poisson count, here scaled by its dispersion.
    if fewest >= margin * expected and gammainc(fewest / scale, highest / scale) < chance:
        return 0 if direction == "over_prediction" else 1
    if most <= expected / margin and gammaincc(most / scale + 1, lowest / scale) < chance:
        return 0 if direction == "under_prediction" else -1
    return 0
