"""Takes the hospital that logs its inputs through `replay`, as Parquet files in memory."""

from dataclasses import dataclass
from datetime import UTC
from typing import NamedTuple, Self

from calwatch.config import Config
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import FEEDS
from calwatch.events.times import DAY, to_micros
from calwatch.extracts.recording import Recording, read_recording
from calwatch.extracts.replaying import replay_recording
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.monitoring.features.history import FeatureHistory
from calwatch.monitoring.features.judging import past_shifts
from calwatch.monitoring.replay import Replayed, count_scores_of
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.simulation.features.history import LoggedHistory
from calwatch.simulation.features.hospital import LoggingHospital
from calwatch.simulation.feeds.records import START
from calwatch.studies.feeds.replaying import as_file

_DAY_ZERO = to_micros(START, UTC) // DAY


def micros_of(day: float) -> int:
    """Turn a day of the simulation into the product's time."""
    return round((_DAY_ZERO + day) * DAY)


class PastWarning(NamedTuple):
    """One `features_shifted`, with the days of the simulation between which it stood."""

    warning: FeaturesShifted
    first_day: int
    end_day: int


@dataclass(frozen=True)
class ReadHospital:
    """One hospital's files, as `replay --as-of` has read them."""

    config: Config
    recording: Recording
    days: int

    @classmethod
    def of(cls, hospital: LoggingHospital, history: LoggedHistory, days: int | None = None) -> Self:
        """Read the extract that is taken after so many days, or at the history's end."""
        days = history.days if days is None else days
        config = Config.model_validate({"pseudonym_key": "study", "monitors": [hospital.monitor()]})
        files = {feed: [as_file(history.table(feed, days), feed)] for feed in FEEDS}
        recording = read_recording(config, files, micros_of(days), False, say=lambda remark: None)
        return cls(config, recording, days)

    def replay(self) -> Replayed:
        """Join and chart the hospital's monitor. A study must not count a failure as a quiet run."""
        monitors: list[Replayed] = []
        (status,) = replay_recording(self.config, self.recording, on_monitor=monitors.append).monitors
        if status.error:
            raise RuntimeError(f"the simulated monitor failed: {status.error}")
        return monitors[0]

    def warnings(self, history: FeatureHistory | None = None) -> list[PastWarning]:
        """List every `features_shifted` that stood at any time. `history` saves counting the scores again."""
        rules = Rules.under(self.config, self.config.monitors[0])
        if history is None:
            scores = ScoreHistory()
            for facts in self.recording.shares:
                count_scores_of(scores, facts, rules)
            history = scores.features
        return [
            PastWarning(
                shift.warning,
                shift.noticed_day + 1 - _DAY_ZERO,
                self.days if shift.end_day is None else shift.end_day + 1 - _DAY_ZERO,
            )
            for shift in past_shifts(history, rules, _DAY_ZERO, self.recording.now, self.config.min_cell)
        ]
