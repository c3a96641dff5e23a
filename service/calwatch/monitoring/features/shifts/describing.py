"""Reduces a cluster of shifts to the few figures of its warning."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from scipy.special import ndtr

from calwatch.events.features import FeatureTable
from calwatch.events.features.cells import BLANK, as_numbers, number_cells
from calwatch.events.features.table import UNSPELLED
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.monitoring.features.blocks import EVERYONE
from calwatch.monitoring.features.scales import buckets_of, number_at
from calwatch.monitoring.features.shifts.courses import FeatureShift
from calwatch.monitoring.features.shifts.locating import Cluster, first_days
from calwatch.monitoring.features.shifts.series import BLANKS, LEVEL, DailyFeatures, DailyTally, PlaceDays

# The scores moved if their mean log odds did by so many standard deviations and so many standard errors.
_MOVE_OF_SCORES = 0.15
_Z_OF_SCORES = 3
# They are unmoved if a move of so many standard deviations is ruled out. That is what `scores_shifted` minds.
_MOVE_RULED_OUT = 0.3
_CELLS_IN_A_DOUBLING = 2**23


def describe(
    cluster: Cluster,
    daily: DailyFeatures,
    place: PlaceDays,
    first_day: int,
    spellings: Mapping[int, str],
    min_cell: int,
) -> FeaturesShifted:
    """Make a cluster's warning. `place` has the days of its place, and `first_day` is the number of row 0."""
    shift, *others = cluster.told
    days = _clearest_days(shift, place, min_cell)
    if shift.measure == BLANKS:
        blanks = place.tally(shift.feature, BLANKS)
        figures = {"share_before": blanks.over(shift.reference).mean, "share_after": blanks.over(days).mean}
    elif shift.measure >= LEVEL:
        figures = _figures_of_level(shift, place, days)
    else:
        figures = _figures_of_value(shift, daily, place, days, spellings)
    if shift.place != EVERYONE:
        by = daily.divisions[shift.place[0]]
        figures |= {"by": by, "group": daily.label(shift.place, range(shift.start, days.stop))}
    alike = sorted({other.feature for other in others} - {shift.feature})
    return FeaturesShifted(
        feature=daily.names[daily.keys[shift.feature]],
        what=shift.sign,
        since_day=first_day + shift.start,
        alike=[daily.names[daily.keys[feature]] for feature in alike],
        scores=_what_scores_did(shift, place, days),
        **figures,
    )


def _clearest_days(shift: FeatureShift, place: PlaceDays, min_cell: int) -> slice:
    """Choose the days whose figures are told.

    The first may be only partly shifted, and is left out if the others have as many values as showed the
    shift. Earlier days are added if there would be too few patients.
    """
    days = first_days(shift)
    numbers = place.tally(shift.feature, shift.measure).number
    if numbers[days.start + 1 : days.stop].sum() >= numbers[days.start : shift.noticed + 1].sum():
        days = slice(days.start + 1, days.stop)
    while days.start and (
        place.distinct_patients(days) * numbers[days].sum() < min_cell * max(place.patients[days].sum(), 1)
    ):
        days = slice(days.start - 1, days.stop)
    return days


def _figures_of_level(shift: FeatureShift, place: PlaceDays, days: slice) -> dict[str, Any]:
    """The history holds no quantiles, so the shares beyond the middle are those of normal levels."""
    daily = place.tally(shift.feature, shift.measure)
    sides = daily.over(shift.reference), daily.over(days)
    middle = (sides[0].mean + sides[1].mean) / 2
    direction = 1 if shift.sign == "high" else -1
    beyond = [ndtr(direction * (side.mean - middle) / np.sqrt(side.variance + 1)) for side in sides]
    return {
        "value": number_at(middle),
        "typical_before": number_at(sides[0].mean),
        "typical_after": number_at(sides[1].mean),
        "share_before": float(beyond[0] * sides[0].number / place.patients[shift.reference].sum()),
        "share_after": float(beyond[1] * sides[1].number / place.patients[days].sum()),
    }


