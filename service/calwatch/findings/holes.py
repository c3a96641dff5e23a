"""A stretch in which the account of a feed shows that records are missing. Times are microseconds."""

from dataclasses import dataclass, replace
from typing import Literal

from calwatch.config import MonitorConfig
from calwatch.events.inputs import Feed, match_key
from calwatch.events.times import NEVER

HoleCause = Literal[
    "rejected", "dropped", "placeholder", "unmatched", "late", "code_stopped", "thinned", "not_begun", "hole"
]
"""The sign by which a hole was found.

- `rejected`, `dropped`, `placeholder` and `late`: a material share of the records is of that kind.
- `unmatched`: far fewer of the records than usual are of patients with a prediction.
- `code_stopped`: a listed code no longer comes, although the feed goes on.
- `thinned`: the listed codes have become fewer, and so have the feed's other codes.
- `not_begun`: a new producer sends predictions, and nothing on this feed.
- `hole`: the whole feed was silent, and then went on with later events.
"""


@dataclass(frozen=True)
class Hole:
    """A hole is first **suspected**, which holds episodes back, and then **found**, which leaves them out.

    A suspicion that comes to nothing just vanishes.
    """

    feed: Feed
    cause: HoleCause
    began: int
    """The estimate of its first sign."""
    after: int
    """It holds back, or leaves out, what depends on the feed after this time.

    That is when the suspicion arose, since episodes up to then may have closed. So it is not before `began`.
    """
    found: int | None = None
    """When the evidence became enough. It is None while the hole is only suspected."""
    before: int | None = None
    """The feed is whole again from this time on. It is None while the hole lasts."""
    recovered: int | None = None
    """When its alarm is to be closed. It is None until the feed has reached that time."""
    producer: str = ""
    """The name of the producer that has most of the fault, or "" if none is named."""
    codes: tuple[str, ...] = ()
    """The match keys of the listed codes or models that it touches. It is empty if it touches all."""
    reason: str = ""
    """The commonest reason for refusing records, or the label of the code that stopped."""
    share: float | None = None
    """The share of the records that were missing when it was found, if that is known."""

    @property
    def identity(self) -> tuple[Feed, HoleCause, tuple[str, ...], int]:
        """What stays the same from when it is found, as more of the feed comes."""
        return self.feed, self.cause, self.codes, self.after

    def is_like(self, other: "Hole") -> bool:
        """Tell whether another hole is of the same fault, whatever its time."""
        return (self.feed, self.cause, self.codes) == (other.feed, other.cause, other.codes)

    def lasting_as(self, other: "Hole") -> "Hole":
        """Return this hole with the end of another."""
        return replace(self, before=other.before, recovered=other.recovered)

    @property
    def end(self) -> int:
        """Its `before`, or `NEVER` while it lasts."""
        return NEVER if self.before is None else self.before

    def concerns(self, monitor: MonitorConfig) -> bool:
        """Tell whether a monitor takes events that the hole touches."""
        listed = {match_key(code) for codes in monitor.listed(self.feed) for code in codes}
        return bool(listed.intersection(self.codes) if self.codes else listed)


@dataclass(frozen=True)
class FeedLook:
    """How one feed fared over a stretch of time. The counts are of records with a monitor's codes."""

    feed: Feed
    accepted: int
    refused: int
    """Those that were rejected, dropped or under a placeholder id, and any whose code could not be read."""
    accepted_before: int
    """The accepted records of the eight weeks before the stretch."""
    refused_before: int
    late: int
    unmatched: int
    other_codes: float | None
    """The volume of the unlisted and `until` codes, as a multiple of what it was, or None if they are few."""
    heartbeats_went_on: bool | None
    """It is None if the feed has no heartbeats."""
    sending_producers: int
    """How many named producers went on sending, of those whose rates are high enough to tell."""
    silent_producers: tuple[str, ...]
    """The match keys of the producers that sent nothing, although at their rates much was due."""
