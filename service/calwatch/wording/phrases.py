"""Numbers, dates and lists as they stand in a sentence, and what a sentence needs to know of its monitor."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from typing import Self

from calwatch.config import Config, MonitorConfig
from calwatch.config.feeds import Feeds
from calwatch.events.status import Stage
from calwatch.events.times import DAY, from_micros


@dataclass(frozen=True)
class Subject:
    """The monitor that a sentence is about."""

    monitor: MonitorConfig
    zone: tzinfo = UTC
    """The time zone in which dates are written."""
    url: str | None = None
    """The monitor's status page, if its address is known."""
    feeds: Feeds = field(default_factory=Feeds)

    @classmethod
    def of(cls, monitor: MonitorConfig, config: Config) -> Self:
        return cls(monitor, config.zone, config.http.link_to(monitor.name), config.feeds)

    @property
    def outcome(self) -> str:
        """What the model predicts. A long list of codes would swamp the sentence."""
        codes = self.monitor.outcome.codes
        return " or ".join(codes) if len(codes) <= 2 else "the outcome"

    @property
    def owner(self) -> str:
        """Whom to tell about the model."""
        return self.monitor.owner or "the model's owner"

    def owner_of(self, feed: str) -> str:
        """Whom to tell about a feed."""
        return self.feeds.of(feed).owner or "the feed's owner"

    def date(self, time: datetime) -> str:
        return date_in_words(time, self.zone)

    def day(self, day: int) -> str:
        """Write a day on which scores or codes were counted. `day` counts from 1 January 1970.

        Such days are those of UTC. Elsewhere each spans two dates, so it is marked and not converted.
        """
        start = from_micros(day * DAY)
        is_local = not start.astimezone(self.zone).utcoffset()
        return date_in_words(start, UTC) + ("" if is_local else " (UTC)")


def sentences(*parts: str | None) -> str:
    """Join sentences into a paragraph, and skip those that are empty or None.

    >>> sentences("One.", None, "", "Two.")
    'One. Two.'
    """
    return " ".join(part for part in parts if part)


def printable(line: str) -> str:
    """Keep a name that came with the data, such as a group's, from steering a terminal or breaking a line."""
    return "".join(character if character.isprintable() else " " for character in line)


def listed(parts: Sequence[str], conjunction: str) -> str:
    """Join the parts of a list, of which there is at least one.

    >>> listed(["a"], "or"), listed(["a", "b", "c"], "or")
    ('a', 'a, b or c')
    """
    *others, last = parts
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def times(ratio: float) -> str:
    """A ratio, with more digits the nearer it is to 1.

    >>> times(1.87), times(1.09), times(0.666), times(92.5)
    ('1.9 times', '1.09 times', '0.67 times', '92 times')
    """
    if ratio >= 10:
        return f"{ratio:,.0f} times"
    if ratio >= 1.25:
        return f"{ratio:.1f} times"
    return f"{ratio:.2f} times"


def percent(share: float) -> str:
    """A share as a percentage with two significant digits.

    >>> percent(0.0912), percent(0.00012), percent(1)
    ('9.1%', '0.012%', '100%')
    """
    return f"{two_digits(100 * share):g}%"


def two_digits(number: float) -> float:
    """Round to two significant digits.

    >>> two_digits(1234)
    1200.0
    """
    return float(f"{number:.2g}")


def stage_in_words(stage: Stage) -> tuple[str, str]:
    """How far a baseline or a period has come, and its planned size with the unit.

    >>> stage_in_words(Stage(episodes=1200, planned=9000))
    ('1,200', '9,000 episodes')
    """
    if stage.days is None or stage.planned_days is None:
        return f"{stage.episodes:,}", f"{stage.planned:,} episodes"
    return f"{round(stage.days, 2):,g}", f"{round(stage.planned_days, 2):,g} days"


def date_in_words(time: datetime, zone: tzinfo) -> str:
    local = time.astimezone(zone)
    return f"{local.day} {local:%B %Y}"
