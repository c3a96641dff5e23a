"""How often a challenger that is no better is ever called better, when the review is read weekly for a year.

A ward admits 25 patients a day, of whom a tenth would have the outcome within 48 hours. The live model flags
a fifth, and treatment multiplies the hazard by 0.4. The share of flagged patients who are treated grows from
0.2 to 0.8. Under continuous follow-up they are rescored every twelve hours, and the later scores see more.

Each challenger is tied with the live model: had nobody been treated, their Brier scores would be equal. One
that "sees more" knows a part of the risk that the live model does not, and has a flaw that uses up the gain.
The last rows have 100 patients a day, and break the review's assumption: something unrecorded decides who is
treated.

"Error" is the mean of the last estimate of the gain, in halves of its interval, and should be 0. The plain
comparisons are paired tests of Brier scores. Two are made once, at the year's end: of all patients as
observed, and of the untreated alone. The third is given the outcomes without treatment, but is read weekly.
"""

from typing import TYPE_CHECKING

from calwatch.simulation.estimates import mean, share
from calwatch.simulation.trials import shadows
from calwatch.simulation.trials.shadows import ShadowModel
from calwatch.simulation.trials.ward import TrialWard
from calwatch.studies.proof.cells import Tried, draw_columns, ever, in_turn, pooled_rows, rows_of
from calwatch.studies.proof.contests import ContestRun, ShadowedWard, run_contest
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# This is the one that the plain comparisons flatter most.
_TRAINED_ON_THE_TREATED = ShadowModel(shadows.trained_on_the_treated)

TIED = {
    "as noisy, but independently": ShadowedWard(ShadowModel(shadows.equally_noisy)),
    "sees other things": ShadowedWard(ShadowModel(shadows.sees_other_things)),
    "sees more, trained on treated outcomes": ShadowedWard(_TRAINED_ON_THE_TREATED),
    "sees more, worse above the threshold": ShadowedWard(ShadowModel(shadows.worse_among_flags)),
    "sees more, scores too low": ShadowedWard(ShadowModel(shadows.too_low)),
    "sees more, scores too high": ShadowedWard(ShadowModel(shadows.too_high)),
    "sees more, missing for the sickest": ShadowedWard(ShadowModel(shadows.missing_for_the_sickest)),
    "a rare outcome": ShadowedWard(_TRAINED_ON_THE_TREATED, TrialWard(mean_log_odds=-4.4, threshold=0.03)),
    "five patients a day": ShadowedWard(_TRAINED_ON_THE_TREATED, TrialWard(a_day=5)),
    "five stays for each patient": ShadowedWard(_TRAINED_ON_THE_TREATED, TrialWard(stays_each=5)),
    "nearly all flags are treated": ShadowedWard(_TRAINED_ON_THE_TREATED, TrialWard(trust=0.98)),
}
UNRECORDED = {
    "clinicians see what it sees, and it scores too high": ShadowedWard(
        ShadowModel(shadows.too_high), TrialWard(a_day=100, insight=3)
    ),
    "clinicians see what no model sees, and it scores too low": ShadowedWard(
        ShadowModel(shadows.too_low), TrialWard(a_day=100, instinct=5)
    ),
}


def _columns(runs: list[ContestRun]) -> Row:
    gains = [run.last.gain for run in runs if run.last.gain]
    return {
        "ever better": ever(run.week_better for run in runs),
        "ever worse": ever(run.week_worse for run in runs),
        "withheld at the end": sum(run.last.withheld is not None for run in runs),
        "error": mean([2 * gain.value / (gain.high - gain.low) for gain in gains], digits=2),
        **{name: share([run.plain[name] for run in runs]) for name in runs[0].plain},
    }


def table(results: list[Tried[ContestRun]]) -> list[Row]:
    return [
        *rows_of(results, TIED, _columns),
        *pooled_rows(results, TIED, _columns),
        *rows_of(results, UNRECORDED, _columns),
    ]


def draw(figure: "Figure", results: list[Tried[ContestRun]]) -> None:
    columns = ["ever better", *results[0][2].plain]
    draw_columns(figure, table(results), columns, "Share of runs that call a tied challenger better", 0.05)


STUDY = Study(
    "Is a challenger that is no better ever called better?",
    390,
    in_turn(TIED | UNRECORDED, run_contest),
    table,
    draw,
)
