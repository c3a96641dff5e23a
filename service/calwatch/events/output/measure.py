"""The form in which a status, a review and a diagnosis give an uncertain figure."""

from calwatch.events.output.base import Output


class Measure(Output):
    """An estimate with its 95% interval."""

    value: float
    low: float
    high: float
