"""One monitor's review: its figures by period, version and group."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta, tzinfo
from itertools import product
from typing import Any

import numpy as np

from calwatch.config import MonitorConfig
from calwatch.events.review import BreakInResults, Every, MonitorReview, ReviewRow
from calwatch.events.times import FIRST_YEAR, LAST_YEAR, LONG_AGO, NEVER
from calwatch.results import KeptResults
from calwatch.results.table import Interruption
from calwatch.review.fairness import compare_groups
from calwatch.review.figures import Figures
from calwatch.review.groups import SUBGROUP, Grouping
from calwatch.review.periods import day_of, period_name, start_of
from calwatch.review.proof.challengers.comparing import Batch, compare_challengers
from calwatch.review.proof.hold_out.comparing import review_hold_out
from calwatch.review.tallies import Mask, Places, Tally, crossed
from calwatch.review.thresholds import threshold_table

# Groupings are summed in one pass for as long as they make no more cells than this together.
_MOST_CELLS = 6_000
_ALL = -1

_Key = tuple[int, int, int, int]
"""The numbers of a row's period, version, grouping and group, each of which may be `_ALL`."""


def review_monitor(
    kept: KeptResults,
    monitor: MonitorConfig,
    zone: tzinfo,
    min_cell: int,
    every: Every = "quarter",
    first_day: date | None = None,
    last_day: date | None = None,
) -> MonitorReview:
    """Review the episodes that opened from `first_day` through `last_day`, in the time zone `zone`.

    Rows come in order of period, version and group, each with all before the single ones.
    """
    figures = Figures(kept, monitor, zone, min_cell)
    start = start_of(first_day, zone) if first_day else LONG_AGO
    end = start_of(last_day + timedelta(1), zone) if last_day and last_day < date.max else NEVER
    is_wanted = (kept.rows.opened >= start) & (kept.rows.opened < end)
    rows: dict[_Key, dict[str, Any]] = {}
    batches = []
    tallied: list[Batch] = []
    for keys, tally in _tallies(figures, every, is_wanted):
        found = figures.of_sets(tally)
        for key, fields in zip(keys, found.fields, strict=True):
            fields.update(_names(key, figures, every))
            # A subgroup that the configuration names is listed even if nobody is in it.
            if fields["episodes"] or (key[:2] == (_ALL, _ALL) and fields["by"] in (None, SUBGROUP)):
                rows[key] = fields
        batches.append(found)
        if monitor.challengers:
            tallied.append((tally, found.fields))
    compare_groups(batches)
    compare_challengers(figures.population, tallied, zone, min_cell)
    last_partial_day = _day(kept.whole_from - 1, zone)
    return MonitorReview(
        name=monitor.name,
        model=monitor.model,
        whole_from=last_partial_day + timedelta(1) if last_partial_day else None,
        breaks=[_break(gap, zone) for gap in kept.interruptions if gap.through >= start and gap.after < end],
        rows=[ReviewRow(**rows[key]) for key in sorted(rows)],
        thresholds=threshold_table(figures, is_wanted),
        hold_out=review_hold_out(figures.population, is_wanted, zone, min_cell),
    )


def _day(time: int, zone: tzinfo) -> date | None:
    """Return the day of a time, or None if it stands for long ago or for never."""
    is_real = start_of(date(FIRST_YEAR, 1, 1), zone) <= time < start_of(date(LAST_YEAR + 1, 1, 1), zone)
    return day_of(time, zone) if is_real else None


def _break(interruption: Interruption, zone: tzinfo) -> BreakInResults:
    return BreakInResults(
        cause=interruption.cause,
        first_day=_day(interruption.after, zone),
        last_day=_day(interruption.through, zone),
        misses_episodes=interruption.through > interruption.after,
        changed=list(interruption.changed),
    )


def _tallies(figures: Figures, every: Every, is_wanted: Mask) -> Iterator[tuple[list[_Key], Tally]]:
    """Lay out the review's rows as sets of episodes, in as few tallies as will hold them."""
    months = figures.population.months
    taken = None if is_wanted.all() else np.flatnonzero(is_wanted)

    def picked(places: Places) -> Places:
        return places if taken is None else places[taken]

    periods = months.periods(every)
    first_period = periods[0] if len(periods) else 0
    period = picked((periods - first_period)[months.places])
    version = picked(figures.versions.places)
    slice_of, slices = crossed([period, version])
    for batch in _batches(figures.groupings, len(slices)):
        groups = {number: picked(figures.groupings[number].places) for number in batch if number != _ALL}
        cell, examples = crossed([slice_of, *groups.values()])
        every_cell = np.full(len(examples), _ALL)
        period_choices = [every_cell, period[examples] + first_period]
        version_choices = [every_cell, version[examples]] if figures.versions.has_names else [every_cell]

        sets: dict[_Key, int] = {}
        families = []
        for number in batch:
            group = every_cell if number == _ALL else groups[number][examples]
            group_count = 0 if number == _ALL else len(figures.groupings[number].names)
            if number == _ALL or figures.groupings[number].by == SUBGROUP:
                sets[_ALL, _ALL, number, _ALL if number == _ALL else 0] = len(sets)
            for in_period, in_version in product(period_choices, version_choices):
                keys = zip(
                    in_period.tolist(),
                    in_version.tolist(),
                    [number] * len(group),
                    group.tolist(),
                    strict=True,
                )
                family = [sets.setdefault(key, len(sets)) if key[3] < group_count else -1 for key in keys]
                families.append(np.array(family, np.intp))
        if sets:
            yield list(sets), Tally(cell, families, len(sets), taken)


def _batches(groupings: Sequence[Grouping], slices: int) -> list[list[int]]:
    """Share out the groupings' numbers, given how many pairs of period and version there are."""
    batches = [[_ALL]]
    cells = slices
    for number, grouping in enumerate(groupings):
        width = max(len(grouping.names), 2)
        if cells * width > _MOST_CELLS and batches[-1] != [_ALL]:
            batches.append([])
            cells = slices
        batches[-1].append(number)
        cells *= width
    return batches


def _names(key: _Key, figures: Figures, every: Every) -> dict[str, str | None]:
    """Return the fields that say which episodes a row is about."""
    period, version, grouping, group = key
    return {
        "period": None if period == _ALL else period_name(period, every),
        "version": None if version == _ALL else figures.versions.names[version],
        "by": None if grouping == _ALL else figures.groupings[grouping].by,
        "group": None if grouping == _ALL else figures.groupings[grouping].names[group],
    }
