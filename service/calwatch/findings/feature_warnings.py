"""The warning that a model's inputs have changed. Days are counted from 1 January 1970, in UTC."""

from typing import Literal

from calwatch.events.alarms import Severity
from calwatch.findings.warnings import Finding


class FeaturesShifted(Finding):
    """A feature has gone blank, stuck or moved, for everyone or in one group."""

    kind: str = "features_shifted"
    feature: str
    what: Literal["blank", "stuck", "high", "low", "value"]
    """Which scores have become commoner: as `what` in a diagnosis."""
    value: float | str | None = None
    by: str | None = None
    group: str | None = None
    since_day: int
    share_before: float
    """The share of the group's patients for whom `what` held before."""
    share_after: float
    typical_before: float | None = None
    """For `high` and `low`, about the geometric mean before. `value` is then midway to `typical_after`, and
    the two shares are estimates."""
    typical_after: float | None = None
    alike: list[str] = []
    """Other features that shifted with it."""
    scores: Literal["rose", "fell", "unmoved", "unknown"] = "unknown"
    """What the same patients' scores did at that time."""

    @property
    def severity(self) -> Severity:
        return "moderate"
