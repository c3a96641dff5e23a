"""A challenger in a simulated ward, taken through the join and read in the review every week."""

import math
from datetime import UTC
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.events.proof.challengers import ChallengerRow
from calwatch.results import KeptResults
from calwatch.review.population import Population
from calwatch.review.proof.challengers.comparing import compare_challengers
from calwatch.review.tallies import Tally
from calwatch.simulation.trials.shadows import ShadowModel
from calwatch.simulation.trials.ward import WINDOW_HOURS, TrialStays, TrialWard
from calwatch.simulation.ward import Mask
from calwatch.studies.proof.growing import MIN_CELL, WEEKS_IN_A_YEAR, GrowingResults
from calwatch.studies.proof.plain import is_above_zero, weekly_means

NAME = "next"


class ShadowedWard(NamedTuple):
    """A challenger, and the ward in whose shadow it runs."""

    model: ShadowModel
    ward: TrialWard = TrialWard()
    weeks: int = WEEKS_IN_A_YEAR


class ContestRun(NamedTuple):
    """What was said of a challenger in one run."""

    week_better: float
    """The first week in which the review called it better, or infinity."""
    week_worse: float
    last: ChallengerRow
    """The last reading. There is none after the first `better`."""
    plain: dict[str, bool]
    """Whether each of the plain comparisons called it better."""


def challenged_monitor(ward: TrialWard) -> MonitorConfig:
    return ward.monitor(challengers=[{"name": NAME, "model": NAME}])


def headline(kept: KeptResults, monitor: MonitorConfig) -> ChallengerRow:
    """Return the challenger's entry in a review's row of all episodes, without working out the other rows."""
    everybody = Tally(np.zeros(len(kept.rows), np.intp), [np.zeros(1, np.intp)], 1, None)
    row: dict[str, list[ChallengerRow]] = {}
    compare_challengers(Population(kept, monitor, UTC), [(everybody, [row])], UTC, MIN_CELL)
    return row["challengers"][0]


def run_contest(cell: ShadowedWard, follow_up: str, rng: np.random.Generator) -> ContestRun:
    """Draw the ward's patients, and read the review weekly until it says `better` or the time is up."""
    ward = cell.ward.under(follow_up)
    stays = ward.admit(rng, 7 * cell.weeks)
    risks = cell.model.risks(stays.traits, ward)
    rules = Rules.of(challenged_monitor(ward))
    results = GrowingResults.of(stays.facts(rules, {NAME: risks}), rules, ward.settles_in)
    weeks = {"better": math.inf, "worse": math.inf}
    for week, kept in enumerate(results.weekly(cell.weeks), 1):
        row = headline(kept, rules.monitor)
        weeks[row.verdict] = min(weeks.get(row.verdict, math.inf), week)
        if row.verdict == "better":
            break
    return ContestRun(weeks["better"], weeks["worse"], row, _plain(stays, risks, cell.weeks, rng))


def _plain(stays: TrialStays, risks: Floats, weeks: int, rng: np.random.Generator) -> dict[str, bool]:
    """Make three plain comparisons. The first two ignore treatment, and the last the repeated looks."""
    live = expit(stays.traits.live)

    def says_better(is_case: Mask, among: Mask) -> Mask:
        among = among & ~np.isnan(risks)
        gain = (live - is_case) ** 2 - (risks - is_case) ** 2
        return is_above_zero(
            *weekly_means(stays.admitted, gain, among, weeks), stays.admitted[is_case & among]
        )

    everybody = np.ones(len(risks), np.bool_)
    observed = stays.stays.onset <= WINDOW_HOURS
    is_untreated = stays.stays.treated > np.minimum(stays.stays.onset, WINDOW_HOURS)
    if_never_treated = rng.random(len(risks)) < stays.traits.untreated_risk
    return {
        "all as observed": bool(says_better(observed, everybody)[-1]),
        "the untreated alone": bool(says_better(observed, is_untreated)[-1]),
        "an ordinary test, weekly": bool(says_better(if_never_treated, everybody).any()),
    }
