"""Compares the arms of a random hold-out by intention to treat: by what was drawn, whatever came after."""

from datetime import tzinfo
from typing import Literal, NamedTuple

import numpy as np

from calwatch.episodes.fates import Fate
from calwatch.events.output import Measure
from calwatch.events.proof.hold_out import ArmCounts, DrawnStretch, HoldOutReview
from calwatch.review.intervals import measure, rounded
from calwatch.review.periods import day_of
from calwatch.review.population import Population
from calwatch.review.proof.hold_out.checks import flaws_of
from calwatch.review.proof.hold_out.contrasts import Difference
from calwatch.review.proof.hold_out.patients import TrialPatients
from calwatch.review.tallies import Mask, Places, crossed

# First scores are alike between these quantiles. The high ones have most of the cases, so they are cut finer.
_QUANTILES = (0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98)
# A few very long stays would drown the rest, so lengths are cut at this quantile.
_ALL_BUT_THE_LONGEST = 0.9
# So many standard errors are seldom passed by chance, even in a year of weekly readings.
_SURELY = 3


class _ArmCount(NamedTuple):
    """How many of an arm's patients something happened to. Both are None if that would point to a handful."""

    number: int | None
    share: float | None


def review_hold_out(
    population: Population, is_wanted: Mask, zone: tzinfo, min_cell: int
) -> HoldOutReview | None:
    """Compare the arms among the wanted episodes. Returns None if the monitor has no hold-out."""
    if population.monitor.hold_out is None:
        return None
    trial = TrialPatients(population.kept, population.monitor)
    flaws = flaws_of(trial, population, is_wanted, zone)
    taken = trial.counted(is_wanted)
    is_hidden = trial.is_hidden[taken]
    if min(is_hidden.sum(), (~is_hidden).sum()) < max(min_cell, 1):
        return HoldOutReview(verdict="unsound" if flaws else "undecided", flaws=flaws)

    # A stay that is set aside for training is watched for its onset, but not for its treatment.
    watched = taken[~(trial.is_stay & (trial.rows.fate == Fate.training))[taken]]
    shown, hidden = (
        _arm(trial, taken[arm[taken]], watched[arm[watched]], min_cell)
        for arm in (trial.is_shown, trial.is_hidden)
    )
    shown, hidden = _without_what_totals_reveal(shown, hidden)
    outcome = None if flaws else _difference(trial, taken, trial.is_case, _likeness(population, taken))
    # Alerts can raise treatment from none to all, and only for high scores. An interval that allowed for the
    # score would then be too narrow.
    treatment = None if flaws else _difference(trial, watched, trial.is_treated, np.zeros_like(watched))
    return HoldOutReview(
        verdict="unsound" if flaws else _verdict(outcome),
        flaws=flaws,
        stretches=_stretches(trial, taken, zone, min_cell),
        shown=shown,
        hidden=hidden,
        outcome_difference=_shown(outcome, shown.cases, hidden.cases),
        treatment_difference=_shown(treatment, shown.treated, hidden.treated),
        shown_left_sooner=_is_observed_less(trial, taken),
    )


def _verdict(outcome: Difference | None) -> Literal["helps", "harms", "undecided"]:
    if outcome and outcome.high < 0:
        return "helps"
    return "harms" if outcome and outcome.low > 0 else "undecided"


def _is_observed_less(trial: TrialPatients, taken: Places) -> bool:
    """Say whether the shown arm's follow-up is surely the shorter. A real benefit would lengthen it."""
    seconds = np.nan_to_num(trial.rows.to_end[taken])
    excess, variance = trial.arms(taken).excess(seconds.clip(max=np.quantile(seconds, _ALL_BUT_THE_LONGEST)))
    return bool(excess < -_SURELY * variance**0.5)


def _likeness(population: Population, taken: Places) -> Places:
    """Number the sets of patients who share a version and a band of the first score."""
    score = population.first.log_odds[taken]
    return crossed([population.versions.places[taken], np.quantile(score, _QUANTILES).searchsorted(score)])[0]


def _difference(trial: TrialPatients, taken: Places, happened: Mask, likeness: Places) -> Difference | None:
    """Compare how often something happened to some patients."""
    may_happen = trial.is_unfinished & ~happened
    return trial.arms(taken).difference(happened[taken], may_happen[taken], likeness) if len(taken) else None


def _shown(difference: Difference | None, *counts: int | None) -> Measure | None:
    """Round a difference, unless it would give away a count that is not shown."""
    if difference is None or None in counts:
        return None
    return measure(difference.value, difference.low, difference.high)


def _arm(trial: TrialPatients, taken: Places, watched: Places, min_cell: int) -> ArmCounts:
    cases = _count(trial.is_case[taken], min_cell)
    treated = _count(trial.is_treated[watched], min_cell)
    return ArmCounts(
        patients=len(taken),
        cases=cases.number,
        outcome_share=cases.share,
        treated=treated.number,
        treated_share=treated.share,
    )


def _without_what_totals_reveal(*arms: ArmCounts) -> list[ArmCounts]:
    """Hold a count back in both arms if one has too few, since the review's total less the other gives it."""
    withheld: dict[str, None] = {}
    if any(arm.cases is None for arm in arms):
        withheld |= {"cases": None, "outcome_share": None}
    if any(arm.treated is None for arm in arms):
        withheld |= {"treated": None, "treated_share": None}
    return [arm.model_copy(update=withheld) for arm in arms]


def _count(happened: Mask, min_cell: int) -> _ArmCount:
    number = int(happened.sum())
    if not len(happened) or any(0 < part < min_cell for part in (number, len(happened) - number)):
        return _ArmCount(None, None)
    return _ArmCount(number, rounded(number / len(happened), 4))


def _stretches(trial: TrialPatients, taken: Places, zone: tzinfo, min_cell: int) -> list[DrawnStretch]:
    """Describe the counted patients of each stretch that has enough of them."""
    found = []
    for number in range(len(trial.drawings)):
        members = taken[trial.drawing[taken] == number]
        if len(members) >= max(min_cell, 1):
            opened = trial.rows.opened[members]
            found.append(
                DrawnStretch(
                    first_day=day_of(opened.min(), zone),
                    last_day=day_of(opened.max(), zone),
                    share=rounded(float(trial.is_hidden[members].mean()), 3),
                )
            )
    return found
