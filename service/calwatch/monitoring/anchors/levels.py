"""Whether the last twelve months' level is wrong, and whether it has drifted from the first twelve's."""

import math
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

from scipy.special import ndtri

from calwatch.events.assessment import Drift, Level
from calwatch.monitoring.anchors.evidence import Allowance, Bar, LevelEvidence, Side
from calwatch.monitoring.anchors.looks import Look, Looks, Standing, standing
from calwatch.review.cohort import Cohort
from calwatch.review.ratios import level_of
from calwatch.review.tallies import Mask

# With more subgroups than this, the chance of a needless warning is shared out among them.
_GROUPS_AT_FULL_CHANCE = 8
# Other patients do not share a subgroup's error if their level is out by less than this in its direction.
_REST_IS_RIGHT = 0.1


@dataclass(frozen=True)
class LevelJudge:
    """Judges the level of all patients, or of the `members` of one of `group_count` subgroups."""

    allowance: Allowance
    cohort: Cohort
    members: Mask | None = None
    group_count: int = 1

    def side(self, stretch: Mask, evidence: LevelEvidence, bar: Bar) -> Side | None:
        """Say on which side a stretch's level is wrong. A subgroup's must be so in a way of its own."""
        if self.members is None:
            return self.allowance.watched_side(evidence, bar)
        if bar.is_to_begin and self.group_count > _GROUPS_AT_FULL_CHANCE:
            bar = Bar(-float(ndtri(bar.tail[0] * _GROUPS_AT_FULL_CHANCE / self.group_count)))
        side = self.allowance.watched_side(evidence, bar)
        rest = self.allowance.weigh(self.cohort.among(stretch & ~self.members)) if side else None
        if side is None or rest is None:
            return side
        if (rest.fewest.observed / rest.fewest.predicted - 1) * side < _REST_IS_RIGHT:
            return side
        # The subgroup and the rest have had the same seasons.
        alone = replace(evidence, ordinary_variance=0).side(bar, against=replace(rest, ordinary_variance=0))
        return side if alone == side else None


class _JudgedYear(NamedTuple):
    look: Look
    rows: Cohort
    evidence: LevelEvidence


def last_years_level(looks: Looks, judge: LevelJudge, group: Cohort, min_cell: int) -> Standing[Level, Side]:
    """Return a `group`'s level at the latest look that can judge it, and the side on which it is wrong."""

    def year_at(look: Look) -> _JudgedYear | None:
        rows = group.among(look.year)
        evidence = looks.allowance.weigh(rows)
        return _JudgedYear(look, rows, evidence) if evidence else None

    found = standing(
        ((year_at(look), look.bar) for look in looks.latest(looks.cohort.opened)),
        lambda year, bar: judge.side(year.look.year, year.evidence, bar),
    )
    level = found.figures and _level(looks, found.figures.look.year, found.figures.rows, min_cell)
    return Standing(level, found.fault) if level else Standing()


class _TwoYears(NamedTuple):
    first_rows: Mask
    first: LevelEvidence
    last_rows: Mask
    last: LevelEvidence


def drift_of(looks: Looks, min_cell: int) -> Drift | None:
    """Return all patients' levels in the first year and the last, if the one has drifted from the other."""

    def years_at(look: Look) -> _TwoYears | None:
        first_rows = looks.first_year(look)
        assert first_rows is not None
        first = looks.allowance.weigh(looks.cohort.among(first_rows))
        last = looks.allowance.weigh(looks.cohort.among(look.year))
        return _TwoYears(first_rows, first, look.year, last) if first and last else None

    def side(years: _TwoYears, bar: Bar) -> Side | None:
        is_a_fix = _distance_from_1(years.last) < _distance_from_1(years.first)
        return None if is_a_fix else looks.allowance.watched_side(years.last, bar, against=years.first)

    # A new version has a first year of its own, so the drift of the one before is not passed on to it.
    with_two_years = takewhile(
        lambda look: looks.first_year(look) is not None, looks.latest(looks.cohort.opened)
    )
    found = standing(((years_at(look), look.bar) for look in with_two_years), side)
    if found.figures is None or found.fault is None:
        return None
    first_year, last_year = (
        _level(looks, rows, looks.cohort.among(rows), min_cell)
        for rows in (found.figures.first_rows, found.figures.last_rows)
    )
    return Drift(first_year=first_year, last_year=last_year) if first_year and last_year else None


def _distance_from_1(evidence: LevelEvidence) -> float:
    return abs(math.log(max(evidence.fewest.observed, 0.5) / evidence.fewest.predicted))


def _level(looks: Looks, stretch: Mask, rows: Cohort, min_cell: int) -> Level | None:
    level = level_of(rows, min_cell)
    return level and level.model_copy(update={"versions": looks.versions.names_among(stretch)})
