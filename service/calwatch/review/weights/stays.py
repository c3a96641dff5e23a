"""Weights under continuous follow-up, where a treatment can cut an episode short at any time.

An episode that ends untreated has the weight exp(sum of rate times time), as in Robins and Finkelstein
(2000).
"""

from collections.abc import Callable

import numpy as np

from calwatch.episodes.fates import Fate
from calwatch.events.times import SECOND
from calwatch.results import KeptResults, Results
from calwatch.results.arms import Arm
from calwatch.review.tallies import Mask, over, totals
from calwatch.review.weights.cells import LikeEpisodes
from calwatch.review.weights.course import Course
from calwatch.review.weights.reach import reach_of, with_hold_out
from calwatch.review.weights.weighing import Survival, Weighing

# The newest episodes are counted once this share of untreated stays would have ended.
_ENDED_SHARE = 0.99


def is_old_enough(kept: KeptResults) -> Mask:
    """Mark all but the newest episodes, among which the longer stays are still open."""
    rows = kept.rows
    is_open = rows.fate == Fate.open
    if not is_open.any():
        return np.ones(len(rows), np.bool_)
    lengths = np.nan_to_num(rows.to_end[is_open | (rows.fate == Fate.monitored)])
    long_stay = int(np.quantile(lengths, _ENDED_SHARE, method="higher")) * SECOND
    through = max(kept.through, int(rows.opened.max()))
    is_old: Mask = rows.opened < max(through - long_stay, int(rows.opened[is_open].min()))
    return is_old


def weigh_stays(
    rows: Results, is_counted: Mask, is_flagged: Mask, sort: Callable[[], LikeEpisodes]
) -> Weighing:
    """Weigh the counted episodes. One that lacks a covariate at its end was still followed to that end.

    `sort` puts the episodes into cells, and is called only if some are hidden.
    """
    is_seen = is_counted & ((rows.fate == Fate.monitored) | (rows.fate == Fate.incomplete))
    is_hidden = is_counted & ~is_seen
    is_case = is_seen & rows.had_onset
    if not is_hidden.any():
        return Weighing.plain(is_counted, is_case, is_seen & rows.window_onset)

    cells = sort()
    course = Course.of(rows, cells, is_counted, is_hidden, is_flagged)
    reach = reach_of(course)
    is_held_out = is_counted & (rows.arm == Arm.hidden)
    if is_held_out.any():
        reach = with_hold_out(reach, course, is_held_out)

    weight = reach.end * is_seen
    alerted = course.alerted
    flag_weight = weight.copy()
    flag_weight[alerted] = np.where(rows.to_alert[alerted] > 0, reach.alert[alerted], 1)
    # Each treatment loses all that its episode stood for by then (Robins and Rotnitzky, 1992).
    unevenness = reach.opening * course.is_lost
    at_alert = np.flatnonzero(course.is_lost_at_alert)
    unevenness[at_alert] = reach.alert[at_alert] * reach.past_alert[at_alert]
    cut = np.flatnonzero(course.is_cut)
    unevenness[cut] = reach.end[cut] ** 2

    survival = Survival(np.where(course.is_lost, 1, reach.end), np.where(course.is_lost, reach.opening, 1))
    survival.passed[at_alert] = reach.alert[at_alert]
    survival.failed[at_alert] = reach.past_alert[at_alert] / reach.alert[at_alert]

    cases = weight * is_case
    side = (2 * cells.stratum)[cells.cell]
    side += is_flagged
    return Weighing(
        is_counted=is_counted,
        is_seen=is_seen,
        is_case=is_case,
        weight=weight,
        total=weight,
        cases=cases,
        first_window_cases=weight * rows.window_onset,
        flag_weight=flag_weight,
        unevenness=unevenness,
        expected=over(totals(side, cases), totals(side, weight))[side] * is_counted,
        is_blind=reach.is_blind,
        doubt=np.zeros(len(rows)),
        survival=survival,
    )
