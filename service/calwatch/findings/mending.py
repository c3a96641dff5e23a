"""What `calwatch mend` has found and done. Times are microseconds."""

from dataclasses import dataclass, field

from calwatch.findings.holes import Hole

CODE_KEYS = frozenset({"treatment.codes", "outcome.codes", "outcome.until"})
"""The keys of a monitor to which `mend` can add codes."""


@dataclass(frozen=True)
class MadeGood:
    """A hole that a monitor has been mended for."""

    hole: Hole
    through: int
    """Its records were there up to this time. It is the hole's `began` if none were."""

    @property
    def is_whole(self) -> bool:
        """Whether the hole had ended, and all its records were there."""
        return self.hole.before is not None and self.through >= self.hole.before

    def covers(self, hole: Hole) -> bool:
        """Tell whether a hole is this one. A later judgement, of more records, may date it differently."""
        is_same_kind = (hole.feed, hole.cause, hole.codes) == self.hole.identity[:3]
        is_within = self.hole.began <= hole.after < min(self.through, self.hole.end)
        return is_same_kind and (hole.after == self.hole.after or is_within)


@dataclass
class MendReport:
    """What became of one monitor."""

    monitor: str
    is_changed: bool = False
    """Whether anything was put in place. If not, Kafka held nothing that the monitor had not had."""
    redone_after: int | None = None
    """The episodes that opened after this time were joined again. It is None if none were."""
    holes: list[MadeGood] = field(default_factory=list)
    too_old: list[Hole] = field(default_factory=list)
    """The holes that reach episodes which could not be joined again."""
    added_codes: list[str] = field(default_factory=list)
    """The changes of its lists of codes that it has taken on, in words."""
    dropped_alarms: list[str] = field(default_factory=list)
    """The ids of the alarms that were closed already, and that the recharted monitor does not have."""
    closed_alarm: str | None = None
    """The id of the calibration alarm that the recharted monitor does not have."""
    kept_alarm: str | None = None
    """The id of the one that stays raised."""
    new_alarm: str | None = None
    """The id of the one that has been raised."""
    refusal: str | None = None
    """Why it could not be mended. Then it is as it was."""
