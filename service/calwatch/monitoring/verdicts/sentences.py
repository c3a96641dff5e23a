"""The one sentence that gives an error's direction and size."""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

from calwatch.config import MonitorConfig
from calwatch.events.alarms import Alarm, Severity
from calwatch.events.assessment import Level
from calwatch.events.times import DAY, from_micros

STUCK = "The scores are stuck"

_HIGH, _MODERATE, _ABOUT_RIGHT = 1.5, 1.2, 1.05
# A level rests on whole windows, of which few may have passed since a change.
_FEWEST_FOR_A_LEVEL = 15


@dataclass(frozen=True)
class Size:
    sentence: str
    severity: Severity
    ratio: float | None = None
    """None, as is `extra`, if it would give a small count away."""
    extra: float | None = None


@dataclass(frozen=True)
class Wording:
    config: MonitorConfig
    zone: tzinfo
    min_cell: int

    @property
    def outcome(self) -> str:
        codes = self.config.outcome.codes
        return " or ".join(codes) if len(codes) <= 2 else "the outcome"

    def date(self, time: datetime) -> str:
        return date_in_words(time, self.zone)

    def of_level(self, level: Level, subgroup: str | None) -> Size:
        since = f"since {self.date(level.start)}"
        return self._size(level.observed, level.predicted, level.episodes, subgroup, since, "predicted")

    def of_alarm(self, alarm: Alarm, level: Level | None) -> Size:
        """By the level since the change if there is one, and otherwise against the model's own record."""
        since, slopes = f"since {self.date(alarm.change_time)}", (alarm.before.slope, alarm.after.slope)
        if level and (
            not self.config.batch_length or max(level.observed, level.predicted) >= _FEWEST_FOR_A_LEVEL
        ):
            size = self._size(
                level.observed, level.predicted, level.episodes, alarm.subgroup, since, "predicted"
            )
        elif alarm.observed is not None and alarm.expected:
            until = f"from {self.date(alarm.change_time)} to {self.date(alarm.time)}"
            episodes = None if self.config.batch_length else alarm.episodes
            size = self._size(alarm.observed, alarm.expected, episodes, alarm.subgroup, until, "usual")
        else:
            return Size(
                f"Predicts {self._what(alarm.subgroup)} differently {since}, in too few patients to say how.",
                "moderate",
            )
        if size.severity == "low" and slopes[0] and slopes[1] is not None and slopes[1] < slopes[0] * 2 / 3:
            figures = size.sentence.rpartition(": ")[2]
            sentence = f"Ranks patients less well for {self._what(alarm.subgroup)}: {figures}"
            return Size(sentence, "moderate", size.ratio, size.extra)
        return size

    def is_small(self, observed: int, episodes: int | None) -> bool:
        return any(0 < count < self.min_cell for count in (observed, (episodes or observed) - observed))

    def _what(self, subgroup: str | None) -> str:
        return self.outcome + (f" in the subgroup {subgroup}" if subgroup else "")

    def _size(
        self,
        observed: int,
        predicted: float,
        episodes: int | None,
        subgroup: str | None,
        when: str,
        against: str,
    ) -> Size:
        """The `usual` cases are those that the model's calibration before the change would have given."""
        ratio, extra, what = observed / predicted, observed - predicted, self._what(subgroup)
        error = max(observed, predicted) / max(min(observed, predicted), 1e-9)
        severity: Severity = "high" if error >= _HIGH else "moderate" if error >= _MODERATE else "low"
        if error < _ABOUT_RIGHT:
            start = f"Predicts {what} differently, with the total about right"
        elif against == "usual":
            start = f"Has moved towards {'under' if extra > 0 else 'over'}-predicting {what}"
        else:
            start = f"{'Under' if extra > 0 else 'Over'}-predicts {what}"
        if self.is_small(observed, episodes):
            words = ("more than", "over twice") if extra > 0 else ("fewer than", "under half")
            return Size(f"{start}: {words[error > 2]} the {against} cases {when}.", severity)
        difference = f"about {float(f'{abs(extra):.2g}'):,.0f} {'extra' if extra > 0 else 'fewer'}"
        sentence = f"{start}: {times(ratio)} the {against} cases, {difference} {when}."
        return Size(sentence, severity, round(ratio, 3), round(extra, 1))


def times(ratio: float) -> str:
    """
    >>> times(1.87), times(1.09), times(0.666), times(92.5)
    ('1.9 times', '1.09 times', '0.67 times', '92 times')
    """
    return f"{ratio:,.{0 if ratio >= 10 else 1 if ratio >= 1.25 else 2}f} times"


def percent(share: float) -> str:
    """
    >>> percent(0.0912), percent(0.00012), percent(1)
    ('9.1%', '0.012%', '100%')
    """
    return f"{float(f'{100 * share:.2g}'):g}%"


def date_in_words(time: datetime, zone: tzinfo) -> str:
    local = time.astimezone(zone)
    return f"{local.day} {local:%B %Y}"


def day_in_words(day: int) -> str:
    """
    >>> day_in_words(31)
    '1 February 1970'
    """
    return date_in_words(from_micros(day * DAY), UTC)
