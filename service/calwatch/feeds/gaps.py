"""The episodes that a monitor leaves out because of a gap, where a feed may be incomplete."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import chain

from calwatch.episodes.follow_up import MissingStretch
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import Feed, match_key
from calwatch.events.times import HOUR, LONG_AGO
from calwatch.feeds.profiles import FeedProfile
from calwatch.feeds.stops.sources import Silence
from calwatch.findings.gaps import Gap

MOST_OMISSIONS = 100
"""How many gaps a monitor in the service remembers. The oldest are dropped, to keep the state small."""


@dataclass(frozen=True)
class Omission:
    """A gap as one monitor meets it: `after` and `through` are a pair of `Rules.gaps`."""

    gap: Gap
    after: int
    through: int


def omission(gap: Gap, rules: Rules, closed_through: int = LONG_AGO) -> Omission | None:
    """Work out which episodes a gap takes from one monitor, or return None if it takes none.

    What the monitor has closed stays as it was charted.
    """
    if gap.feed == "treatments" and not rules.treatments:
        return None
    if gap.codes and not any(match_key(code) in gap.codes for code in chain(*rules.monitor.listed(gap.feed))):
        return None
    # Records are out of order by up to `grace`, so a gap is that much wider than those around it show.
    after = gap.after
    if gap.is_lost_by_kafka:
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
