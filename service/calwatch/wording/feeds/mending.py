"""What `calwatch mend` says of each monitor, and why it closes an alarm or refuses to go on."""

from collections.abc import Iterator, Sequence
from datetime import tzinfo

from calwatch.events.times import LONG_AGO, format_time
from calwatch.findings.holes import Hole
from calwatch.findings.mending import MadeGood, MendReport
from calwatch.wording.feeds.doubts import fault_in_words

CHANGED_MEANWHILE = "a monitor had an alarm or an action meanwhile, and nothing was changed: run it again"
HAS_FAILED = "it has failed, and only `calwatch restart` lets it go on"
LOSES_CODES = (
    "its new settings do more than add codes. List the old codes beside the new, and change nothing else; or "
    "run `calwatch restart`, which takes a new baseline"
)


def report_in_words(report: MendReport, zone: tzinfo) -> Iterator[str]:
    """Yield a sentence on the monitor, and an indented one on each of its holes and alarms."""
    if not report.is_changed:
        yield f"{report.monitor}: Kafka holds nothing that it has not had, so it stays as it is."
    elif report.redone_after in (None, LONG_AGO):
        yield f"{report.monitor}: it is recharted from its start."
    else:
        since = format_time(report.redone_after + 1, zone)
        yield f"{report.monitor}: it is recharted, with the episodes that opened from {since} joined again."
    for change in report.added_codes:
        yield f"  It has taken on {change}."
    # Several holes may be one fault, and are then said once.
    yield from dict.fromkeys(f"  {_hole_in_words(made_good, zone)}" for made_good in report.holes)
    for hole in report.too_old:
        yield f"  Too long ago to be mended: {fault_in_words(hole, zone)}."
    if report.closed_alarm:
        yield f"  Alarm {report.closed_alarm} is closed, since the recharted monitor has no such change."
    if report.dropped_alarms:
        yield f"  {no_longer_had(report.dropped_alarms)}."
    if report.kept_alarm:
        yield f"  Alarm {report.kept_alarm} stays raised, since the recharted monitor has that change too."
    if report.new_alarm:
        yield f"  The recharted monitor has a change that was not seen before: alarm {report.new_alarm}."


def _hole_in_words(made_good: MadeGood, zone: tzinfo) -> str:
    hole = made_good.hole
    fault = fault_in_words(hole, zone)
    if hole.end <= hole.began:
        # The grace was raised, which took the feed's complete time back to before the hole.
        return f"Judged anew under the longer grace: {fault}. Its episodes are no longer left out."
    if made_good.is_whole:
        return f"Made good: {fault}."
    if made_good.through <= hole.began:
        return (
            f"Not made good: {fault}. Kafka still lacks records, so its episodes stay left out, from its "
            "first sign on. Have them sent again, and run `calwatch mend` once more."
        )
    return (
        f"Made good up to {format_time(made_good.through, zone)}: {fault}. Later episodes stay left out. Run "
        "`calwatch mend` once more when the feed is whole again, or more of its records have come."
    )


def no_longer_had(alarm_ids: Sequence[str]) -> str:
    """Name the closed alarms that a recharted monitor does not have. It is empty if there are none."""
    if not alarm_ids:
        return ""
    alarms = "alarm" if len(alarm_ids) == 1 else "alarms"
    return f"With all its records, the monitor would not have had the closed {alarms} {', '.join(alarm_ids)}"


def why_closed(holes: Sequence[MadeGood], alarm_time: int, zone: tzinfo, *, was_ahead: bool) -> str:
    """The reason for closing an alarm that the recharted monitor does not have."""
    earlier = [made_good.hole for made_good in holes if made_good.hole.began <= alarm_time]
    if was_ahead:
        cause = "a feed's clock had run ahead"
    elif earlier:
        cause = fault_in_words(earlier[-1], zone)
    else:
        cause = "records had come late, or had not been read"
    return f"missing records caused it: {cause}. Recharted from Kafka, the monitor has no such change"


def out_of_reach(hole: Hole | None, whole_after: int, zone: tzinfo, *, is_kafkas_fault: bool) -> str:
    """Why a monitor cannot be taken back as far as a hole reaches, or with None at all."""
    since = format_time(whole_after + 1, zone)
    if is_kafkas_fault:
        limit = f"Kafka holds all the events only of the episodes that opened from {since} on"
    else:
        limit = f"it can be taken back only as far as {since}"
    if hole is None:
        return f"{limit}, and it has closed none of those"
    return f"{fault_in_words(hole, zone)}, but {limit}"
