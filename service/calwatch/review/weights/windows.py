"""Weights under fixed follow-up, where an episode is either seen or hidden from its start.

Each episode is given its risk on the calibration curve, and each seen one adds its weight times its own
departure from that. This is the augmented estimator of Robins, Rotnitzky and Zhao (1994). It is right if
either the weights or the curve is, and the curve alone fills a bin in which nobody is seen.
"""

from collections.abc import Callable

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.results import Results
from calwatch.results.arms import Arm
from calwatch.review.covariates import covariate_terms
from calwatch.review.scores import ScoreBins
from calwatch.review.tallies import Mask, over, totals
from calwatch.review.weights.cells import LikeEpisodes, odds_of_hiding
from calwatch.review.weights.filling import risks_without_treatment
from calwatch.review.weights.timing import HidingTimes
from calwatch.review.weights.weighing import Weighing

# A stratum counts as scored once unless more than this share of its episodes have a higher score later.
_FEW_RESCORED = 0.02
# The odds of being hidden, and what the early leavers make of them, are worked out in turn this many times.
_ROUNDS = 3


def weigh_windows(
    rows: Results,
    monitor: MonitorConfig,
    is_counted: Mask,
    is_alerted: Mask,
    first: ScoreBins,
    sort: Callable[[], LikeEpisodes],
) -> Weighing:
    """Weigh the counted episodes. Any fate but `monitored` hides the outcome.

    An episode `is_alerted` if it was flagged within the treatment window. `sort` puts the episodes into
    cells, and is called only if some are hidden.
    """
    is_seen = is_counted & (rows.fate == Fate.monitored)
    is_hidden = is_counted & ~is_seen
    is_case = is_seen & rows.had_onset
    if not is_hidden.any():
        return Weighing.plain(is_counted, is_case, is_case)

    cells = sort()
    stratum = cells.stratum[cells.cell]
    times = HidingTimes.of(rows, is_seen, is_hidden, monitor.outcome.window.total_seconds())
    weight, in_fit, is_blind = _weights(cells, times, rows.arm == Arm.hidden)
    covariates = covariate_terms(rows, monitor, is_counted)
    expected, error = risks_without_treatment(cells, first, covariates, is_counted, in_fit, is_case)
    expected *= is_counted
    doubt = error * is_blind
    if len(blind := np.flatnonzero(is_blind)):
        # A blind episode is known to have had no onset until it was hidden. The early onsets were seen.
        passed = expected[blind] * times.share_of_onsets_before(stratum, weight * is_case, blind)
        expected[blind] = over(expected[blind] - passed, 1 - passed)

    total = is_counted.astype(np.float64)
    flag_weight = total
    has_risen = is_counted & (rows.highest_risk > rows.first_risk)
    if has_risen.any():
        # A treated episode's highest score is then not the one that it would have had, so only the seen can
        # speak for it.
        is_rescored = (totals(stratum, has_risen) > _FEW_RESCORED * totals(stratum, total))[stratum]
        total = np.where(is_rescored, weight + is_blind, total)
        flag_weight = np.where(is_alerted, flag_weight, total)
    cases = weight * is_case + (total - weight) * expected
    return Weighing(
        is_counted=is_counted,
        is_seen=is_seen,
        is_case=is_case,
        weight=weight,
        total=total,
        cases=cases,
        first_window_cases=cases,
        flag_weight=flag_weight,
        unevenness=weight * (weight - 1),
        expected=expected,
        is_blind=is_blind,
        doubt=doubt,
    )


def _weights(cells: LikeEpisodes, times: HidingTimes, is_held_out: Mask) -> tuple[Floats, Floats, Mask]:
    """Return each episode's weight, how much it counts in the curve, and whether it is blind.

    If a share p of a cell would be hidden sooner or later, and a share F of those by the time that an episode
    ends, its chance of being seen is 1 - pF. The arms of a hold-out are drawn at random, so they are weighed
    together: where only those who are held out go untreated, they stand for both.
    """
    seen = cells.count(times.is_seen)
    hidden = cells.count(times.is_hidden)
    is_filled = None
    if is_held_out.any():
        is_filled = cells.filled(
            *(cells.count(is_held_out & part) for part in (times.is_seen, times.is_hidden))
        )
    odds, is_blind = odds_of_hiding(cells, seen, hidden, is_filled)
    early = times.early_leavers()
    if not len(early):
        in_fit = times.is_seen.astype(np.float64)
        return (1 + odds)[cells.cell] * in_fit, in_fit, times.is_hidden & is_blind[cells.cell]

    passed = times.share_passed(cells, np.where(is_blind, np.inf, odds), early)
    cell = cells.cell[early]
    # An early leaver's odds are this share of those of its cell.
    share = passed / (1 + odds[cell] * (1 - passed))
    for _ in range(_ROUNDS):
        offered = (seen - totals(cell, 1 - share, len(seen))).clip(0)
        odds, is_blind = odds_of_hiding(cells, offered, hidden, is_filled)
        share = np.where(is_blind[cell], passed == 1, passed / (1 + odds[cell] * (1 - passed)))

    weight = (1 + odds)[cells.cell] * times.is_seen
    weight[early] = 1 + odds[cell] * share
    in_fit = times.is_seen.astype(np.float64)
    in_fit[early] = np.where(is_blind[cell], share, weight[early] / (1 + odds[cell]))
    return weight, in_fit, times.is_hidden & is_blind[cells.cell]
