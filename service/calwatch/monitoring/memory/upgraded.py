"""What a monitor's status showed before its release kept results, and they cannot give again."""

from pydantic import BaseModel

from calwatch.events.assessment import Measures
from calwatch.events.times import LONG_AGO


class BeforeResults(BaseModel):
    """It is written once, by the upgrade. A monitor that has always had results has the defaults.

    An episode's cell is twice its risk band, plus 1 if it was treated.
    """

    through: int = LONG_AGO
    """The time up to which episodes are counted here. Later ones are counted from the results."""
    days: int = 1
    """The width of an interval, in days."""
    intervals: list[tuple[int, list[int]]] = []
    """Each interval's number since 1970, with its count in each cell."""
    recent: str = ""
    """The cells of the latest episodes in order, as a byte each in hexadecimal."""

    measures: list[Measures] = []
    """The last measures at the threshold. They went by first scores, since the highest were not kept."""
    measured_under: tuple[int, int, float | None] | None = None
    """The period, the number of alarms and the threshold then. The measures hold only while these do."""
