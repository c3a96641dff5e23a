"""The conclusions that calwatch can come to about a monitor. It has exactly one at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

from calwatch.events.alarms import Alarm
from calwatch.events.assessment import Level
from calwatch.events.status import PeriodSummary
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.findings.sizes import ErrorSize, Size, has_too_few_cases
from calwatch.findings.warnings import (
    Drifted,
    Miscalibrated,
    NotWatched,
    RanksPoorly,
    ScoresShifted,
    TreatmentMoved,
)

SeriousWarning = (
    NotWatched | Miscalibrated | RanksPoorly | Drifted | TreatmentMoved | ScoresShifted | FeaturesShifted
)
"""A warning that can be a verdict."""

# A model whose cases differed from the predicted by this factor had something to mend.
_WAS_WRONG = 1.25


@dataclass(frozen=True)
class SizedAlarm:
    """An alarm, with the best estimate that there is of the error behind it."""

    alarm: Alarm
    size: Size
    level: Level | None
    """The level that `size` goes by. It is None if only the alarm's own record could give a size."""
    interval: tuple[float, float] | None
    """The 95% interval of the size's ratio, if it goes by a level."""
    outcome_codes: tuple[str, ...]
    """What the model predicted at the time."""
    is_on_this_chart: bool


@dataclass(frozen=True)
class Alarmed:
    """The running chart has raised an alarm."""

    sized: SizedAlarm
    """Its size goes by later episodes too, so it may differ from that in the alarm's record."""
    before: Level | None
    """The level before the change, where that can be shown and is worth knowing."""
    is_mistimed: bool
    """The monitor has the warning `treatment_timing`, which alone can cause an alarm."""
    latest: Level | None = None
    """The level of the alarm's patients since the change passed, or else of late, where that can be shown."""
    worse: ErrorSize | None = None
    """The error among the latest patients, if it is surely worse than the alarm's."""
    circumstances: Sequence[str] = ()
    """The sentences on what the change goes with, what else moved, and what was looked at and did not."""

    @property
    def size(self) -> Size:
        return self.sized.size

    @property
    def may_be_lost_outcomes(self) -> bool:
        """Whether it is for too few cases, and those may still be going missing."""
        is_over = self.size.basis == "passed" or self.has_faded
        has_turned = (
            isinstance(self.size, ErrorSize) and self.size.extra > 0 and self.size.basis == "after_alarm"
        )
        return has_too_few_cases(self.sized.alarm) and not (is_over or has_turned)

    @property
    def has_faded(self) -> bool:
        """Whether the patients after the alarm show neither an error that matters, nor a sure change."""
        interval = self.sized.interval
        if self.size.basis != "after_alarm" or self.size.severity != "low" or interval is None:
            return False
        low, high = interval
        return low <= (self.before.ratio if self.before else 1) <= high

    @property
    def has_eased(self) -> bool:
        """Whether the latest patients show an error that is mild, and surely not that of the alarm's size."""
        if self.latest is None or not isinstance(self.size, ErrorSize):
            return False
        is_mild = ErrorSize.of_level(self.latest, None, min_cell=0).severity == "low"
        return is_mild and not self.latest.low <= self.size.ratio <= self.latest.high

    @property
    def is_for_the_better(self) -> bool:
        """Whether the change took the model from materially wrong to near enough right, as a fix would."""
        if self.before is None or not isinstance(self.size, ErrorSize):
            return False
        was_wrong = max(self.before.ratio, 1 / self.before.ratio) >= _WAS_WRONG
        if self.size.basis == "passed":
            return False
        return was_wrong and self.size.against == "predicted" and self.size.severity == "low"


@dataclass(frozen=True)
class AlarmCarriedOver:
    """An alarm of earlier settings is still raised, since a change of settings does not close one."""

    sized: SizedAlarm


@dataclass(frozen=True)
class Failed:
    """The monitor has stopped on an error."""

    reason: str


@dataclass(frozen=True)
class Warned:
    """One warning is serious enough to be the verdict, and is worse than any alarm that is raised."""

    warning: SeriousWarning
    is_mistimed: bool
    """The monitor has the warning `treatment_timing` too."""
    quiet_period: PeriodSummary | None
    """The period before this one, if it ended without an alarm."""
    milder_alarm: SizedAlarm | None = None
    """The calibration alarm that is raised, if there is one."""


@dataclass(frozen=True)
class NothingFound:
    """Nothing has been found wrong with the model, though the monitor may be unable to see much."""

    in_baseline: bool
    level: Level | None
    """The level of all patients, where it can be shown."""
    has_warnings: bool
    has_unmatched_events: bool
    """A warning says that events miss the monitor, so its chart may be empty or wrong."""
    is_in_a_gap: bool
    """Its newest episodes are being left out, because a feed may be incomplete."""
    quiet_period: PeriodSummary | None
    """The period before this one, if it ended without an alarm."""


Conclusion = Alarmed | AlarmCarriedOver | Failed | Warned | NothingFound
