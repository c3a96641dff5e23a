"""What a monitor raises."""

from calwatch.errors import InputError


class ChartInputError(InputError, ValueError):
    """Arrays, settings or saved bytes that a monitor cannot take. Python callers catch it as a ValueError."""
