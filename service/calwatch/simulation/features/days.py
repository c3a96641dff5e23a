"""How the simulated hospital's days differ from each other while nothing is wrong."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from calwatch.charts.sample import Floats
from calwatch.simulation.feeds.hospital import is_day_off
from calwatch.simulation.ordinary import YEAR


@dataclass(frozen=True)
class Days:
    """What each day is like. Every array has an entry for each day."""

    volume: Floats
    """The admissions, on any scale."""
    illness: Floats
    """How much more ill the day's patients are, in standard deviations."""
    off: Floats
    """1 at a weekend or on a holiday, when fewer tests are ordered, and 0 on a working day."""
    winter: Floats
    """1 in midwinter, and -1 in midsummer."""


DrawDays = Callable[[np.random.Generator, int], Days]


def usual_days(rng: np.random.Generator, count: int) -> Days:
    """Draw days with weekends, twelve holidays a year, and seasons whose peak falls at a random date.

    The sizes are those of `SeasonalWard`.
    """
    day = np.arange(count)
    off = is_day_off(day).astype(np.float64)
    winter = np.cos(2 * np.pi * (day / YEAR + rng.random()))
    # An AR(1) process with a correlation of 0.8, whose standard deviation comes to 0.05.
    swing = lfilter([0.03], [1, -0.8], rng.standard_normal(count))
    return Days((1 - 0.4 * off) * (1 + 0.2 * winter), 0.3 * off + 0.25 * winter + swing, off, winter)
