"""The slope of a rescoring model, with each score judged only for as long as it was in force.

A score that is right until the next one need not be right for a whole window. So the first scores of a sound
model can have almost any slope, and to correct every score by that would spoil them.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from calwatch.episodes.fates import Fate
from calwatch.events.risks import bounded
from calwatch.results import Results
from calwatch.results.bands import band_edges

_ERROR = 1e-6
_MOST_STEPS = 30


class SlopeInForce(NamedTuple):
    """A slope, and its standard error."""

    value: float
    error: float


def slope_in_force(stays: Results) -> SlopeInForce | None:
    """Find the line under which the untreated onsets are as predicted, for low first scores and for high.

    A row gives only the band of each later score, which settles how far a line moves the prediction. For a
    model that is right it makes no difference. Returns None if there is no time at risk, or no line fits.
    """
    stays = stays[stays.exposure.any(axis=1) & (stays.predicted > 0)]
    if not len(stays):
        return None
    first = logit(bounded(stays.first_risk))
    thresholds, place = np.unique(stays.threshold, return_inverse=True)
    edges = logit(bounded(np.array([band_edges(threshold) for threshold in thresholds.tolist()])))
    half = (edges[:, 1:2] - edges[:, :1]) / 2
    scores = np.hstack([edges[:, :1] - half, edges + half])[place]
    scores[np.arange(len(first)), (first[:, None] >= edges[place]).sum(axis=1)] = first
    # The seconds are scaled so that the model's own scores give just what was predicted.
    exposure = stays.exposure
    exposure = exposure * (stays.predicted / (exposure * np.logaddexp(0, scores)).sum(axis=1))[:, None]

    onset = stays.had_onset & (stays.fate == Fate.monitored)
    terms = np.array([np.ones(len(first)), first])
    theta = np.array([0.0, 1.0])
    for _ in range(_MOST_STEPS):
        corrected = theta[0] + theta[1] * scores
        miss = onset - (exposure * np.logaddexp(0, corrected)).sum(axis=1)
        rise = exposure * expit(corrected)
        inverse = np.linalg.pinv(terms @ np.column_stack([rise.sum(axis=1), (rise * scores).sum(axis=1)]))
        step = inverse @ (terms @ miss)
        if np.abs(step).max() < _ERROR:
            influence = inverse[1] @ terms * miss
            return SlopeInForce(float(theta[1]), math.sqrt(influence @ influence))
        theta += step / max(1, np.abs(step).max())
    return None
