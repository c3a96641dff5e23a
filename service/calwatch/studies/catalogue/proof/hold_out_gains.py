"""How long a hold-out takes to show that alerts help, read weekly for two years, and what `plan` foresees.

The ward is that of `proof-challengers`, with 100 patients a day and a threshold of 0.1. Nine flags in ten are
treated, and treatment does as much good as it takes for the alerts to prevent the given share of all cases.
In the last rows trust only reaches that after a year, from a quarter of it, which `plan` does not know. The
plan is made from half a year of the same ward with every score hidden.
"""

import math
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.optimize import brentq

from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.monitoring.closing import closed_results
from calwatch.planning.hold_out import Enrolment, HoldOutAnswer, plan_hold_out
from calwatch.simulation.estimates import median, share
from calwatch.simulation.trials.ward import TrialWard
from calwatch.studies.proof.arms import HeldOutWard, run_hold_out
from calwatch.studies.proof.cells import Tried, draw_columns, in_turn, rows_of
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WARD = TrialWard(a_day=100, threshold=0.1, trust=0.9, growth=1)
_WEEKS = 104
_DAYS_OF_HISTORY = 182
# The good that treatment must do is found from so many days' patients, who are then not used again.
_DAYS_OF_A_CENSUS = 1000


class HelpfulAlerts(NamedTuple):
    """The share of cases that the alerts prevent at full trust, the share hidden, and the growth of trust."""

    prevented: float
    hidden_share: float
    growth: float = 1


CELLS = {
    "a fifth prevented, 50% hidden": HelpfulAlerts(0.2, 0.5),
    "a fifth prevented, 10% hidden": HelpfulAlerts(0.2, 0.1),
    "three tenths prevented, 5% hidden": HelpfulAlerts(0.3, 0.05),
    "up to a fifth prevented as trust grows, 50% hidden": HelpfulAlerts(0.2, 0.5, growth=4),
}


class ShownBenefit(NamedTuple):
    """One run, beside its plan."""

    weeks: float
    """The weeks until the review first said `helps`, or infinity."""
    patients: float
    """The patients of both arms whom it had counted by then, or infinity."""
    planned: HoldOutAnswer


@cache
def _ward_that_prevents(prevented: float, follow_up: str) -> TrialWard:
    ward = _WARD.under(follow_up)

    def excess(benefit: float) -> float:
        shown, hidden = (
            replace(ward, benefit=benefit, hidden_share=hidden_share)
            .admit(np.random.default_rng(0), _DAYS_OF_A_CENSUS)
            .stays.onset
            for hidden_share in (0, 1)
        )
        return float(1 - np.isfinite(shown).sum() / np.isfinite(hidden).sum()) - prevented

    return replace(ward, benefit=brentq(excess, 0.05, 1, xtol=0.002))


@cache
def _planned(cell: HelpfulAlerts, follow_up: str) -> HoldOutAnswer:
    ward = replace(_ward_that_prevents(cell.prevented, follow_up), hidden_share=1)
    rules = Rules.of(ward.monitor())
    history = ward.admit(np.random.default_rng(0), _DAYS_OF_HISTORY).facts(rules)
    rows = closed_results(history, rules, round((_DAYS_OF_HISTORY + ward.settles_in) * DAY)).rows
    enrolment = Enrolment.of_results(rows, None)
    assert enrolment is not None
    plan = plan_hold_out(enrolment, cell.hidden_share, rules.closes_after / DAY, seed=0)
    return next(answer for answer in plan.answers if answer.prevented == cell.prevented)


def run(cell: HelpfulAlerts, follow_up: str, rng: np.random.Generator) -> ShownBenefit:
    ward = _ward_that_prevents(cell.prevented, follow_up)
    ward = replace(ward, hidden_share=cell.hidden_share, growth=cell.growth)
    found = run_hold_out(HeldOutWard(ward, weeks=_WEEKS, stops_at="helps"), follow_up, rng)
    weeks = found.week_of("helps")
    counted = sum(arm.patients for arm in (found.last.shown, found.last.hidden) if arm)
    return ShownBenefit(weeks, counted if math.isfinite(weeks) else math.inf, _planned(cell, follow_up))


def _columns(runs: list[ShownBenefit]) -> Row:
    planned = runs[0].planned
    median_days = planned.median.days or math.inf
    four_in_five_days = planned.four_in_five.days or math.inf
    return {
        "weeks": median([found.weeks for found in runs]),
        "plan's weeks": f"{median_days / 7:.0f}",
        "patients": median([found.patients for found in runs]),
        "plan's patients": planned.median.patients or "",
        "by plan's time for four in five": share([7 * found.weeks <= four_in_five_days for found in runs]),
    }


def table(results: list[Tried[ShownBenefit]]) -> list[Row]:
    return rows_of(results, CELLS, _columns)


def draw(figure: "Figure", results: list[Tried[ShownBenefit]]) -> None:
    draw_columns(figure, table(results), ["by plan's time for four in five"], "Share of runs", 0.8)


STUDY = Study("How long does a hold-out take to show a benefit?", 96, in_turn(CELLS, run), table, draw)
