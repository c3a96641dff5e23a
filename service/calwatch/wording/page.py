"""How the page puts things, for readers who are not statisticians."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

from calwatch.config import MonitorConfig
from calwatch.config.methods import METHODS
from calwatch.config.subgroups import Condition, Range
from calwatch.config.values import format_duration
from calwatch.episodes.fates import Fate
from calwatch.events.alarms import Alarm
from calwatch.events.status import MonitorStatus

VERDICTS = {
    "alarm": "Alarm",
    "failed": "Failed",
    "not_watched": "Not watched",
    "miscalibrated": "Miscalibrated",
    "scores_shifted": "Scores shifted",
    "warning": "Has warnings",
    "baseline": "In baseline",
    "quiet": "No alarm",
}

ALARMS = {
    "calibration": "Calibration has changed",
    "monitor_failed": "The monitor has failed",
    "not_watched": "The model is not watched",
    "feed_stalled": "A feed has stalled",
    "records_lost": "Records were lost",
    "service_stalled": "calwatch has stalled",
}

ACTIONS = {
    "ack": "acknowledged the alarm",
    "restart": "restarted the monitor",
    "fill": "filled the monitor from Kafka",
    "rekey": "changed the pseudonym key",
    "configure": "took on another configuration",
}

MEASURES = {
    "flag_rate": ("Flag rate", "{:.0%}"),
    "ppv": ("PPV", "{:.0%}"),
    "sensitivity": ("Sensitivity", "{:.0%}"),
    "net_benefit": ("Net benefit", "{:z.3f}"),
    "auc": ("AUC", "{:.2f}"),
}

_FATE_ROWS = {Fate.monitored: -3, Fate.treated: -2, Fate.open: -1, Fate.training: 1}
FATES = {
    fate.name: (fate.name.replace("_", " ").capitalize(), fate.rule.meaning)
    for fate in sorted(Fate, key=lambda fate: _FATE_ROWS.get(fate, 0))
}

_FOLLOWED = {"open": "still being followed", "treated": "followed until then", "monitored": "never treated"}

ENDINGS = {
    "quiet": "Ran its length with no alarm",
    "alarmed": "Alarm",
    "restarted": "Cut short by a restart",
    "failed": "Stopped on an error",
}

CHARTS = {name: text for method in METHODS.values() for name, text in method.charts.items()}

ASSUMPTIONS = {
    "exchangeability": (
        "Whether a patient is treated depends on the predicted risk and the listed covariates, and on "
        "nothing else that foretells the outcome. If clinicians start acting on signs that the model does "
        "not see, untreated patients stop speaking for all, and the chart can alarm on a sound model."
    ),
    "constant_selection_bias": (
        "Clinicians may act on signs that the model does not see, but the gap in risk that this opens "
        "between untreated patients and all patients stays the same over time. If that gap moves, the chart "
        "can alarm on a sound model."
    ),
}

SEQUENTIAL = (
    "Whether a patient is treated or sent home next depends on the scores so far and the listed covariates. "
    "If clinicians start acting on signs that the model does not see, those not yet treated stop speaking "
    "for all, and the chart can alarm on a sound model."
)

_MOST_CODES = 6
_UNITS = {"d": "day", "h": "hour", "m": "minute", "s": "second"}


@dataclass(frozen=True)
class Calendar:
    """Writes times in the hospital's zone."""

    zone: tzinfo

    def day(self, time: datetime) -> str:
        local = time.astimezone(self.zone)
        return f"{local.day}\N{NO-BREAK SPACE}{local:%b}\N{NO-BREAK SPACE}{local.year}"

    def moment(self, time: datetime) -> str:
        return f"{self.day(time)}, {time.astimezone(self.zone):%H:%M %Z}"


def fates(monitor: MonitorConfig) -> dict[str, tuple[str, str]]:
    """Each fate's label and meaning, in the page's order."""
    own = _FOLLOWED if monitor.follow_up == "continuous" else {}
    return {name: (label, own.get(name, meaning)) for name, (label, meaning) in FATES.items()}


def headline(monitors: Sequence[MonitorStatus]) -> str:
    """The state of all monitors in a sentence. One that is not charting is never passed off as quiet."""
    kinds = Counter(monitor.verdict.kind for monitor in monitors if monitor.verdict)
    phrases = (
        (kinds["alarm"], "has an alarm", "have alarms"),
        (kinds["failed"] + kinds["not_watched"], "is not watching", "are not watching"),
        (
            kinds["miscalibrated"] + kinds["scores_shifted"] + kinds["warning"],
            "has a warning",
            "have warnings",
        ),
        (kinds["baseline"], "is not charting yet", "are not charting yet"),
    )
    parts = [(count, one if count == 1 else many) for count, one, many in phrases if count]
    if not parts:
        return "No monitor has an alarm or a warning"
    (count, phrase), *rest = parts
    first = "The monitor" if len(monitors) == 1 else f"{count} of {len(monitors)} monitors"
    return ", ".join([f"{first} {phrase}", *(f"{count} {phrase}" for count, phrase in rest)])


def summary(alarm: Alarm) -> str:
    """The alarm's sentence, less the monitor's name, which a pager needs and the page has in a heading."""
    return alarm.verdict or sentence(alarm.summary.removeprefix(f"{alarm.monitor}: "))


def sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:].removesuffix('.')}."


def duration(span: timedelta) -> str:
    """
    >>> duration(timedelta(hours=36)), duration(timedelta(days=1))
    ('36 hours', '1 day')
    """
    short = format_duration(span)
    amount, unit = short[:-1], _UNITS[short[-1]]
    return f"{amount} {unit}{'' if amount == '1' else 's'}"


def elapsed(seconds: float) -> str:
    """
    >>> elapsed(42), elapsed(100_000)
    ('42 s', '27 h')
    """
    for unit, length in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"


def either(codes: Sequence[str]) -> str:
    """
    >>> either("ab"), either("abcdefghij")
    ('a or b', 'a or b or c or d or e or f or 4 more')
    """
    shown = (
        codes
        if len(codes) <= _MOST_CODES + 2
        else [*codes[:_MOST_CODES], f"{len(codes) - _MOST_CODES:,} more"]
    )
    return " or ".join(shown)


def conditions(where: Mapping[str, Condition]) -> str:
    """
    >>> conditions({"age": Range(min=65)})
    'age from 65'
    """
    parts = []
    for name, condition in where.items():
        if isinstance(condition, Range):
            ends = (("from", condition.min), ("below", condition.max))
            parts.append(
                f"{name} " + " and ".join(f"{word} {end:g}" for word, end in ends if end is not None)
            )
        else:
            levels = (f"{level:g}" if isinstance(level, float) else str(level) for level in condition)
            parts.append(f"{name} is {' or '.join(levels)}")
    return "; ".join(parts)
