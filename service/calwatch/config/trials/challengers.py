"""One entry of a monitor's `challengers`."""

from datetime import timedelta

from calwatch.config.code_lists import Code
from calwatch.config.trials.corrections import GivenCorrection
from calwatch.config.trials.versions import VersionPatterns
from calwatch.config.values import Duration, Name, Section

MOST_CHALLENGERS = 8
USUAL_WITHIN = timedelta(minutes=15)


class Challenger(Section):
    """A model that runs in shadow, or a correction of the live one. The review compares it with that."""

    name: Name
    """Names the challenger in the review."""
    model: Code | None = None
    """The `model` of its predictions. Left out, it is the monitor's."""
    version: VersionPatterns = ()
    """Only these values of `model_version`, written as for the monitor's `version`."""
    correction: GivenCorrection = None
    """A correction from `calwatch recalibrate`. Without `model` or `version`, it corrects the live scores."""
    within: Duration = USUAL_WITHIN
    """How long after an episode opens the challenger's first score may come."""

    @property
    def has_own_scores(self) -> bool:
        """Whether predictions come for it, and it is not only a correction of the live model's."""
        return self.model is not None or bool(self.version)
