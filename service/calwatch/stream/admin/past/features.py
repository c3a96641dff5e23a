"""Puts a feature history together from what was stored, what was read again, and what came since."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from calwatch.config import Config
from calwatch.episodes.arrivals import Frontier
from calwatch.episodes.facts import Facts
from calwatch.episodes.versions import in_force
from calwatch.events.times import DAY, LONG_AGO
from calwatch.monitoring.features.blocks import FeatureBlock
from calwatch.monitoring.features.history import FeatureHistory
from calwatch.stream.admin.reread import Reread
from calwatch.stream.store.features.history import forget_feature_history, save_days
from calwatch.stream.store.features.numbering import number_features
from calwatch.stream.store.features.progress import FeatureProgress
from calwatch.stream.store.features.spellings import note_spellings
from calwatch.stream.store.step import Step


@dataclass(frozen=True)
class RecountedFeatures:
    """All the days of a monitor's feature history, of which those from `first_day` on were counted again."""

    blocks: Mapping[int, FeatureBlock]
    first_day: int = LONG_AGO // DAY

    @classmethod
    def spliced(cls, stored: Mapping[int, FeatureBlock], recounted: FeatureHistory, first_day: int) -> Self:
        """Take the `stored` days before `first_day`, and the recounted ones from then on."""
        earlier = {day: block for day, block in stored.items() if day < first_day}
        later = {day: block for day, block in recounted.changed.items() if day >= first_day}
        return cls(earlier | later, first_day)

    def history(self, spellings: Mapping[int, str]) -> FeatureHistory:
        """Open these days as a history. Adding to it leaves them as they are."""
        history = FeatureHistory(lambda days: list(map(self.blocks.get, days)))
        history.spellings.update(spellings)
        return history

    def store(self, step: Step, frontier: Frontier, before: Facts, after: Facts) -> None:
        """Put these days in place of the stored ones, with the standing facts `after` for those `before`."""
        monitor = frontier.rules.monitor
        entry = step.state.monitors[monitor.name]
        progress = FeatureProgress.of(monitor)
        shifts = entry.shifts
        if entry.features:
            forget_feature_history(step, monitor.name)
        if progress:
            progress.counted_from = self.first_day
            if entry.features and entry.features.setting == progress.setting:
                progress.counted_from = min(self.first_day, entry.features.counted_from)
                # They stand until the leader has judged the new history.
                progress.shifts = shifts
            history = self.history({})
            since = max(frontier.held_from, progress.counted_from * DAY)
            for sign, facts in ((-1, before), (1, after)):
                history.add(in_force(facts), frontier.rules, since, sign)
            save_days(step, monitor.name, {**self.blocks, **history.changed})
        entry.features = progress


def keep_spellings(step: Step, config: Config, reread: Reread) -> None:
    """Store the spellings of the categories that several patients have had in what was read again."""
    number_features(step.state, reread.vocabulary, config.monitors)
    note_spellings(step, [reread.vocabulary])
