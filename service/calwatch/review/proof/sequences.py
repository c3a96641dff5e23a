"""Intervals that may be read at any time, and as often as anyone likes."""

import numpy as np
from numpy.typing import ArrayLike

from calwatch.charts.sample import Floats

ALPHA = 0.05
"""The chance that an interval ever misses the truth, however often it is read."""


def anytime_z(size: ArrayLike, best_at: float, alpha: ArrayLike = ALPHA) -> Floats:
    """Return how many standard errors a confidence sequence reaches either way, in place of 1.96.

    This is the two-sided normal mixture of Howard and others (2021), equation 14. `size` must grow in step
    with the variance of the sum that is estimated, as the number of cases does. The interval is narrowest,
    for its size, near `best_at`, which must not depend on the outcomes.

    >>> anytime_z([30, 300, 30_000], best_at=300).round(2).tolist()
    [3.86, 3.04, 3.56]
    """
    doubled_log = -2 * np.log(alpha)
    mixing = best_at / (doubled_log + np.log1p(doubled_log))
    ratio = np.maximum(np.asarray(size, np.float64), 1e-9) / mixing
    z: Floats = np.sqrt((1 + 1 / ratio) * (np.log1p(ratio) + doubled_log))
    return z
