"""How many needless pages a year a fleet of monitors allows itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FleetBudget:
    """The needless pages a year of several monitors' charts. Each list has the names of monitors."""

    per_year: float
    """The sum over all the monitors that are not left out."""
    by_monitor: dict[str, float]
    """The pages a year of each monitor in the sum."""
    only_if_nothing_moves: list[str]
    """Those in the sum whose period charts allow for no wander, and so page more in a real hospital."""
    unknown_volume: list[str]
    """Those left out because their periods count episodes, and it is not known how many a year has."""
    not_guaranteed: list[str]
    """Those left out because their method promises no rate."""
