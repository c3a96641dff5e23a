"""The conclusions that calwatch can come to about a monitor. It has exactly one at a time."""

from dataclasses import dataclass

from calwatch.events.alarms import Alarm
from calwatch.events.assessment import Level
from calwatch.events.status import PeriodSummary
from calwatch.findings.sizes import ErrorSize, Size
from calwatch.findings.warnings import Drifted, Miscalibrated, NotWatched, RanksPoorly, ScoresShifted

SeriousWarning = NotWatched | Miscalibrated | RanksPoorly | Drifted | ScoresShifted
"""A warning that can be a verdict."""

# A model whose cases differed from the predicted by this factor had something to mend.
_WAS_WRONG = 1.25


@dataclass(frozen=True)
class SizedAlarm:
    """An alarm, with the error from its change until a restart ended its chart or else until now."""

    alarm: Alarm
    size: Size
    level: Level | None
    """The level that `size` goes by. It is None if only the alarm's own record could give a size."""
    outcome_codes: tuple[str, ...]
    """What the model predicted at the time."""
    is_on_this_chart: bool


@dataclass(frozen=True)
class Alarmed:
    """The running chart has raised an alarm."""

    alarm: Alarm
    size: Size
    """The error from the change up to the newest episode, so it may differ from that in the alarm."""
    ratio_before: float | None
    """Observed over predicted cases before the change, where that can be shown and is worth knowing."""
    is_mistimed: bool
    """The monitor has the warning `treatment_timing`, which alone can cause an alarm."""
    replaced_by: list[str]
    """The versions in use, if they have taken over since the alarm. `size` then ends where they began."""
    ratio_now: float | None
    """Observed over predicted cases under those versions, where that can be shown."""

    @property
    def is_for_the_better(self) -> bool:
        """Whether the change took the model from materially wrong to near enough right, as a fix would."""
        if self.ratio_before is None or not isinstance(self.size, ErrorSize):
            return False
        was_wrong = max(self.ratio_before, 1 / self.ratio_before) >= _WAS_WRONG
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
    """No alarm is raised, but one warning is serious enough to be the verdict."""

    warning: SeriousWarning
    is_mistimed: bool
    """The monitor has the warning `treatment_timing` too."""
    quiet_period: PeriodSummary | None
    """The period before this one, if it ended without an alarm."""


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
