"""What all of calwatch's published records are built from."""

from calwatch.events.output.base import Output
from calwatch.events.output.measure import Measure

__all__ = ["Measure", "Output"]
