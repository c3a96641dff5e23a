"""Whether the review's sensitivity, PPV and AUC are what they would be if nobody were treated.

Each ward has 8,000 stays of up to 48 hours in a year, unless its name says otherwise. Clinicians' trust in
the alerts grows fourfold, by a step each quarter, and treatment multiplies the hazard by 0.4. The events go
through the join and the review. The table judges the review's rows for the year and for its last quarter.

The truth is from 1.6 million other stays with no treatment. The raw figure counts every stay as it was
seen, treated or not. "Holds the truth" and "error" are over the runs that gave a figure. The review was
mended on other seeds of these wards, except for those marked as untuned.
"""

from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from calwatch.events.review import MeasureName, ReviewRow
from calwatch.simulation.alerted import THRESHOLD, AlertedWard
from calwatch.simulation.estimates import mean, share
from calwatch.simulation.stays import Stays
from calwatch.studies.figures import name_rows
from calwatch.studies.reviews import LAST_QUARTER, RESCORED, SCORED_ONCE, PatientGroup, ReviewedWard
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURES: tuple[MeasureName, ...] = ("sensitivity", "ppv", "auc")
PERIODS = {"year": None, "last quarter": LAST_QUARTER}
DRAWS_FOR_THE_TRUTH = 40
_STAYS_IN_A_DRAW = 40_000


def _under_both(follow_up: str, base: ReviewedWard, most_trust: float) -> dict[str, ReviewedWard]:
    """Return the wards that are tried under each kind of follow-up."""
    sites = (PatientGroup("keen", 0.4), PatientGroup("wary", 0.6, trust=0.25))
    by_frailty = base.with_ward(frailty_harm=0.7, frailty_heed=1.5)
    wards = {
        "trust grows": base,
        "the keener of two groups": replace(base, groups=sites),
        "a covariate decides treatment": replace(by_frailty, frailty="covariate"),
        "clinicians act from a higher score": base.with_ward(acts_from=0.21),
        "nearly all flags are treated": base.with_ward(trust=most_trust),
        "800 stays": replace(base, stays=800),
        "four stays for each patient": base.with_ward(stays_each=4, frailty_harm=1),
        "something unrecorded decides treatment": by_frailty,
        "untuned: trust rises with the score": base.with_ward(is_graded=True),
        "untuned: prompt doses from a lower score": base.with_ward(acts_from=0.11, dose_hours=(0, 0.25)),
        "untuned: a rare outcome and short stays": base.with_ward(level=-5.7, going_home=0.4),
        "untuned: a number in groups decides treatment": replace(by_frailty, frailty="group"),
    }
    return {f"{follow_up}, {name}": ward for name, ward in wards.items()}


CELLS = {
    **_under_both("Fixed", SCORED_ONCE, most_trust=0.97),
    "Fixed, up to 12 hours to the dose": replace(
        SCORED_ONCE.with_ward(dose_hours=(0, 12)), treatment_window="12h"
    ),
    "Fixed, a rescored model": replace(RESCORED, treatment_window="6h"),
    "Fixed, untuned: rescored, and any dose counts": replace(RESCORED, treatment_window="48h"),
    "Fixed, untuned: a fifth of doses come after the window": replace(
        SCORED_ONCE.with_ward(dose_hours=(0, 5)), treatment_window="4h"
    ),
    **_under_both("Continuous", RESCORED, most_trust=0.9),
    "Continuous, 6 to 12 hours to the dose": RESCORED.with_ward(dose_hours=(6, 12)),
    "Continuous, the dose is timed with its score": RESCORED.with_ward(dose_hours=(0, 0)),
    "Continuous, only the first alert is acted on": RESCORED.with_ward(first_alert_only=True, trust=0.7),
    "Continuous, untuned: scored once": replace(
        SCORED_ONCE.with_ward(dose_hours=(0, 4)), treatment_window=None
    ),
    "Continuous, untuned: 24,000 stays, noisy scores, slow doses": replace(
        RESCORED.with_ward(noise=1, dose_hours=(3, 9)), stays=24_000
    ),
}


class Judged(NamedTuple):
    """How one estimate of one review compares with the truth."""

    raw_error: float
    error: float = np.nan
    holds_truth: bool = False
    withheld: str | None = None
    """The reason that the review gave, if it gave no estimate."""


