"""Takes a recording through its monitors."""

from collections.abc import Callable

from threadpoolctl import threadpool_limits

from calwatch.config import Config
from calwatch.episodes.versions import in_force
from calwatch.events.account import Account
from calwatch.events.status import ReplayStatus
from calwatch.extracts.flows import doubts_about, flow_of
from calwatch.extracts.recording import Recording
from calwatch.monitoring.replay import Replayed, replay_each


def replay_recording(
    config: Config,
    recording: Recording,
    on_progress: Callable[[int], None] = lambda predictions: None,
    on_monitor: Callable[[Replayed], None] = lambda replayed: None,
) -> ReplayStatus:
    facts, monitors, flows, warnings = in_force(recording.facts), [], [], list(recording.warnings)
    with threadpool_limits(1):
        for each in replay_each(
            config, facts, recording.profiles, recording.now, on_progress, recording.gaps
        ):
            on_monitor(each)
            monitors.append(each.status)
            flows.append(flow_of(facts, each.rules, each.status))
            warnings += doubts_about(flows[-1], each.rules)
    return ReplayStatus(
        monitors=monitors, account=Account(feeds=recording.feeds, flows=flows, warnings=warnings)
    )
