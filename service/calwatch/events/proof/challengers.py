"""How a challenger compares with the live model, in a row of the review."""

from typing import Literal

from calwatch.events.output import Measure, Output


class ChallengerRow(Output):
    """A challenger and the live model on the same episodes, corrected for treatment."""

    name: str
    """The challenger's name."""
    episodes: int
    """The number of episodes, treated or not, that both scored."""
    verdict: Literal["better", "worse", "undecided"]
    """Whether the interval of `gain` is wholly above 0, wholly below it, or neither."""
    gain: Measure | None = None
    """How much lower the challenger's Brier score is. The interval may be read at any time."""
