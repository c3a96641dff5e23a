"""One finding of a diagnosis. It says what goes with a change, and never what caused it."""

from datetime import date
from typing import Literal

from calwatch.events.output import Measure, Output

What = Literal["blank", "stuck", "high", "low", "value", "group", "version", "producer"]


class LeadSide(Output):
    """A finding's patients on one side of the change. A figure is null below `min_cell` episodes."""

    start: date
    """The first day on which the episodes opened."""
    end: date
    """The last day on which they opened."""
    episodes: int | None = None
    """The number of the finding's episodes that were followed untreated."""
    share: float | None = None
    """The share of episodes, treated or not, that are the finding's. If it names both a feature and a group,
    this is a share of that group, and otherwise of all."""
    level: Measure | None = None
    """Observed outcomes over predicted ones, among the finding's patients."""
    level_elsewhere: Measure | None = None
    """The same among all other patients."""


class LeadPoint(Output):
    """A finding's patients in one stretch of days, for its plot. Fields are as in its `before`."""

    start: date
    """The first day of the stretch."""
    end: date
    """The last day of the stretch."""
    share: float | None = None
    """The share of episodes that are the finding's."""
    level: Measure | None = None
    """Observed outcomes over predicted ones, among the finding's patients."""
    level_elsewhere: Measure | None = None
    """The same among all other patients."""


class Lead(Output):
    """Some patients who have the extra cases, or something that moved at the time, or both."""

    feature: str | None = None
    """The feature, or null if the finding is about a group, a version or a producer alone."""
    what: What
    """Which patients these are. The feature is `blank`, is `stuck` at `value`, is `high` or `low` beyond
    `value`, or has the category `value`. With no feature, they are a `group`, a `version` or a `producer`."""
    value: float | str | None = None
    """The value that `what` refers to."""
    by: str | None = None
    """What divides the patients, such as `unit`, `model_version` or `producer`. Null means everyone."""
    group: str | None = None
    """The value of `by` to which the finding is confined."""
    moved: bool
    """Whether the share of such patients changed, which shows without any outcome."""
    moved_on: date | None = None
    """The day from which that share was different."""
    since: date | None = None
    """The day that parts its `before` from its `after`, and from which `extra` is counted. It may differ
    from the diagnosis's, which is only an estimate."""
    is_new: bool = True
    """It is false if these patients differ from the others over all the results, with no sign of a change.
    They then have no `before`."""
    extra: Measure | None = None
    """How many more cases these patients have had than expected, or fewer if it is negative. It is null if
    outcomes do not yet show any."""
    alike: list[str] = []
    """Other features or groups that mark much the same patients, and so are not listed by themselves."""
    before: LeadSide | None = None
    """These patients before the change. It is null if there are no episodes from then."""
    after: LeadSide | None = None
    """These patients since the change. It is null if none of their episodes has closed."""
    over_time: list[LeadPoint] = []
    """The points of the finding's plot, oldest first. An alarm's record leaves them out."""
    sentence: str = ""
    """The finding in words."""
