"""Whether the next 20,000 patients are within a tenth, under the first correction that `recalibrate` gives.

The model is right for 240 days, and then changes. From the page on, people ask `recalibrate` again after
half of the wait that it names, but after at least one week and at most eight, for up to two years. In a mild
hospital the true log odds wander by 0.05 from week to week, and the odds swing by a tenth with the seasons.
In a rough one they do so by twice as much. Each row gives the patients who are monitored in a day.

The next patients' level is worked out from the simulation, among the untreated, and for a subgroup's
correction in that subgroup alone. The ceiling is how the same patients fare under the change itself, which
nobody could know. "With --from" is the first fit from the alarm's change, which needs only 100 outcomes.
"""

import math
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

from calwatch.charts.sample import Floats
from calwatch.simulation.estimates import Estimate, mean, median, share
from calwatch.simulation.ordinary import MILD, ROUGH, STILL, ScoresInForce, creep, new_slope, step
from calwatch.studies.proof.cells import Tried, draw_columns, in_turn, pooled_rows, rows_of
from calwatch.studies.proof.correcting import (
    CHANGE_DAY,
    CHANGED_UNIT,
    ChangedHospital,
    CorrectionRun,
    run_correction,
)
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOUBLED = step(CHANGE_DAY, 2)


def _flatter_and_higher(scores: ScoresInForce) -> Floats:
    return new_slope(CHANGE_DAY, 0.6)(scores) + _DOUBLED(scores)


STEPS = {
    "still, 20 a day, odds double": ChangedHospital(STILL, 20, _DOUBLED),
    "still, 60 a day, odds times 1.5": ChangedHospital(STILL, 60, step(CHANGE_DAY, 1.5)),
    "mild, 20 a day, odds double": ChangedHospital(MILD, 20, _DOUBLED),
    "mild, 60 a day, odds times 1.5": ChangedHospital(MILD, 60, step(CHANGE_DAY, 1.5)),
    "mild, 200 a day, odds double": ChangedHospital(MILD, 200, _DOUBLED),
    "mild, 60 a day, odds double and slope 0.6": ChangedHospital(MILD, 60, _flatter_and_higher),
    "rough, 60 a day, odds double": ChangedHospital(ROUGH, 60, _DOUBLED),
    "rough, 200 a day, odds double": ChangedHospital(ROUGH, 200, _DOUBLED),
}
OTHERS = {
    "mild, 60 a day, odds double over four months": ChangedHospital(MILD, 60, creep(CHANGE_DAY, 2, 120)),
    "mild, 60 a day, odds halve": ChangedHospital(MILD, 60, step(CHANGE_DAY, 0.5)),
    "mild, 100 a day, one unit's odds triple": ChangedHospital(
        MILD, 100, step(CHANGE_DAY, 3, unit=CHANGED_UNIT), has_subgroups=True
    ),
    "mild, 60 a day, odds double, four in ten treated": ChangedHospital(MILD, 60, _DOUBLED, treats_much=True),
}


def _within_a_tenth(levels: Iterable[float]) -> Estimate:
    return share([abs(level - 1) <= 0.1 for level in levels if not math.isnan(level)])


def _columns(runs: list[CorrectionRun]) -> Row:
    paged = [run for run in runs if run.answer != "no page"]
    corrected = [run for run in runs if run.answer == "corrected"]
    others = Counter(run.answer for run in runs if run.answer != "corrected")
    return {
        "corrected": len(corrected),
        "other answers": ", ".join(f"{answer} {count}" for answer, count in others.most_common()),
        "within a tenth": _within_a_tenth(run.level for run in corrected),
        "it promised": mean([run.promised for run in corrected], digits=2),
        "ceiling": _within_a_tenth(run.ceiling_level for run in corrected),
        "mean level": mean([run.level for run in corrected], digits=2),
        "days from the alarm": median([run.days for run in paged]),
        "with --from": _within_a_tenth(run.rough_level for run in paged),
        "days with --from": median([run.rough_days for run in paged]),
    }


def table(results: list[Tried[CorrectionRun]]) -> list[Row]:
    return [*rows_of(results, STEPS | OTHERS, _columns), *pooled_rows(results, STEPS | OTHERS, _columns)]


def draw(figure: "Figure", results: list[Tried[CorrectionRun]]) -> None:
    columns = ["within a tenth", "ceiling", "with --from"]
    draw_columns(figure, table(results), columns, "Share of runs within a tenth", 0.8)


STUDY = Study(
    "Does the first correction that recalibrate gives hold?",
    240,
    in_turn(STEPS | OTHERS, run_correction),
    table,
    draw,
)
