"""Diagnoses a monitor from events that were read from files."""

from dataclasses import dataclass
from datetime import date
from typing import Self

from threadpoolctl import threadpool_limits

from calwatch.config import Config
from calwatch.events.diagnosis import Diagnosis
from calwatch.events.status import MonitorStatus
from calwatch.extracts.reviewing import results_of
from calwatch.monitoring.replay import Replayed, ReplayedResults
from calwatch.monitoring.verdicts.diagnoses import Diagnoser, Shifts
from calwatch.wording.phrases import Subject


@dataclass(frozen=True)
class Diagnosable:
    """All that a diagnosis needs of one monitor that has been run over files."""

    joined: ReplayedResults
    shifts: Shifts
    status: MonitorStatus | None = None
    """It is None if no chart was run, and then a diagnosis needs a day to start from."""

    @classmethod
    def of(cls, replayed: Replayed) -> Self:
        return cls(results_of(replayed), replayed.shifts, replayed.status)

    def diagnose(self, config: Config, now: int, since: date | None, option: str) -> Diagnosis:
        """Diagnose from the day `since`, which the user knows as `option`, or else from the latest change.

        Raises `InputError` if there are no episodes, or if that day is after `now`.
        """
        rules, results, failure = self.joined
        diagnoser = Diagnoser(Subject.of(rules.monitor, config), config.min_cell)
        if failure:
            return diagnoser.failed(failure)
        with threadpool_limits(1):
            if since:
                return diagnoser.since_day(since, now, lambda earliest: results, self.shifts, option)
            assert self.status is not None
            return diagnoser.of_latest_change(self.status, lambda earliest: results, self.shifts)
