"""How often a review marks a gap between groups, when there is none and when there is one.

Each ward has 12,000 stays in a year, unless its name says otherwise, in eight groups of 4% to 30% of them.
Clinicians trust the alerts eight times as much for one group as for another, and for all of them four times
as much in the last quarter as in the first. A review is by quarter, and marks a gap if any measure of any of
its rows is marked. The raw figures are those of the same review of the same events, less the treatments,
and come from one run in five.

The real gap is in a group with 15% of the stays, whose odds the model puts too low. The review was mended
on other seeds of these wards, except for those marked as untuned.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calwatch.events.review import MonitorReview
from calwatch.simulation.estimates import Estimate, share
from calwatch.studies.figures import ALPHA_LINE, plot_bars
from calwatch.studies.reviews import RESCORED, SCORED_ONCE, PatientGroup, ReviewedWard
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHARES = (0.3, 0.2, 0.15, 0.1, 0.09, 0.07, 0.05, 0.04)
_TRUSTS = (0.125, 1, 0.5, 0.875, 0.25, 0.75, 0.375, 0.625)
_GROUPS = tuple(map(PatientGroup, "abcdefgh", _SHARES, _TRUSTS))
_LARGEST_TRUSTED_MOST = tuple(map(PatientGroup, "abcdefgh", _SHARES, sorted(_TRUSTS, reverse=True)))


def _scored_too_low(odds_ratio: float) -> tuple[PatientGroup, ...]:
    """Return the eight groups, with the model's odds for the third multiplied by `odds_ratio`."""
    return (*_GROUPS[:2], _GROUPS[2]._replace(offset=np.log(odds_ratio)), *_GROUPS[3:])


def _under_both(follow_up: str, ward: ReviewedWard) -> dict[str, ReviewedWard]:
    """Return the wards that are tried under each kind of follow-up."""
    base = replace(ward, stays=12_000, groups=_GROUPS)
    wards = {
        "no gap": base,
        "no gap, 48,000 stays": replace(base, stays=48_000),
        "no gap, four stays for each patient": base.with_ward(stays_each=4, frailty_harm=1),
        "one group's odds are scored at 0.8 times": replace(base, groups=_scored_too_low(0.8)),
        "untuned: no gap, the largest group is treated most": replace(base, groups=_LARGEST_TRUSTED_MOST),
        "untuned: no gap, 3,000 stays": replace(base, stays=3000),
        "untuned: no gap, ten stays for each patient": base.with_ward(stays_each=10, frailty_harm=0.5),
        "untuned: one group's odds are scored at 0.5 times": replace(base, groups=_scored_too_low(0.5)),
    }
    return {f"{follow_up}, {name}": ward for name, ward in wards.items()}


CELLS = {**_under_both("Fixed", SCORED_ONCE), **_under_both("Continuous", RESCORED)}


class Marks(NamedTuple):
    """Which groups one review marked."""

    is_false: bool
    """Whether it marked a group that has no real gap."""
    is_found: bool
    """Whether it marked the group that has one."""
    is_found_in_sensitivity: bool


Result = dict[str, tuple[Marks, Marks | None]]
"""For each ward, the marks of the corrected review, and of the raw one if the run made that too."""


def _marks(review: MonitorReview, cell: ReviewedWard) -> Marks:
    wronged = {group.name for group in cell.groups if group.offset}
    marked = [row for row in review.rows if row.gaps]
    return Marks(
        is_false=any(row.group not in wronged for row in marked),
        is_found=any(row.group in wronged for row in marked),
        is_found_in_sensitivity=any(row.group in wronged and "sensitivity" in row.gaps for row in marked),
    )


def run(rng: np.random.Generator, *, with_raw: bool = False) -> Result:
    result: Result = {}
    for cell_rng, (name, cell) in zip(rng.spawn(len(CELLS)), CELLS.items(), strict=True):
        year = cell.draw(cell_rng)
        raw = _marks(cell.review(year.without_treatments()), cell) if with_raw else None
        result[name] = (_marks(cell.review(year), cell), raw)
    return result


def _false_marks(results: list[Result], name: str) -> dict[str, Estimate]:
    """Return the shares of a ward's corrected and raw reviews that marked a gap which is not there."""
    corrected, raw = zip(*(result[name] for result in results), strict=True)
    return {
        "marks a false gap": share([marks.is_false for marks in corrected]),
        "raw figures do": share([marks.is_false for marks in raw if marks]),
    }


def table(results: list[Result]) -> list[Row]:
    rows: list[Row] = []
    for name, cell in CELLS.items():
        shares = _false_marks(results, name)
        if any(group.offset for group in cell.groups):
            corrected = [result[name][0] for result in results]
            shares["marks the real gap"] = share([marks.is_found for marks in corrected])
            shares["in sensitivity"] = share([marks.is_found_in_sensitivity for marks in corrected])
        rows.append({"ward": name, **shares})
    return rows


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(8.5, 5.5)
    axes = figure.add_subplot(xlabel="Share of reviews that mark a gap which is not there")
    wards = [_false_marks(results, name) for name in CELLS]
    plot_bars(axes, list(CELLS), {label: [ward[label].value for ward in wards] for label in wards[0]}, 0.4)
    axes.axvline(0.1, **ALPHA_LINE)


STUDY = Study(
    "Does the review mark only real gaps between groups?",
    100,
    run,
    table,
    draw,
    full_run=partial(run, with_raw=True),
)
