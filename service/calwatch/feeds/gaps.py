"""Stretches of a feed that may be incomplete, and the episodes that each takes from a monitor."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

from calwatch.episodes.follow_up import MissingStretch
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import Feed, match_key
from calwatch.events.status import FeedGap, GapCause
from calwatch.events.times import HOUR, LONG_AGO, format_time, from_micros
from calwatch.feeds.profiles import FeedProfile
from calwatch.feeds.silences import Silence, in_words

_CAUSES: dict[GapCause, str] = {
    "late_start": "{source} began only at {before}, well after the predictions",
    "retention": "Kafka no longer held {source} from before {before}",
    "declared": "feeds.{feed}.complete_from is {before}",
    "ended_early": "{source} ends at {after}, although at its rate far more would have come by {before}",
    "hole": "{source} has nothing from {after} to {before}, although at its rate it would have had much",
    "silence": "nothing came on {source} from {after} to {before}",
    "retired": "{source} ended at {after}, while some of its patients were still followed",
    "remade": "the topic of {source} was made anew after {after}, and begins at {before}",
    "rekeyed": "pseudonym_key was changed when Kafka no longer held {source} from before {before}",
    "truncated": "Kafka lost records of {source} between {after} and {before}",
}
# After these, records that were on their way are gone, and the producer may send them again.
_KAFKA_LOST = ("remade", "truncated")


@dataclass(frozen=True)
class Gap:
    """A stretch in which a feed, or one source of it, may be incomplete."""

    feed: Feed
    cause: GapCause
    after: int
    """The feed had reached this time. `LONG_AGO` for a gap at its start."""
    before: int
    """It went on from this time."""
    source: str | int = ""
    """The producer or partition, if it is not the whole feed."""

    @classmethod
    def at_start(cls, feed: Feed, cause: GapCause, before: int, source: str = "") -> Self:
        """A gap that covers everything before a time."""
        return cls(feed, cause, LONG_AGO, before, source)

    @property
    def in_words(self) -> str:
        """What happened, as a clause."""
        source = f"the {self.feed} feed"
        if self.source != "":
            source += f" of {in_words(self.source)}"
        after = "its start" if self.after == LONG_AGO else format_time(self.after)
        return _CAUSES[self.cause].format(
            source=source, feed=self.feed, after=after, before=format_time(self.before)
        )


@dataclass(frozen=True)
class Omission:
    """A gap as one monitor meets it: `after` and `through` are a pair of `Rules.gaps`."""

    gap: Gap
    after: int
    through: int

    def reported(self) -> FeedGap:
        """The omission as a monitor's status lists it."""
        first = "" if self.after == LONG_AGO else f" after {format_time(self.after)} and"
        which = f"Episodes that open{first} up to {format_time(self.through)}"
        return FeedGap(
            feed=self.gap.feed,
            cause=self.gap.cause,
            start=None if self.after == LONG_AGO else from_micros(self.after),
            end=from_micros(self.through),
            message=f"{which} are left out: {self.gap.in_words}.",
        )


def omission(gap: Gap, rules: Rules, closed_through: int = LONG_AGO) -> Omission | None:
    """Work out which episodes a gap takes from one monitor, or return None if it takes none.

    What the monitor has closed stays as it was charted.
    """
    if gap.feed == "treatments" and not rules.treatments:
        return None
    # Records are out of order by up to `grace`, so a gap is that much wider than those around it show.
    after = gap.after
    if gap.cause in _KAFKA_LOST:
        after -= rules.grace
        if gap.before <= after:
            return None  # It has all been sent again.
    through = gap.before if gap.cause == "declared" else gap.before + rules.grace
    missing = MissingStretch(gap.feed, reached=gap.after, after=after, through=through)
    left_out = rules.follow_up.left_out_by(missing, closed_through)
    if left_out is None:
        return None
    after, through = left_out
    return Omission(gap, LONG_AGO if after <= LONG_AGO + 1 else after, through)


def with_gaps(rules: Rules, omissions: Iterable[Omission]) -> Rules:
    """The rules, with these omissions as their gaps."""
    return replace(rules, gaps=tuple((omitted.after, omitted.through) for omitted in omissions))


def after_retiring(feed: Feed, silence: Silence, profiles: Mapping[Feed, FeedProfile], now: int) -> list[Gap]:
    """The gap, if any, that a producer leaves when it stops sending treatments or outcomes for good.

    It sends nothing more about the patients that it scored last, so the gap lasts to its last score.
    """
    if feed == "predictions" or silence.before or not silence.is_outage:
        return []
    scores = profiles["predictions"].producers.get(match_key(str(silence.source)))
    if not scores or not len(scores.hours(now)):
        return []
    end_of_last_scored_hour = int(scores.hours(now)[-1] + 1) * HOUR
    return [Gap(feed, "retired", silence.after, end_of_last_scored_hour, silence.source)]