Result = dict[tuple[str, str, MeasureName], Judged]
"""By ward, period and measure."""


def counted(stays: Stays, among: NDArray[np.bool_]) -> dict[MeasureName, float]:
    """Count the measures among some stays with no correction, by the highest score before any onset."""
    highest = stays.highest_before_onset()[among]
    is_case = np.isfinite(stays.onset)[among]
    is_flagged = highest >= THRESHOLD
    mean_rank = rankdata(highest)[is_case].mean()
    return {
        "sensitivity": is_flagged[is_case].mean(),
        "ppv": is_case[is_flagged].mean(),
        "auc": (mean_rank - (is_case.sum() + 1) / 2) / (~is_case).sum(),
    }


@cache
def truth(untreated: AlertedWard) -> dict[MeasureName, float]:
    """Return the measures of a ward that treats nobody. It has a seed of its own, the same for every run."""
    rng = np.random.default_rng(0)
    everyone = np.ones(_STAYS_IN_A_DRAW, bool)
    draws = [counted(untreated.admit(rng, len(everyone))[0], everyone) for _ in range(DRAWS_FOR_THE_TRUTH)]
    return {measure: float(np.mean([draw[measure] for draw in draws])) for measure in MEASURES}


def run_cell(rng: np.random.Generator, name: str) -> Result:
    """Review one year of a ward, and judge the rows of its first group, or of everyone if it has no other."""
    cell = CELLS[name]
    year = cell.draw(rng)
    group = cell.groups[0].name if len(cell.groups) > 1 else None
    rows = {row.period: row for row in cell.review(year).rows if row.group == group}
    true = truth(cell.ward.untreated())
    result = {}
    for label, period in PERIODS.items():
        raw = counted(year.stays, (year.group == 0) & (year.in_last_quarter | (period is None)))
        for measure in MEASURES:
            result[name, label, measure] = _judged(rows[period], measure, raw[measure], true[measure])
    return result


def _judged(row: ReviewRow, measure: MeasureName, raw: float, true: float) -> Judged:
    """Compare a row's estimate with the truth. It raises `KeyError` if one is missing with no reason."""
    estimate = getattr(row, measure)
    if estimate is None:
        return Judged(raw - true, withheld=row.withheld[measure])
    return Judged(raw - true, estimate.value - true, estimate.low <= true <= estimate.high)


def run(rng: np.random.Generator) -> Result:
    result: Result = {}
    for cell_rng, name in zip(rng.spawn(len(CELLS)), CELLS, strict=True):
        result |= run_cell(cell_rng, name)
    return result


def table(results: list[Result]) -> list[Row]:
    rows: list[Row] = []
    for key in results[0]:
        runs = [result[key] for result in results]
        given = [judged for judged in runs if not judged.withheld]
        rows.append(
            {
                **dict(zip(("ward", "period", "measure"), key, strict=True)),
                "withheld": share([bool(judged.withheld) for judged in runs]),
                "holds the truth": share([judged.holds_truth for judged in given]),
                "error": mean([judged.error for judged in given]),
                "raw error": mean([judged.raw_error for judged in runs]),
                "reasons": ", ".join(sorted({judged.withheld for judged in runs if judged.withheld})),
            }
        )
    return rows


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(11, 8)
    panels = figure.subplots(1, len(MEASURES), sharey=True)
    for axes, measure in zip(panels, MEASURES, strict=True):
        runs = [[result[name, "last quarter", measure] for result in results] for name in CELLS]
        raw = [mean([judged.raw_error for judged in cell]).value for cell in runs]
        corrected = [mean([judged.error for judged in cell if not judged.withheld]).value for cell in runs]
        axes.axvline(0, color="grey", linestyle=":")
        axes.plot(raw, range(len(CELLS)), "C1x", label="Raw")
        axes.plot(corrected, range(len(CELLS)), "C0o", label="Corrected")
        axes.set(title=measure, xlabel="Mean error in the last quarter")
        axes.locator_params("x", nbins=4)
    name_rows(panels[0], list(CELLS))
    panels[0].legend()


STUDY = Study("Do the review's figures stay true as clinicians act on more alerts?", 100, run, table, draw)
