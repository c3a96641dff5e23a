"""Weights under continuous follow-up, where a treatment can cut an episode short at any time.

An episode that ends untreated has the weight exp(sum of rate times time), as in Robins and Finkelstein
(2000).
"""

from collections.abc import Callable

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.episodes.fates import Fate
from calwatch.events.times import SECOND
from calwatch.results import KeptResults, Results
from calwatch.results.bands import FIRST_FLAGGED_BAND
from calwatch.results.table import BANDS
from calwatch.review.tallies import Mask, Places, over, totals
from calwatch.review.weights.cells import LikeEpisodes, odds_of_hiding
from calwatch.review.weights.hazards import StayStage, cumulative_hazard
from calwatch.review.weights.weighing import Weighing

# The newest episodes are counted once this share of untreated stays would have ended.
_ENDED_SHARE = 0.99
# This only keeps a weight finite. Any estimate that it touched would be withheld.
_HIGHEST_HAZARD = 20


def seconds_at_risk(rows: Results) -> Floats:
    """Return each episode's time at risk, until its treatment or its end."""
    seconds = np.fmin(rows.to_treatment, rows.to_end)
    # A gap or a score for training stops it sooner, at a time that only the exposure tells.
    stopped = np.flatnonzero((rows.fate == Fate.uncovered) | (rows.fate == Fate.training))
    seconds[stopped] = rows.exposure[stopped].sum(axis=1)
    return np.fmax(seconds, 0)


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

    # 1. Some are treated as they open, which no rate can describe.
    cells = sort()
    seconds = seconds_at_risk(rows)
    is_lost = is_hidden & (seconds == 0)
    reached, is_blind = _weights_at_once(cells, is_counted, is_lost)
    # Each treatment loses all that its episode stood for by then (Robins and Rotnitzky, 1992).
    unevenness = reached * is_lost

    # 2. The rest are followed to their first alert, by when it is plain that they are flagged.
    is_followed = is_counted & ~is_lost & ~cells.untouched(cells.count(is_hidden))[cells.cell]
    is_alerted = is_counted & is_flagged & (rows.to_alert >= 0)
    rose = is_alerted & is_followed & (rows.to_alert > 0)
    is_lost_at_alert = rose & is_hidden & (seconds <= rows.to_alert)
    is_cut = is_hidden & is_followed & ~is_lost_at_alert
    alerted = np.flatnonzero(is_alerted)
    before, after = _stages(rows, seconds * is_followed, is_cut, alerted, cells)
    reached *= _weights_over_time(before, cells)
    flag_weight = reached * is_seen
    flag_weight[alerted] = np.where(rows.to_alert[alerted] > 0, reached[alerted], 1)

    # 3. Some are treated at the very time of that alert.
    if is_lost_at_alert.any():
        at_alert, is_blind_at_alert = _weights_at_once(cells, rose, is_lost_at_alert)
        unevenness[is_lost_at_alert] = (reached * reached * at_alert)[is_lost_at_alert]
        reached *= at_alert
        is_blind |= is_blind_at_alert

    # 4. The other flagged episodes are followed from there to their end.
    reached[alerted] *= _weights_over_time(after, cells)
    weight = reached * is_seen
    cut = np.flatnonzero(is_cut)
    unevenness[cut] = reached[cut] ** 2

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
        is_blind=is_blind,
        doubt=np.zeros(len(rows)),
    )


def _weights_over_time(stage: StayStage, cells: LikeEpisodes) -> Floats:
    """Return the weights that make up for those cut short during a stage."""
    hazard = cumulative_hazard(stage, cells)
    hazard.clip(0, _HIGHEST_HAZARD, out=hazard)
    return np.exp(hazard, out=hazard)


def _weights_at_once(cells: LikeEpisodes, is_at_risk: Mask, is_lost: Mask) -> tuple[Floats, Mask]:
    """Return the weights that make up for those lost at one instant, and which of the lost are blind."""
    if not is_lost.any():
        return np.ones(len(is_lost)), is_lost.copy()
    odds, is_blind = odds_of_hiding(cells, cells.count(is_at_risk & ~is_lost), cells.count(is_lost))
    return 1 + odds[cells.cell] * is_at_risk, is_lost & is_blind[cells.cell]


def _stages(
    rows: Results, seconds: Floats, is_cut: Mask, alerted: Places, cells: LikeEpisodes
) -> tuple[StayStage, StayStage]:
    """Split the time at risk at the first alert. Only the `alerted` episodes have a second stage."""
    to_alert = np.minimum(rows.to_alert[alerted], seconds[alerted])
    not_followed = np.flatnonzero(seconds == 0)
    is_followed = seconds[alerted] > 0
    exposure_after = {
        band: np.where(is_followed, rows.exposure[:, band][alerted], 0) for band in range(BANDS)
    }
    # A row does not say which of its time in the low bands came before the alert, so it is shared out.
    low_seconds = sum((exposure_after[band] for band in range(FIRST_FLAGGED_BAND)), np.zeros(len(alerted)))
    share_before = over(to_alert, low_seconds).clip(max=1)
    lacks_an_alert = seconds > 0
    lacks_an_alert[alerted] = False
    exposure_before = {}
    for band in range(BANDS):
        is_low = band < FIRST_FLAGGED_BAND
        if not (is_low or ((rows.exposure[:, band] > 0) & lacks_an_alert).any()):
            continue
        before_alert = exposure_after[band] * share_before * is_low
        exposure_after[band] -= before_alert
        exposure_before[band] = rows.exposure[:, band].copy()
        exposure_before[band][not_followed] = 0
        exposure_before[band][alerted] = before_alert

    seconds_before = seconds.copy()
    seconds_before[alerted] = to_alert
    is_cut_before = is_cut.copy()
    is_cut_before[alerted] = False
    before = StayStage(cells.cell, seconds_before, exposure_before, rows.last_band, is_cut_before)
    after = StayStage(
        cell=cells.cell[alerted],
        seconds=seconds[alerted] - to_alert,
        exposure=exposure_after,
        last_band=rows.last_band[alerted],
        is_cut=is_cut[alerted],
    )
    return before, after
