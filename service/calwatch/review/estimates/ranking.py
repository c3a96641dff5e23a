"""The AUC: the chance that an episode with the outcome outscores one without, with ties as a half."""

from typing import Any

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.review.estimates.estimate import ShareEstimates
from calwatch.review.estimates.masses import SidedMasses
from calwatch.review.estimates.support import Support
from calwatch.review.population import Population
from calwatch.review.tallies import Mask, Places, Tally, over, totals


def auc_estimates(
    population: Population, tally: Tally, sided: SidedMasses, support: Support
) -> ShareEstimates:
    """Estimate the AUC from masses in order of score, with the variance of DeLong et al. (1988).

    Scores in one narrow bin count as tied, except in a set with nobody hidden, where each pair is compared.
    """
    masses = sided.masses
    cases = masses.cases.sum(axis=1, keepdims=True)
    others = masses.others.sum(axis=1, keepdims=True)
    others_below = masses.others.cumsum(axis=1) - masses.others / 2
    cases_above = cases - masses.cases.cumsum(axis=1) + masses.cases / 2
    # An episode may count as part case and part not, and must not be compared with itself.
    with_itself = (masses.cases_by_total - masses.cases_squared).sum(axis=1, keepdims=True)
    wins = (masses.cases * others_below).sum(axis=1, keepdims=True)
    auc = over(wins - with_itself / 2, cases * others - with_itself)

    as_case = over(over(others_below, others) - auc, cases)
    as_other = over(over(cases_above, cases) - auc, others)
    seen_cases = support.seen_cases.sum(axis=1)
    rarer = np.minimum(seen_cases, support.seen.sum(axis=1) - seen_cases)
    # A handful of outcomes may rank alike by chance. The added term is lost once there are a few dozen.
    variance = sided.variance(as_case, as_other) + over(np.full(len(rarer), 1 / 8), rarer * rarer)

    value = auc[:, 0]
    is_exact = support.is_plain & (rarer > 0)
    if is_exact.any():
        value = np.where(
            is_exact, over(_exact_wins(population, tally, is_exact), (cases * others)[:, 0]), value
        )
    return ShareEstimates.of(value, variance, np.full(len(value), np.inf), rarer / support.repeats)


def _exact_wins(population: Population, tally: Tally, is_wanted: Mask) -> Floats:
    """Count the pairs in each wanted set in which the case scores higher (Mann and Whitney, 1947)."""
    weighing = population.weighing
    # Each family says for each cell which wanted set holds it. Two families may hold the same cells together.
    families = [np.where(np.append(is_wanted, False)[family], family, -1) for family in tally.families]
    is_needed = (np.max(families, axis=0) >= 0)[tally.cell] & tally.pick(weighing.is_counted)
    needed = np.flatnonzero(is_needed)
    scores = tally.pick(population.rows.highest_risk)[needed]
    order = scores.argsort()
    scores = scores[order]
    needed = needed[order]
    is_case = tally.pick(weighing.is_case)[needed]
    case_cell = tally.cell[needed[is_case]]
    other_cell = tally.cell[needed[~is_case]]

    # With the others in order of score, each case beats those before one place, and ties up to another.
    other_scores = scores[~is_case]
    beaten = other_scores.searchsorted(scores[is_case], "left")
    reached = other_scores.searchsorted(scores[is_case], "right")
    bits = len(other_scores).bit_length()
    kind: Any = np.uint32 if bits + (tally.size + 1).bit_length() <= 32 else np.uint64
    position = np.arange(len(other_scores), dtype=kind)

    wins = np.zeros(tally.size + 1)
    for family in families:
        if family.max() < 0:
            continue
        # A key holds a set and a position, so one sort puts the others of every set in order.
        starts = (family + 1).astype(kind) << kind(bits)
        keys = np.sort(starts[other_cell] | position)
        firsts: Places = keys.searchsorted(np.arange(tally.size + 1, dtype=kind) << kind(bits))
        for ends in (beaten, reached):
            asked = np.sort(starts[case_cell] | ends.astype(kind))
            sets = (asked >> kind(bits)).astype(np.intp)
            wins += totals(sets, (keys.searchsorted(asked) - firsts[sets]) / 2, tally.size + 1)
    return wins[1:]
