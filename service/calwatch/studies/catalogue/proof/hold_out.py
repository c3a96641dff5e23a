"""How often alerts that do no good are ever called helpful, when the review is read weekly for a year.

The ward is that of `proof-challengers`, with a tenth of the patients hidden unless a row says otherwise. The
alerts bring more and more treatment, and treatment does nothing. Where they change the length of a flagged
patient's stay, the change comes after the risk has passed, so that no outcome is gained or lost.

In the last rows the alerts halve a flagged patient's stay, as a transfer would, and an onset after it is
never recorded. That breaks the review's assumption that outcomes are recorded alike in both arms. The
review adds a caution if it sees that the shown arm left sooner.

The plain comparisons are an ordinary test of all the arms' stays, read weekly, and one of the treated against
the untreated at the year's end.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from calwatch.simulation.estimates import share
from calwatch.simulation.trials.ward import SHORTEST_STAY_HOURS, TrialWard
from calwatch.studies.proof.arms import HeldOutWard, HoldOutRun, run_hold_out
from calwatch.studies.proof.cells import Tried, draw_columns, ever, in_turn, pooled_rows, rows_of
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _useless(**changes: Any) -> HeldOutWard:
    return HeldOutWard(replace(TrialWard(benefit=1, hidden_share=0.1), **changes))


USELESS = {
    "5% hidden": _useless(hidden_share=0.05),
    "10% hidden": _useless(),
    "50% hidden": _useless(hidden_share=0.5),
    "five stays for each patient": _useless(stays_each=5, hidden_share=0.2),
    "a rare outcome, 5% hidden": _useless(mean_log_odds=-4.4, threshold=0.03, hidden_share=0.05),
    "five patients a day": _useless(a_day=5),
    "alerts triple the stay": _useless(flagged_stay=3, hours_at_risk=SHORTEST_STAY_HOURS, hidden_share=0.5),
    "alerts halve the stay": _useless(flagged_stay=0.5, hours_at_risk=SHORTEST_STAY_HOURS / 2),
}
UNRECORDED = {
    "alerts halve the stay, and later onsets are lost": _useless(flagged_stay=0.5, hidden_share=0.5)
}


def _columns(runs: list[HoldOutRun]) -> Row:
    return {
        **{f"ever {said}": ever(run.week_of(said) for run in runs) for said in ("helps", "harms", "unsound")},
        "helps, with no caution": share([run.helped_plainly for run in runs]),
        **{name: share([run.plain[name] for run in runs]) for name in runs[0].plain},
    }


def table(results: list[Tried[HoldOutRun]]) -> list[Row]:
    return [
        *rows_of(results, USELESS, _columns),
        *pooled_rows(results, USELESS, _columns),
        *rows_of(results, UNRECORDED, _columns),
    ]


def draw(figure: "Figure", results: list[Tried[HoldOutRun]]) -> None:
    columns = ["ever helps", "weekly z-test: helps"]
    draw_columns(figure, table(results), columns, "Share of runs that call useless alerts helpful", 0.05)


STUDY = Study(
    "Are alerts that do no good ever called helpful?",
    360,
    in_turn(USELESS | UNRECORDED, run_hold_out),
    table,
    draw,
)
