"""How the page puts things, for readers who are not statisticians.

What differs between the kinds of follow-up is in `follow_up.py`.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo

from calwatch.config.methods import METHODS
from calwatch.config.subgroups import Condition, Range
from calwatch.config.values import format_duration
from calwatch.episodes.fates import Fate
from calwatch.events.health import Health
from calwatch.events.status import MonitorStatus

VERDICTS = {
    "alarm": "Alarm",
    "failed": "Failed",
    "not_watched": "Not watched",
    "miscalibrated": "Miscalibrated",
    "ranks_poorly": "Ranks poorly",
    "drifted": "Drifted",
    "scores_shifted": "Scores shifted",
    "warning": "Has warnings",
    "baseline": "In baseline",
    "out_of_date": "Out of date",
    "quiet": "No alarm",
}
"""The label of each kind of verdict."""

ALARMS = {
    "calibration": "Calibration has changed",
    "monitor_failed": "The monitor has failed",
    "not_watched": "The model is not watched",
    "feed_stalled": "A feed has stalled",
    "feed_incomplete": "A feed is incomplete",
    "records_lost": "Records were lost",
    "service_stalled": "calwatch has stalled",
    "clock_ahead": "A clock has run ahead",
}
"""The title of each kind of alarm."""

ACTIONS = {
    "ack": "acknowledged the alarm",
    "dismiss": "dismissed the alarm as needless",
    "restart": "restarted the monitor",
    "fill": "filled the monitor from Kafka",
    "mend": "recharted the monitor from Kafka",
    "rekey": "changed the pseudonym key",
    "configure": "took on another configuration",
    "accept": "accepted a fix",
}
"""What someone did, for each kind of entry in a monitor's history."""

# The fates that matter most lead the table, and `training` ends it. The rest keep their own order.
_FATE_RANKS = {Fate.monitored: -3, Fate.treated: -2, Fate.open: -1, Fate.training: 1}

FATES = {fate.name: fate.rule.meaning for fate in sorted(Fate, key=lambda fate: _FATE_RANKS.get(fate, 0))}
"""What each fate means under fixed follow-up, by its name and in the page's order."""

ENDINGS = {
    "quiet": "Ran its length with no alarm",
    "alarmed": "Alarm",
    "dismissed": "Alarm, dismissed as needless",
    "restarted": "Cut short by a restart",
    "failed": "Stopped on an error",
}
"""How an earlier period ended."""

CHARTS = {name: text for method in METHODS.values() for name, text in method.charts.items()}
"""What each chart looks for, by the chart's name."""

ENCOUNTERS = {"same": "", "any": ", in any encounter", "other": ", in another encounter"}
"""How the sentence on the outcome ends, for each value of `outcome.encounter`."""

# A long list of codes or files is cut to so many.
_MOST_NAMES = 6
_NEWS_OF_A_REBUILD = timedelta(days=7)
_UNITS = {"d": "day", "h": "hour", "m": "minute", "s": "second"}


@dataclass(frozen=True)
class Calendar:
    """Writes times in the hospital's zone."""

    zone: tzinfo

    def day(self, time: datetime) -> str:
        """The date alone."""
        return short_date(time.astimezone(self.zone))

    def counted_day(self, start: datetime) -> str:
        """The date of a day of scores. Those are days of UTC, so elsewhere it is marked and not converted."""
        is_local = not start.astimezone(self.zone).utcoffset()
        return Calendar(UTC).day(start) + ("" if is_local else " (UTC)")

    def span(self, start: datetime, end: datetime) -> str:
        """Two dates as an interval of ISO 8601, such as 2025-01-02/2025-03-04."""
        return f"{start.astimezone(self.zone):%Y-%m-%d}/{end.astimezone(self.zone):%Y-%m-%d}"

    def moment(self, time: datetime) -> str:
        """The date with the time of day and the zone."""
        return f"{self.day(time)}, {time.astimezone(self.zone):%H:%M %Z}"


def short_date(day: date) -> str:
    """Write a date such as 2 Jan 2025, which never breaks across lines."""
    return f"{day.day}\N{NO-BREAK SPACE}{day:%b}\N{NO-BREAK SPACE}{day.year}"


def doubt(health: Health | None) -> str | None:
    """Say in a few words why the monitors may not have seen the recent patients, or None if they have."""
    if health is None or health.is_current:
        return None
    if not health.joining:
        return "No worker is running"
    if health.stalled:
        return "calwatch has stalled"
    if any(feed.ahead for feed in health.feeds):
        return "Clock ran ahead"
    if any(feed.stalled for feed in health.feeds):
        return "Feed stalled"
    return "Catching up"


def has_lost_actions(health: Health, now: datetime) -> bool:
    """Whether Redis was emptied so lately that readers may still look for what had been acknowledged."""
    return health.rebuilt_at is not None and now - health.rebuilt_at < _NEWS_OF_A_REBUILD


def rebuild(health: Health, calendar: Calendar) -> str:
    """Say when Redis was found emptied, and what reading Kafka again does not bring back."""
    assert health.rebuilt_at is not None
    return (
        f"Redis was found empty on {calendar.moment(health.rebuilt_at)}, so the monitors "
        f"{'are being' if health.catching_up else 'were'} rebuilt from Kafka. Earlier dismissals, "
        "acknowledgements and restarts were lost: repeat those that still apply."
    )