def _figures_of_value(
    shift: FeatureShift, daily: DailyFeatures, place: PlaceDays, days: slice, spellings: Mapping[int, str]
) -> dict[str, Any]:
    """Find which value has filled a bucket, from the sum of its cells less those that it usually has."""
    span = range(int(shift.reference.argmax()), min(days.stop, len(shift.reference)))
    counts = place.tally(shift.feature, shift.measure)
    sums = np.zeros(len(shift.reference))
    sums[span.start : span.stop] = daily.cell_sums(shift.place, shift.feature, shift.measure, span)
    cells = DailyTally(counts.total, sums, sums)
    before = cells.over(shift.reference)
    after = cells.over(days)
    # The values that the bucket usually has keep their odds against those of the other buckets.
    usual_share = min(counts.over(shift.reference).mean, 0.99)
    usual_count = (counts.over(days).number - after.number) * usual_share / (1 - usual_share)
    estimate = (after.total - usual_count * before.mean) / max(after.number - usual_count, 1)
    # How many of the usual values came is known only as well as a Poisson count is.
    doubt = np.sqrt(usual_count) * (abs(estimate - before.mean) + _CELLS_IN_A_DOUBLING / 2)
    doubt *= 3 / max(after.number - usual_count, 1)
    cell = _lone_cell(shift.measure, cells, days)
    if cell is None:
        cell = _cell_near(shift.measure, estimate, doubt, spellings)
    share_before = before.number / place.patients[shift.reference].sum()
    share_after = after.number / place.patients[days].sum()
    if cell is not None and before.mean != cell and (cell > BLANK or before.mean == round(before.mean)):
        # The bucket's earlier values were others, so this one is what has come on top of them.
        share_after -= usual_count / place.patients[days].sum()
        share_before = 0
    value = None if cell is None else FeatureTable((), np.empty((0, 0), np.uint32), spellings).value_of(cell)
    return {
        "value": None if value == UNSPELLED else value,
        "share_before": share_before,
        "share_after": share_after,
    }


def _lone_cell(bucket: int, cells: DailyTally, days: slice) -> int | None:
    """Find the cell that fills a bucket from the days when it holds no other, and so has it for its mean."""
    is_shared = cells.number[days] > 1
    means = cells.total[days][is_shared] / cells.number[days][is_shared]
    whole = means[means == means.round()].clip(0, 2**32 - 1).astype(np.uint32)
    is_a_cell = np.isnan(as_numbers(whole)) | (number_cells(as_numbers(whole)) == whole)
    exact, votes = np.unique(whole[is_a_cell & (buckets_of(whole) == bucket)], return_counts=True)
    return int(exact[votes.argmax()]) if len(exact) and (votes.max() > 1 or len(means) <= 2) else None


def _cell_near(bucket: int, estimate: float, doubt: float, spellings: Mapping[int, str]) -> int | None:
    """Find a known category of a bucket, or the roundest number, within `doubt` of an estimated cell."""
    if bucket == 0 and abs(estimate) <= doubt:
        return 0
    number = float(as_numbers(np.array([np.clip(estimate, 0, 2**32 - 1)]).astype(np.uint32))[0])
    if np.isfinite(number):
        # A value that is filled in is most often a round one.
        steps = 10.0 ** (np.floor(np.log10(abs(number) or 1)) - np.arange(3))
        guesses = number_cells([(round(number / step) + off) * step for step in steps for off in (0, -1, 1)])
    else:
        guesses = np.array(sorted(spellings, key=lambda cell: (abs(cell - estimate), cell)), np.uint32)
    matches = guesses[(buckets_of(guesses) == bucket) & (np.abs(guesses - estimate) <= doubt)]
    if not np.isfinite(number) and len(matches) > 1:
        # Categories have no order, so one that is about as near may as well be the one.
        nearest, next_nearest = np.abs(matches[:2] - estimate)
        if next_nearest - nearest < doubt / 3:
            return None
    return int(matches[0]) if len(matches) else None


def _what_scores_did(
    shift: FeatureShift, place: PlaceDays, days: slice
) -> Literal["rose", "fell", "unmoved", "unknown"]:
    """Compare the scores of a shift's place with those of the same weekdays before it."""
    scores = place.scores
    after = scores.over(days)
    before = scores.over(shift.reference)
    move = (after.mean - scores.expected(days, shift.reference)) / np.sqrt(before.variance + 1)
    earlier = slice(int(shift.reference.argmax()), shift.start)
    error = np.sqrt(1 / max(place.distinct_patients(days), 1) + 1 / max(place.distinct_patients(earlier), 1))
    if abs(move) >= max(_MOVE_OF_SCORES, _Z_OF_SCORES * error):
        return "rose" if move > 0 else "fell"
    return "unmoved" if abs(move) + 2 * error < _MOVE_RULED_OUT else "unknown"
