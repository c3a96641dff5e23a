"""What a random hold-out shows of the alerts' effect."""

from typing import Literal

from calwatch.events.output import Measure, Output


class HoldOutReview(Output):
    """The patients whose scores were shown, against those whose scores were hidden, by intention to treat."""

    verdict: Literal["helps", "harms", "undecided", "unsound"]
    """What showing the scores does to the outcome. It is `unsound` if the arms do not look random."""
    outcome_difference: Measure | None = None
    """The share with the outcome in the shown arm, less that in the hidden. It may be read at any time."""
    treatment_difference: Measure | None = None
    """The same for the share who were treated."""
