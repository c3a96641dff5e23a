"""What `check` says of how late a monitor's events come."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta

from calwatch.config import MonitorConfig
from calwatch.config.values import format_duration
from calwatch.events.inputs import Feed
from calwatch.feeds.delays.histogram import Delays
from calwatch.feeds.delays.judging import grace_needs

NO_DELAYS_IN_FILES = (
    "The files do not show how late events come. That takes a recorded_at for 20 listed events of a feed, "
    "on 10 different days."
)


def grace_advice(monitors: Iterable[MonitorConfig], delays: Mapping[Feed, Delays]) -> Iterator[str]:
    """Yield a sentence for each monitor of whose events enough is known, on the `grace` that they need."""
    for monitor in monitors:
        needs = {need.feed: timedelta(microseconds=need.grace) for need in grace_needs(monitor, delays)}
        if not needs:
            continue
        measured = ", ".join(f"{format_duration(grace)} for {feed}" for feed, grace in needs.items())
        is_enough = monitor.grace >= max(needs.values())
        yield (
            f"Monitor {monitor.name}: to cover 99% of recent events, grace must be {measured}. "
            f"It is {format_duration(monitor.grace)}, which is {'enough' if is_enough else 'too short'}."
        )
