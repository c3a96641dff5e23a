"""Follows a change of a monitor's `features`, so that the change itself never reads as a shift."""

from collections.abc import Callable

from calwatch.config import MonitorConfig
from calwatch.events.times import DAY, LONG_AGO
from calwatch.stream.store.features.history import forget_days_before, forget_feature_history
from calwatch.stream.store.features.progress import FeatureProgress
from calwatch.stream.store.step import Step


def take_on_features(
    step: Step, monitor: MonitorConfig, latest_read: Callable[[], int], *, is_starting: bool
) -> None:
    """Note a monitor's `features`, if they are new or it `is_starting` after a time out of the configuration.

    `latest_read` gives the latest event time among the records that were read under earlier settings.
    """
    entry = step.state.monitors[monitor.name]
    before = entry.features
    after = FeatureProgress.of(monitor)
    if after is None:
        if before:
            forget_feature_history(step, monitor.name)
            entry.features = None
        return
    if before and before.setting == after.setting and not is_starting:
        return

    if (latest := latest_read()) != LONG_AGO:
        # Some of that day's scores lack the new features, which would look like blanks.
        after.counted_from = latest // DAY + 1
        entry.results.note_features(before.setting if before else [], after.setting, latest)
    if before:
        after.has_failed = before.has_failed
        if after.setting == "all" != before.setting:
            # Under `all`, a feature that was taken off the list would seem to have gone blank on that day.
            forget_days_before(step, monitor.name, before.counted_from)
    entry.features = after
