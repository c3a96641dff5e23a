"""A monitor's diagnosis, and the document that holds those of several."""

from datetime import date
from typing import Literal

from calwatch.events.diagnosis.leads import Lead
from calwatch.events.output import Measure, Output

Start = Literal["alarm", "given", "features_shifted", "first_day"]


class Diagnosis(Output):
    """What goes with a change in one monitor."""

    name: str
    """The monitor's name."""
    since: date | None = None
    """The day from which the episodes count as after the change. It is null if there are no episodes."""
    since_from: Start = "given"
    """Where `since` comes from: an `alarm`'s change, a day that was `given`, the latest shift of
    a feature (`features_shifted`), or with none of those the `first_day` of the results."""
    start: date | None = None
    """The first day on which the episodes opened."""
    through: date | None = None
    """The last day on which the episodes opened."""
    left_out: float | None = None
    """The share of the episodes from `since` on whose outcomes were not used, because a feed may have been
    incomplete. It is null if it would give away a count below `min_cell`, and in the alarms of
    `continuous` follow-up."""
    has_many_cases: bool = False
    """Whether there are at least 100 cases from `since` on."""
    changed: bool = False
    """Whether the outcomes of all patients together have changed since then, in level or in slope."""
    everywhere: bool = False
    """Whether the outcomes have changed, and no finding accounts for it."""
    level_before: Measure | None = None
    """Observed outcomes over predicted ones before the change, among all patients."""
    level_after: Measure | None = None
    """The same since the change."""
    features: int = 0
    """How many features were looked at."""
    looked_by: list[str] = []
    """The groups that were looked at, with `model_version` and `producer` if there were several."""
    luck: float = 0.05
    """The most that the chance can be of naming any patients as having extra cases, if none have."""
    findings: list[Lead] = []
    """What passed the test, the likeliest first."""
    sentence: str = ""
    """What was found, in words."""
    error: str | None = None
    """Why the monitor could not be diagnosed."""


class Diagnoses(Output):
    """What `calwatch diagnose --json` prints."""

    monitors: list[Diagnosis]
    """The monitor that was asked for."""
