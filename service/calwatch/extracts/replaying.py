"""Runs the monitors over events that were read from files, and accounts for what became of those events."""

from collections.abc import Callable

from threadpoolctl import threadpool_limits

from calwatch.config import Config
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.account import Account
from calwatch.events.status import ReplayStatus
from calwatch.extracts.flows import count_flow, doubts_about, flow_of
from calwatch.extracts.recording import Recording
from calwatch.monitoring.replay import Replayed, replay_each
from calwatch.monitoring.verdicts.containment import Attempt, as_failed
from calwatch.progress import ShowProgress, silently


def replay_recording(
    config: Config,
    recording: Recording,
    progress: ShowProgress = silently,
    on_monitor: Callable[[Replayed], None] = lambda replayed: None,
) -> ReplayStatus:
    """Return the status of every monitor at the recording's end, with the account of the files' rows.

    `on_monitor` is called with each monitor as it finishes, so that a caller can take more from it than its
    status without all the monitors being kept in memory.
    """
    monitors = []
    flows = []
    warnings = list(recording.warnings)
    # The counts of the monitor that is running: one list for each share of the patients.
    counts: list[list[int]] = []

    def count(facts: Facts, rules: Rules) -> None:
        counts.append(count_flow(facts, rules))

    # The charts' matrices are small, so more threads of linear algebra would only slow them down.
    with threadpool_limits(1):
        for replayed in replay_each(
            config,
            recording.shares,
            recording.profiles,
            recording.now,
            recording.gaps,
            progress,
            count,
            recording.holes,
            recording.counts,
            recording.placeholders,
        ):
            with Attempt("reviewing") as accounting:
                on_monitor(replayed)
                if replayed.is_whole:
                    flow = flow_of(counts, replayed.status)
                    warnings += doubts_about(flow, replayed.rules)
                    flows.append(flow)
            counts.clear()
            monitors.append(as_failed(replayed.status, accounting.failure, replayed.rules.monitor.owner))
    account = Account(feeds=recording.feeds, flows=flows, warnings=warnings)
    return ReplayStatus(monitors=monitors, account=account)
