"""A hold-out in a simulated ward, taken through the join and read in the review every week."""

from dataclasses import replace
from datetime import UTC
from typing import NamedTuple

import numpy as np

from calwatch.config import MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.events.proof.hold_out import HoldOutReview
from calwatch.results import KeptResults
from calwatch.review.population import Population
from calwatch.review.proof.hold_out.comparing import review_hold_out
from calwatch.simulation.trials.draws import Marking, as_drawn
from calwatch.simulation.trials.ward import TrialStays, TrialWard
from calwatch.simulation.ward import Mask
from calwatch.studies.proof.cells import first_week
from calwatch.studies.proof.growing import MIN_CELL, WEEKS_IN_A_YEAR, GrowingResults
from calwatch.studies.proof.plain import is_above_zero, weekly_means


class HeldOutWard(NamedTuple):
    """A ward that hides some scores, and how its scoring service marks them."""

    ward: TrialWard
    marking: Marking = as_drawn
    weeks: int = WEEKS_IN_A_YEAR
    stops_at: str | None = None
    """The verdict after which nobody reads on."""


class HoldOutRun(NamedTuple):
    """What was said of the alerts in one run."""

    verdicts: list[str]
    """The verdict of each week that was read."""
    last: HoldOutReview
    plain: dict[str, bool]
    """Whether each of the plain comparisons found that the alerts help, or made some other claim."""
    helped_plainly: bool
    """Whether any week said `helps` without the caution that the shown arm left sooner."""

    def week_of(self, verdict: str) -> float:
        """Return the first week with a verdict, or infinity."""
        return first_week(said == verdict for said in self.verdicts)


def held_out_monitor(ward: TrialWard) -> MonitorConfig:
    return ward.monitor(hold_out={"share": ward.hidden_share})


def arms_compared(kept: KeptResults, monitor: MonitorConfig) -> HoldOutReview:
    """Return a review's `hold_out`, without working out its rows."""
    found = review_hold_out(Population(kept, monitor, UTC), np.ones(len(kept.rows), np.bool_), UTC, MIN_CELL)
    assert found is not None
    return found


def run_hold_out(cell: HeldOutWard, follow_up: str, rng: np.random.Generator) -> HoldOutRun:
    """Draw the ward's patients, and read the review weekly."""
    ward = cell.ward.under(follow_up)
    stays = ward.admit(rng, 7 * cell.weeks)
    stays = replace(stays, is_hidden=cell.marking(stays, ward, rng))
    rules = Rules.of(held_out_monitor(ward))
    verdicts: list[str] = []
    helped_plainly = False
    for kept in GrowingResults.of(stays.facts(rules), rules, ward.settles_in).weekly(cell.weeks):
        found = arms_compared(kept, rules.monitor)
        verdicts.append(found.verdict)
        helped_plainly |= found.verdict == "helps" and not found.shown_left_sooner
        if found.verdict == cell.stops_at:
            break
    return HoldOutRun(verdicts, found, _plain(stays, cell.weeks), helped_plainly)


def _plain(stays: TrialStays, weeks: int) -> dict[str, bool]:
    """Compare the arms' stays weekly by an ordinary test, and the treated with the untreated at the end."""
    is_case = np.isfinite(stays.stays.onset)

    def has_more_cases(among: Mask) -> Mask:
        (mean, variance), (other_mean, other_variance) = (
            weekly_means(stays.admitted, is_case.astype(np.float64), side, weeks) for side in (among, ~among)
        )
        return is_above_zero(mean - other_mean, variance + other_variance, stays.admitted[is_case])

    is_treated = stays.stays.treated < stays.stays.onset
    return {
        "weekly z-test: helps": bool(has_more_cases(stays.is_hidden[stays.stays.scored == 0]).any()),
        "treated against untreated: helps": bool(has_more_cases(~is_treated)[-1]),
        "treated against untreated: harms": bool(has_more_cases(is_treated)[-1]),
    }
