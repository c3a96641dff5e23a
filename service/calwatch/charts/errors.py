"""The error that a chart raises for bad input."""

from calwatch.errors import InputError


class ChartInputError(InputError, ValueError):
    """Arrays or settings that a monitor cannot take. Python callers catch it as a ValueError."""
