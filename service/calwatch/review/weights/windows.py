"""Weights under fixed follow-up, where an episode is either seen or hidden from its start.

Each episode is given its risk on the calibration curve, and each seen one adds its weight times its own
departure from that. This is the augmented estimator of Robins, Rotnitzky and Zhao (1994). It is right if
either the weights or the curve is, and the curve alone fills a bin in which nobody is seen.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from calwatch.charts.calibration.design import Design
from calwatch.charts.sample import Floats, Sample
from calwatch.config import ChartSettings
from calwatch.episodes.fates import Fate
from calwatch.results import Results
from calwatch.review.curve import RIDGE
from calwatch.review.scores import ScoreBins
from calwatch.review.tallies import Mask, Places, over, totals
from calwatch.review.weights.cells import LikeEpisodes, odds_of_hiding
from calwatch.review.weights.weighing import Weighing

# A stratum with fewer seen episodes than this with the outcome, or without, takes its version's whole curve.
_FEWEST_OUTCOMES = 20
# The curve's terms are settled on at most this many typical episodes.
_TYPICAL = 1000
# A stratum counts as scored once unless more than this share of its episodes have a higher score later.
_FEW_RESCORED = 0.02
_ERROR = 1e-10
_MOST_STEPS = 50


def weigh_windows(
    rows: Results, is_counted: Mask, is_alerted: Mask, first: ScoreBins, sort: Callable[[], LikeEpisodes]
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
    odds, is_blind_cell = odds_of_hiding(cells, cells.count(is_seen), cells.count(is_hidden))
    weight = (1 + odds)[cells.cell] * is_seen
    is_blind = is_hidden & is_blind_cell[cells.cell]
    stratum = cells.stratum[cells.cell]
    keys = stratum * first.count + first.places
    risk, error = _curves(cells, keys, first, is_counted, is_seen, is_case)
    expected = risk.ravel()[keys] * is_counted
    doubt = np.zeros(len(rows))
    doubt[is_blind] = error.ravel()[keys[is_blind]]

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


def _curves(
    cells: LikeEpisodes, keys: Places, first: ScoreBins, is_counted: Mask, is_seen: Mask, is_case: Mask
) -> tuple[Floats, Floats]:
    """Return the risk without treatment and its standard error, as `table[stratum, bin of first score]`."""
    version = np.zeros(cells.stratum.max() + 1, np.intp)
    version[cells.stratum] = cells.version
    shape = (len(version), first.count)
    everybody, log_odds, seen, cases = (
        totals(keys, column, shape[0] * shape[1]).reshape(shape)
        for column in (is_counted, first.log_odds * is_counted, is_seen, is_case)
    )
    scores = expit(over(log_odds, everybody))
    has_own = np.minimum(cases.sum(axis=1), (seen - cases).sum(axis=1)) >= _FEWEST_OUTCOMES
    risk = np.empty(shape)
    error = np.empty(shape)
    for stratum in np.flatnonzero(has_own):
        risk[stratum], error[stratum] = _curve(scores[stratum], seen[stratum], cases[stratum])
    for number in np.unique(version[~has_own]):
        strata = version == number
        pooled_scores = expit(over(log_odds[strata].sum(axis=0), everybody[strata].sum(axis=0)))
        borrowing = strata & ~has_own
        risk[borrowing], error[borrowing] = _curve(pooled_scores, seen[strata].sum(0), cases[strata].sum(0))
    return risk, error


def _curve(scores: Floats, seen: Floats, cases: Floats) -> tuple[Floats, Floats]:
    """Fit the default chart's calibration curve to counts by score. Returns its risks and their errors."""
    if np.count_nonzero(seen) < 2:
        # One score says nothing of any other, so each of those could have any risk.
        return np.full(len(scores), cases.sum() / max(seen.sum(), 1)), np.full(len(scores), 0.5)
    count = min(int(seen.sum()), _TYPICAL)
    typical = seen.cumsum().searchsorted((np.arange(count) + 0.5) * seen.sum() / count)
    settings = ChartSettings(prediction="risk")
    outcomes = np.arange(count) < cases.sum().clip(max=count - min((seen - cases).sum(), count / 2))
    baseline = _sample(scores[typical], outcomes)
    z = Design(settings, baseline).columns(_sample(scores, np.zeros(len(scores), np.bool_)))

    theta = np.zeros(len(z))
    for _ in range(_MOST_STEPS):
        risk = expit(theta @ z)
        information = (z * (seen * risk * (1 - risk))) @ z.T + RIDGE * np.eye(len(z))
        step = np.linalg.solve(information, z @ (cases - seen * risk) - RIDGE * theta)
        if np.abs(step).max() < _ERROR:
            break
        theta += step / max(1, np.abs(step).max())
    log_odds_error = np.sqrt((z * np.linalg.solve(information, z)).sum(axis=0))
    # Far from the data the error is large, and the risk's own derivative would understate its effect.
    error = (expit(theta @ z + 2 * log_odds_error) - expit(theta @ z - 2 * log_odds_error)) / 4
    return risk, error


def _sample(scores: Floats, outcomes: Mask) -> Sample:
    """Make the sample from which a `Design` takes its terms. It counts the outcomes to choose its curve."""
    count = len(scores)
    return Sample(
        risk=scores,
        outcome=outcomes.astype(np.float64),
        covariates=np.empty((count, 0)),
        subgroups=np.empty((count, 0), np.bool_),
        time=np.zeros(count, np.int64),
        patient=np.zeros(count, np.uint64),
    )
