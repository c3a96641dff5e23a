"""The rate at which episodes are treated during one stage of their stay: before their first alert, or after.

Within a stratum the rate is the sum of two parts. One follows the band of the score in force. The other
follows the time since the stage began, for clinicians who react to a first alert alone, or with a delay.
Each month, group and class multiplies the sum by a factor of its own.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.results.table import BANDS
from calwatch.review.tallies import Mask, Places, over, totals
from calwatch.review.weights.cells import LikeEpisodes, raked

# The time since a stage began is cut at these seconds: at 15 minutes, and at every doubling up to 85 days.
_FIRST_PIECE = 900
_STARTS = np.append(0, _FIRST_PIECE * 2.0 ** np.arange(14))
_PIECES = len(_STARTS)
# Bins of the first score are joined until they hold this many treatments.
_FEWEST_EVENTS = 30
_LEAST_SECONDS = 1e-3
_STEPS = 60


@dataclass(frozen=True)
class StayStage:
    """One stage of some episodes."""

    cell: Places
    seconds: Floats
    """How long it lasted."""
    exposure: dict[int, Floats]
    """The seconds in each band of the score. A band in which no time was spent may be left out."""
    last_band: NDArray[np.uint8]
    is_cut: Mask
    """Whether it ended in a treatment, or in anything else that hides the outcome."""

    def only(self, is_wanted: Mask) -> "StayStage":
        exposure = {band: seconds[is_wanted] for band, seconds in self.exposure.items()}
        return StayStage(
            self.cell[is_wanted],
            self.seconds[is_wanted],
            exposure,
            self.last_band[is_wanted],
            self.is_cut[is_wanted],
        )


def cumulative_hazard(stage: StayStage, cells: LikeEpisodes, is_fitted: Mask | None = None) -> Floats:
    """Return each episode's sum of rate times time. Its chance of not being cut is exp of minus that.

    Given `is_fitted`, the rates are those of the episodes that it marks, and are applied to all.
    """
    asked = stage
    if is_fitted is not None:
        stage = stage.only(is_fitted)
    if not stage.is_cut.any():
        return np.zeros(len(asked.cell))
    cell_count = len(cells.stratum)
    events = totals(stage.cell[stage.is_cut], None, cell_count)
    margins = cells.margins(events, _FEWEST_EVENTS, by_side=False)
    # Eager groups leave early, which would pass for a rate that falls with time. So they are scaled first.
    factor = raked(totals(stage.cell, stage.seconds, cell_count), events, margins)
    keys = _pieces(stage, cells)
    rates = _shared_rates(stage, cells, keys, factor)
    hazard = _shared_hazard(stage, keys, *rates)
    factor *= raked(totals(stage.cell, hazard, cell_count) * factor, events, margins)
    if is_fitted is not None:
        hazard = _shared_hazard(asked, _pieces(asked, cells), *rates)
    hazard *= factor[asked.cell]
    return hazard


def _pieces(stage: StayStage, cells: LikeEpisodes) -> Places:
    """Number the stratum of each episode, and the piece of time in which its stage ended."""
    # Each piece is twice as long as the last, so its number is the binary exponent of the time.
    piece = np.frexp(stage.seconds.astype(np.float32) / _FIRST_PIECE)[1].clip(0, _PIECES - 1)
    keys = (cells.stratum * _PIECES)[stage.cell]
    keys += piece
    return keys


def _shared_rates(
    stage: StayStage, cells: LikeEpisodes, keys: Places, factor: Floats
) -> tuple[Floats, Floats]:
    """Fit each stratum's two parts, given each cell's factor. Returns the rates by band, and by piece."""
    strata = int(cells.stratum.max()) + 1
    band_time = np.zeros((strata, BANDS))
    for band, seconds in stage.exposure.items():
        band_time[:, band] = totals(cells.stratum, totals(stage.cell, seconds, len(factor)) * factor, strata)

    weights = factor[stage.cell]
    ending = totals(keys, weights, strata * _PIECES).reshape(strata, _PIECES)
    weights *= stage.seconds
    piece_time = (totals(keys, weights, strata * _PIECES).reshape(strata, _PIECES) - ending * _STARTS).clip(0)
    piece_time[:, :-1] += ending[:, :0:-1].cumsum(axis=1)[:, ::-1] * np.diff(_STARTS)
    # Where all ended just as a piece began, rounding may leave it a trace of time.
    piece_time[piece_time < _LEAST_SECONDS] = 0

    cut = np.flatnonzero(stage.is_cut)
    events = totals(keys[cut] * BANDS + stage.last_band[cut], None, strata * _PIECES * BANDS)
    return _rates(events.reshape(strata, _PIECES, BANDS), band_time, piece_time)


def _shared_hazard(stage: StayStage, keys: Places, band_rate: Floats, piece_rate: Floats) -> Floats:
    """Return the hazards that the two parts give, without the cells' factors."""
    # Within each piece the hazard is a line in the time.
    intercept = -piece_rate * _STARTS
    intercept[:, 1:] += (piece_rate[:, :-1] * np.diff(_STARTS)).cumsum(axis=1)
    hazard = piece_rate.take(keys)
    hazard *= stage.seconds
    rate = intercept.take(keys)
    hazard += rate
    for band, seconds in stage.exposure.items():
        # Taking into an array that is at hand saves much time, but only in a mode that cannot raise an error.
        np.repeat(band_rate[:, band], _PIECES).take(keys, out=rate, mode="clip")
        rate *= seconds
        hazard += rate
    return hazard


def _rates(events: Floats, band_time: Floats, piece_time: Floats) -> tuple[Floats, Floats]:
    """Find the most likely rates, given `events[stratum, piece, band]` and the time at risk in each part.

    This is the EM algorithm for an additive Poisson model (Marschner, 2010): each event is shared between
    its band and its piece in the ratio of their rates, and each rate becomes its events over its time.
    """
    band_rate = over(events.sum(axis=1), band_time) / 2
    piece_rate = over(events.sum(axis=2), piece_time) / 2
    for _ in range(_STEPS):
        per_rate = over(events, band_rate[:, None, :] + piece_rate[:, :, None])
        band_rate = over(band_rate * per_rate.sum(axis=1), band_time)
        piece_rate = over(piece_rate * per_rate.sum(axis=2), piece_time)
    return band_rate, piece_rate
