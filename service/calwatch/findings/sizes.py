"""How wrong a model is: the direction and size of an error, and how severe that makes it."""

from datetime import datetime
from typing import Literal, NamedTuple, Self

from calwatch.events.alarms import Alarm, Severity
from calwatch.events.assessment import Level
from calwatch.events.output import Output

# The factors between observed and expected cases from which an error has each severity.
_HIGH_FACTOR = 1.5
_MODERATE_FACTOR = 1.2
# A model ranks less well if its calibration slope is below this share of what it was.
_FLATTER = 2 / 3

ENOUGH_CASES = 100
"""With this many cases, observed or predicted, a level has a standard error of about a tenth."""

Basis = Literal["counted", "early", "after_alarm", "passed"]
"""What a size is: a plain count, an alarm's count less its luck, a count from the alarm on, or the count of a
change that has passed."""


def is_flatter(before: float | None, after: float | None) -> bool:
    """Whether a calibration slope is known to have fallen so far that the model ranks patients less well."""
    return bool(before and after is not None and after < before * _FLATTER)


def has_too_few_cases(alarm: Alarm) -> bool:
    """Whether an alarm is known to be for fewer cases than usual, which is how lost outcomes look too."""
    return alarm.observed is not None and alarm.observed < (alarm.expected or 0)


def reveals_small_count(observed: int, episodes: int | None, min_cell: int) -> bool:
    """Whether the patients with the outcome, or those without it, are too few to be shown.

    `episodes` is None where outcomes are counted against time at risk, so that nobody counts as without.

    >>> reveals_small_count(3, 500, 10), reveals_small_count(497, 500, 10), reveals_small_count(0, 500, 10)
    (True, True, False)
    """
    without_outcome = (episodes or observed) - observed
    return 0 < observed < min_cell or 0 < without_outcome < min_cell


def can_be_shown(level: Level | None, min_cell: int) -> bool:
    """Whether there is a level, and it gives away no small count."""
    return level is not None and not reveals_small_count(level.observed, level.episodes, min_cell)


class ErrorSize(Output):
    """The cases that were observed in some patients, against those that were expected."""

    subgroup: str | None
    """The patients' subgroup, or None for all patients."""
    start: datetime
    end: datetime | None = None
    """None if the figures run up to the newest closed episode."""
    observed: int
    expected: float
    against: Literal["predicted", "usual"]
    """Where `expected` comes from: the model's own risks, or its calibration before a change."""
    is_small: bool
    """The figures would give away a count below `min_cell`, so only their direction may be shown."""
    ranks_worse: bool = False
    """The total is near enough, but the calibration slope has fallen by a third or more."""
    versions: list[str] = []
    """The versions that scored the patients, if the model has had several."""
    basis: Basis = "counted"
    luck: float = 0
    """The part of `extra` that is put down to the luck which raised an alarm. `ratio` leaves it out."""

    @classmethod
    def of_level(cls, level: Level, subgroup: str | None, min_cell: int) -> Self:
        """The size of a level's distance from what the model predicted."""
        return cls(
            subgroup=subgroup,
            start=level.start,
            observed=level.observed,
            expected=level.predicted,
            against="predicted",
            is_small=reveals_small_count(level.observed, level.episodes, min_cell),
            versions=level.versions,
        )

    @property
    def ratio(self) -> float:
        return (self.observed - self.luck) / self.expected

    @property
    def extra(self) -> float:
        """The cases beyond those expected. It is negative if there were fewer."""
        return self.observed - self.expected

    @property
    def factor(self) -> float:
        """The larger of the two counts over the smaller, so 2 for both twice and half as many cases."""
        cases = self.observed - self.luck
        return max(cases, self.expected) / max(min(cases, self.expected), 1e-9)

    @property
    def severity(self) -> Severity:
        if self.basis == "passed":
            return "low"
        if self.factor >= _HIGH_FACTOR:
            return "high"
        if self.factor >= _MODERATE_FACTOR or self.ranks_worse:
            return "moderate"
        return "low"

    @property
    def shown_ratio(self) -> float | None:
        """`ratio` as it is published, or None if it must be hidden."""
        return None if self.is_small else round(self.ratio, 3)

    @property
    def shown_extra(self) -> float | None:
        """`extra` as it is published, or None if it must be hidden."""
        return None if self.is_small else round(self.extra, 1)


class AlarmEnd(NamedTuple):
    """Where the span of an alarm ends."""

    time: int
    """The last time at which an episode of the span can have opened."""
    has_passed: bool
    """Whether the change itself ended then. If not, the alarm was superseded or dismissed, or still runs."""


class AlarmLevels(Output):
    """The levels that can give an alarm its size."""

    level: Level
    """The level of the alarm's whole span, from its change on."""
    after_alarm: Level | None = None
    """The level of the part of that span which came after the alarm."""
    still_ranks_worse: bool = False
    """Whether the alarm showed a flatter slope, and the later episodes do not gainsay it."""
    has_passed: bool = False
    outcome_codes: tuple[str, ...]
    """What the model then predicted, which a change of settings may have altered since."""


class UnknownSize(Output):
    """A change among so few patients that neither its direction nor its size can be given."""

    subgroup: str | None
    start: datetime
    basis: Basis = "counted"

    @property
    def severity(self) -> Severity:
        return "low" if self.basis == "passed" else "moderate"


Size = ErrorSize | UnknownSize


def is_more_severe(severity: Severity, other: Severity) -> bool:
    return order_of_harm(severity, None) < order_of_harm(other, None)


def order_of_harm(severity: Severity | None, extra: float | None) -> tuple[int, bool, float]:
    """A key that sorts the most harmful error first.

    It goes by severity, then puts missed cases before needless flags, and then the larger number first.
    """
    rank = ("high", "moderate", "low", None).index(severity)
    extra = extra or 0
    return rank, extra < 0, -abs(extra)