def shown_kind(monitor: MonitorStatus, health: Health | None) -> str:
    """The kind of verdict to label a monitor with. It is `quiet` only while that is known to be so."""
    assert monitor.verdict is not None
    kind = monitor.verdict.kind
    return "out_of_date" if kind == "quiet" and doubt(health) else kind


def needs_someone(monitor: MonitorStatus) -> bool:
    """Whether the overview spells out a monitor's verdict. Of mere warnings, only a shifted feature's is."""
    assert monitor.verdict is not None
    if monitor.verdict.kind == "warning":
        return any(notice.in_verdict and notice.kind == "features_shifted" for notice in monitor.warnings)
    return monitor.verdict.severity is not None


def title(monitors: Sequence[MonitorStatus], health: Health | None, has_overview: bool) -> str:
    """What a live page says in the browser's tab: the headline, or its one monitor's verdict and name."""
    if has_overview:
        return headline(monitors, health)
    monitor = monitors[0]
    return " · ".join(filter(None, (doubt(health), VERDICTS[shown_kind(monitor, health)], monitor.name)))


def headline(monitors: Sequence[MonitorStatus], health: Health | None = None) -> str:
    """The state of all monitors in a sentence. It is all-clear only if each is known to be quiet now."""
    kinds = Counter(shown_kind(monitor, health) for monitor in monitors)
    unwatched = kinds["failed"] + kinds["not_watched"]
    warned = sum(
        kinds[kind] for kind in ("miscalibrated", "ranks_poorly", "drifted", "scores_shifted", "warning")
    )
    clauses: list[str] = []
    for count, singular, plural in (
        (kinds["alarm"], "has an alarm", "have alarms"),
        (unwatched, "is not watching", "are not watching"),
        (warned, "has a warning", "have warnings"),
        (kinds["baseline"], "is not charting yet", "are not charting yet"),
        (kinds["out_of_date"], "is out of date", "are out of date"),
    ):
        if not count:
            continue
        if len(monitors) == 1:
            subject = "The monitor"
        elif not clauses:
            subject = f"{count} of {len(monitors)} monitors"
        else:
            subject = str(count)
        clauses.append(f"{subject} {singular if count == 1 else plural}")
    state = ", ".join(clauses) or "No monitor has an alarm or a warning"
    has_lost_records = health and any(alarm.kind == "records_lost" for alarm in health.alarms)
    trouble = doubt(health) or (ALARMS["records_lost"] if has_lost_records else None)
    return f"{trouble}. {state}" if trouble else state


def cases(predicted: float) -> str:
    """Write a number of predicted cases.

    >>> cases(2.54), cases(1193.7)
    ('2.5', '1,194')
    """
    return f"{predicted:.1f}" if predicted < 10 else f"{predicted:,.0f}"


def sentence(clause: str) -> str:
    """Give a clause a capital letter and a full stop."""
    return f"{clause[:1].upper()}{clause[1:].removesuffix('.')}."


def label(name: str) -> str:
    """Write the name of a fate or a setting's value as a label.

    >>> label("early_outcome")
    'Early outcome'
    """
    return name.replace("_", " ").capitalize()


def duration(span: timedelta) -> str:
    """Write a configured duration exactly, with its unit spelt out.

    >>> duration(timedelta(hours=36)), duration(timedelta(days=1))
    ('36 hours', '1 day')
    """
    short = format_duration(span)
    amount = short[:-1]
    unit = _UNITS[short[-1]]
    return f"1 {unit}" if amount == "1" else f"{amount} {unit}s"


def elapsed(seconds: float) -> str:
    """Write a time that has passed roughly, in the largest unit of which there are at least two.

    >>> elapsed(42), elapsed(100_000)
    ('42 s', '27 h')
    """
    for unit, length in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"


def first_few(names: Sequence[str], between: str = ", ") -> str:
    """Join names into a list. A long one is cut short, if that leaves out more than two."""
    left_out = len(names) - _MOST_NAMES
    if left_out > 2:
        names = [*names[:_MOST_NAMES], f"{left_out:,} more"]
    return between.join(names)


def either(codes: Sequence[str]) -> str:
    """Join codes with "or".

    >>> either("ab"), either("abcdefghij")
    ('a or b', 'a or b or c or d or e or f or 4 more')
    """
    return first_few(codes, " or ")


def conditions(where: Mapping[str, Condition]) -> str:
    """Write the conditions of a cohort or a subgroup.

    >>> conditions({"age": Range(min=65), "unit": ("icu", "ward")})
    'age from 65; unit is icu or ward'
    """
    return "; ".join(f"{column} {_condition(condition)}" for column, condition in where.items())


def _condition(condition: Condition) -> str:
    if isinstance(condition, Range):
        ends = {"from": condition.min, "below": condition.max}
        return " and ".join(f"{word} {end:g}" for word, end in ends.items() if end is not None)
    values = [f"{value:g}" if isinstance(value, float) else str(value) for value in condition]
    return f"is {' or '.join(values)}"
