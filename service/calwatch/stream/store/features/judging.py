"""Renews a monitor's warnings about its features."""

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.monitoring.features.judging import judge_features
from calwatch.stream.store.features.history import read_feature_history
from calwatch.stream.store.monitors.failures import contained
from calwatch.stream.store.step import Step


def renew_shifts(step: Step, monitor: MonitorConfig, config: Config) -> None:
    """Judge a monitor's features, if the predictions' clock has entered another day or a past one changed."""
    entry = step.state.monitors[monitor.name]
    progress = entry.features
    now = step.state.clocks["predictions"].time
    if progress is None or not progress.awaits_judgement(now):
        return
    # Noted first, so that a judgement which fails is not tried again until there is something new.
    progress.judged = now // DAY
    history = read_feature_history(
        step.redis, step.keys, monitor.name, step.state.feature_keys, is_strict=True
    )
    with contained(step, monitor, "reviewing"):
        shifts = judge_features(
            history, Rules.under(config, monitor), now, config.min_cell, entry.restarted_at
        )
        # The diagnosis in its status starts from them.
        entry.has_new_results |= shifts != progress.shifts
        progress.shifts = shifts
    progress.has_failed = history.failure is not None
