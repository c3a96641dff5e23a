"""The points of a stay at which a treatment can cut it short: as it opens, at its first alert, or between."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.episodes.fates import Fate
from calwatch.results import Results
from calwatch.results.bands import FIRST_FLAGGED_BAND
from calwatch.results.table import BANDS
from calwatch.review.tallies import Mask, Places, over
from calwatch.review.weights.cells import LikeEpisodes
from calwatch.review.weights.hazards import StayStage


def seconds_at_risk(rows: Results) -> Floats:
    """Return each episode's time at risk, until its treatment or its end."""
    seconds = np.fmin(rows.to_treatment, rows.to_end)
    # A gap or a score for training stops it sooner, at a time that only the exposure tells.
    stopped = np.flatnonzero((rows.fate == Fate.uncovered) | (rows.fate == Fate.training))
    seconds[stopped] = rows.exposure[stopped].sum(axis=1)
    return np.fmax(seconds, 0)


@dataclass(frozen=True)
class Course:
    """How far each stay got before its outcome was hidden. Each mask has an entry for each result."""

    cells: LikeEpisodes
    is_counted: Mask
    is_lost: Mask
    """Whether it was hidden as it opened, which no rate can describe."""
    rose: Mask
    """Whether it was followed to a first alert that came after its opening."""
    is_lost_at_alert: Mask
    """Whether it was hidden at the very time of that alert."""
    is_cut: Mask
    """Whether it was hidden at any other time."""
    alerted: Places
    """The numbers of the episodes that had an alert."""
    before: StayStage
    """Every episode's time up to any first alert, by when it is plain whether it is flagged."""
    after: StayStage
    """The rest of the time of those that were `alerted`."""

    @classmethod
    def of(
        cls, rows: Results, cells: LikeEpisodes, is_counted: Mask, is_hidden: Mask, is_flagged: Mask
    ) -> Self:
        seconds = seconds_at_risk(rows)
        is_lost = is_hidden & (seconds == 0)
        is_followed = is_counted & ~is_lost & ~cells.untouched(cells.count(is_hidden))[cells.cell]
        is_alerted = is_counted & is_flagged & (rows.to_alert >= 0)
        rose = is_alerted & is_followed & (rows.to_alert > 0)
        is_lost_at_alert = rose & is_hidden & (seconds <= rows.to_alert)
        is_cut = is_hidden & is_followed & ~is_lost_at_alert
        alerted = np.flatnonzero(is_alerted)
        before, after = _stages(rows, seconds * is_followed, is_cut, alerted, cells)
        return cls(cells, is_counted, is_lost, rose, is_lost_at_alert, is_cut, alerted, before, after)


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
