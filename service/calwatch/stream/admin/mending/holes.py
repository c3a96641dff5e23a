"""Which holes a monitor has to mend, how far their records are now there, and what is left of their gaps."""

from collections.abc import Sequence
from dataclasses import replace

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, NEVER
from calwatch.feeds.gaps import Omission, omission
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.health.filling import made_good_through
from calwatch.feeds.holes import MOST_ENDED_HOLES, gap_of
from calwatch.feeds.profiles import tracked
from calwatch.findings.holes import Hole
from calwatch.findings.mending import MadeGood
from calwatch.stream.store.monitors.journal import DAYS_BETWEEN_CHECKPOINTS
from calwatch.stream.store.state import JoinState, MonitorProgress


def holes_to_mend(state: JoinState, monitor: MonitorConfig) -> list[Hole]:
    """List the found holes that concern a monitor, and that it has not been wholly mended for."""
    entry = state.monitors[monitor.name]
    found = (hole for hole in state.health.holes if hole.found is not None)
    return [hole for hole in found if hole.concerns(monitor) and not entry.is_mended_for(hole)]


def has_recent_holes(state: JoinState, monitor: MonitorConfig) -> bool:
    """Tell whether a monitor has a hole to mend that is not older than any journal."""
    oldest = state.monitors[monitor.name].closed_through - 2 * DAYS_BETWEEN_CHECKPOINTS * DAY
    return any(hole.end > oldest for hole in holes_to_mend(state, monitor))


def judge_holes(
    holes: Sequence[Hole], counts: FeedCounts, config: Config, state: JoinState, *, has_more_codes: bool
) -> list[MadeGood]:
    """Say how far each of these holes has been made good, for a monitor that may now list more codes."""
    judged = []
    for hole in holes:
        now = state.health.judged[hole.feed]
        through = made_good_through(counts, hole, config, now)
        is_renamed = has_more_codes and hole.cause == "code_stopped" and through == now
        if hole.before is None and (is_renamed or _was_a_backfill(hole, counts)):
            # Nothing is missing, whenever the hole is ended.
            judged.append(MadeGood(replace(hole, before=now), NEVER))
        else:
            judged.append(MadeGood(hole, through))
    return judged


def _was_a_backfill(hole: Hole, counts: FeedCounts) -> bool:
    """Tell whether the late records that made a hole are gone from counts which have no backfills."""
    late = counts.of(hole.feed, ["late"], tracked(hole.codes))
    return hole.cause == "late" and not late.between(hole.began, hole.found or NEVER)


def note_made_good(entry: MonitorProgress, rules: Rules, holes: Sequence[MadeGood], state: JoinState) -> None:
    """Have a monitor leave out only what each hole still lacks, and remember the rest as made good."""
    for made_good in holes:
        hole = made_good.hole
        omissions = [omitted for omitted in entry.omissions if not omitted.gap.is_of(hole)]
        gap = gap_of(hole, state.health.judged[hole.feed])
        still_missing = omission(replace(gap, after=made_good.through), rules)
        if still_missing and not made_good.is_whole:
            omissions.append(replace(still_missing, gap=gap))
        entry.omissions = sorted(omissions, key=lambda omitted: omitted.gap.after)
        others = [known for known in entry.made_good if known.hole.identity != hole.identity]
        entry.made_good = [*others, made_good][-MOST_ENDED_HOLES:]


def with_later_gaps(
    mended: Sequence[Omission], before: Sequence[Omission], now: Sequence[Omission]
) -> list[Omission]:
    """Bring the `mended` omissions up to date with how the stored ones have gone from `before` to `now`."""
    earlier = {omitted.gap.identity: omitted for omitted in before}
    changed = {omitted.gap.identity: omitted for omitted in now if omitted not in before}
    omissions = []
    for omitted in mended:
        latest = changed.get(omitted.gap.identity, omitted)
        omissions.append(replace(omitted, gap=latest.gap, through=max(omitted.through, latest.through)))
    return omissions + [omitted for identity, omitted in changed.items() if identity not in earlier]
