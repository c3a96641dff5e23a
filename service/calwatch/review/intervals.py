"""Estimates with their intervals, rounded for showing."""

from calwatch.events.output import Measure

Z95 = 1.96
"""A 95% interval reaches this many standard errors either way."""


def rounded(value: float, digits: int) -> float:
    """Round a sum so that the order of its terms cannot matter, even where it lies just on a half."""
    scale = 10.0**digits
    return (value * scale + 0.500001) // 1 / scale


def measure(value: float, low: float, high: float) -> Measure:
    """Return an estimate and the ends of its interval, rounded for showing."""
    return Measure(value=rounded(value, 4), low=rounded(low, 4), high=rounded(high, 4))


def around(value: float, variance: float) -> Measure:
    """Return an estimate with its normal 95% interval."""
    error = Z95 * variance**0.5
    return measure(value, value - error, value + error)
