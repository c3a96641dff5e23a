"""Whether the review sees that a hold-out was not drawn at random, and how soon, read weekly for a year.

The ward is that of `proof-hold-out`, where the alerts do no good, and a fifth of the patients should be
hidden. The last fault depends on nothing that is recorded, so no check can see it.
"""

from collections import Counter
from typing import TYPE_CHECKING

from calwatch.simulation.estimates import median
from calwatch.simulation.trials import draws
from calwatch.simulation.trials.ward import TrialWard
from calwatch.studies.proof.arms import HeldOutWard, HoldOutRun, run_hold_out
from calwatch.studies.proof.cells import Tried, draw_columns, ever, in_turn, rows_of
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _marked(marking: draws.Marking, stays_each: int = 1) -> HeldOutWard:
    return HeldOutWard(
        TrialWard(benefit=1, hidden_share=0.2, stays_each=stays_each), marking, stops_at="unsound"
    )


CELLS = {
    "15% are hidden": _marked(draws.a_quarter_unmarked),
    "only alerts are marked": _marked(draws.only_flags),
    "drawn for each score, with two stays a patient": _marked(draws.by_score, stays_each=2),
    "the flagged are hidden half as often": _marked(draws.sparing_the_flagged),
    "twice as many are hidden at night": _marked(draws.more_at_night),
    "more are hidden who are iller than their score": _marked(draws.by_the_bedside),
}


def _columns(runs: list[HoldOutRun]) -> Row:
    named = Counter(run.last.flaws[0].kind for run in runs if run.last.flaws)
    return {
        "unsound within a year": ever(run.week_of("unsound") for run in runs),
        "weeks": median([run.week_of("unsound") for run in runs]),
        "first flaw named": ", ".join(f"{kind} {count}" for kind, count in named.most_common()),
        "helps before that": ever(run.week_of("helps") for run in runs),
    }


def table(results: list[Tried[HoldOutRun]]) -> list[Row]:
    return rows_of(results, CELLS, _columns)


def draw(figure: "Figure", results: list[Tried[HoldOutRun]]) -> None:
    draw_columns(figure, table(results), ["unsound within a year", "helps before that"], "Share of runs")


STUDY = Study("Is a hold-out that is not random caught?", 120, in_turn(CELLS, run_hold_out), table, draw)
