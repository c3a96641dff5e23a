"""How long the review takes to call a challenger better when it is, if it is read weekly for a year.

The ward is that of `proof-challengers`, with 60 patients a day. The challenger sees a part of the risk that
the live model does not, and has as much noise as leaves its untreated Brier score lower by the given share.
The last has no noise, but its risks are too high. The plain comparisons are as in that study.
"""

from typing import TYPE_CHECKING

from calwatch.simulation.estimates import median, share
from calwatch.simulation.trials.shadows import ShadowModel, sees_more, too_high
from calwatch.simulation.trials.ward import TrialWard
from calwatch.studies.proof.cells import Tried, draw_columns, ever, in_turn, rows_of
from calwatch.studies.proof.contests import ContestRun, ShadowedWard, run_contest
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WARD = TrialWard(a_day=60)

CELLS = {
    **{
        f"a gain of {gain:.1%}": ShadowedWard(ShadowModel(sees_more, gain), _WARD)
        for gain in (0.035, 0.02, 0.01)
    },
    "a gain of 2.0%, though it scores too high": ShadowedWard(ShadowModel(too_high, 0.02), _WARD),
}


def _columns(runs: list[ContestRun]) -> Row:
    return {
        "better within a year": ever(run.week_better for run in runs),
        "weeks": median([run.week_better for run in runs]),
        "ever worse": ever(run.week_worse for run in runs),
        **{name: share([run.plain[name] for run in runs]) for name in runs[0].plain},
    }


def table(results: list[Tried[ContestRun]]) -> list[Row]:
    return rows_of(results, CELLS, _columns)


def draw(figure: "Figure", results: list[Tried[ContestRun]]) -> None:
    draw_columns(figure, table(results), ["better within a year"], "Share of runs")


STUDY = Study(
    "How long does a challenger's real gain take to show?", 80, in_turn(CELLS, run_contest), table, draw
)
