"""A monitor's join settings, in the numbers that facts use."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Self

from calwatch.config import MonitorConfig
from calwatch.episodes.facts import code_number
from calwatch.events.inputs import match_key
from calwatch.events.times import micros


@dataclass(frozen=True)
class Rules:
    """Codes are `code_number`s and durations are microseconds."""

    monitor: MonitorConfig
    model: int
    saved_opener: int
    """The code of this monitor's saved openers or folds. It is stored, so its recipe cannot change."""
    treatments: frozenset[int]
    outcomes: frozenset[int]
    until: frozenset[int]
    treatment_lookback: int
    treatment_window: int
    outcome_lookback: int
    outcome_starts: int
    window: int
    grace: int
    covariates: frozenset[str]
    """Those without which an episode is `incomplete`."""
    batch: int
    """The length of a batch under continuous follow-up, and otherwise 0."""
    gaps: tuple[tuple[int, int], ...] = ()
    """Where a feed may be incomplete: (a, b) leaves out the episodes that open after a, up to b.

    Under continuous follow-up it also stops, at a, those that are under way.
    """

    @classmethod
    def of(cls, monitor: MonitorConfig) -> Self:
        return cls(
            monitor=monitor,
            model=code_number("predictions", monitor.model),
            saved_opener=code_number(
                "folds" if monitor.batch_length else "pins",
                f"{monitor.name.encode().hex()} {monitor.join_on} {monitor.model}",
            ),
            treatments=frozenset(code_number("treatments", code) for code in monitor.treatment.codes),
            outcomes=frozenset(code_number("outcomes", code) for code in monitor.outcome.codes),
            until=frozenset(code_number("outcomes", code) for code in monitor.outcome.until),
            treatment_lookback=micros(monitor.treatment.lookback),
            treatment_window=micros(monitor.treatment.window or timedelta(0)),
            outcome_lookback=micros(monitor.outcome.lookback),
            outcome_starts=micros(monitor.outcome.starts),
            window=micros(monitor.outcome.window),
            grace=micros(monitor.grace),
            covariates=frozenset(
                map(match_key, (*(each.name for each in monitor.covariates), *monitor.where))
            ),
            batch=micros(monitor.batch_length),
        )

    @property
    def codes(self) -> frozenset[int]:
        return self.treatments | self.outcomes | self.until | {self.model}

    @property
    def closes_after(self) -> int:
        """How long after its prediction an episode closes, or under continuous follow-up a moment does."""
        return self.grace if self.continuous else max(self.window, self.treatment_window) + self.grace

    @property
    def continuous(self) -> bool:
        return self.batch > 0

    def closed_by(self, now: int) -> int:
        """The time through which things are closed once every feed has reached `now`."""
        through = now - self.closes_after
        return through - through % self.batch if self.continuous else through

    @property
    def lookback(self) -> int:
        return max(self.treatment_lookback, self.outcome_lookback)

    @property
    def needs_negatives(self) -> bool:
        return self.monitor.outcome.if_missing == "exclude"
