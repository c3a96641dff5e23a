"""A new version that mended the calibration, and so raised no alarm. Times are microseconds since 1970."""

from typing import NamedTuple


class Fix(NamedTuple):
    """A version that the calendar chart has taken as its new normal. A monitor's checkpoint stores it."""

    version: str
    start: int
    """About when it took over."""
    found: int
    """When the chart took it on."""
    doubted_until: int
    """Up to this time, further outcomes may yet show that it is no fix."""
