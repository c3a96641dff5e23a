"""The arms of a random hold-out."""

from enum import IntEnum


class Arm(IntEnum):
    """Whether clinicians could see an episode's first score. The numbers are stored."""

    unknown = 0
    """The monitor had no `hold_out` at the time, or the score's `hidden` could not be read."""
    shown = 1
    hidden = 2
