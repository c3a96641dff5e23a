"""Takes the monitors' results from events that were read from files, with their charts or without."""

from collections.abc import Callable

from threadpoolctl import threadpool_limits

from calwatch.config import Config
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.account import Account
from calwatch.events.review import MonitorReview
from calwatch.extracts.flows import count_flow, doubts_about, flow_of_results
from calwatch.extracts.recording import Recording
from calwatch.monitoring.replay import OnShare, Replayed, ReplayedResults, results_each
from calwatch.monitoring.reviews import ReviewScope, review_alone, unreviewed
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.progress import ShowProgress


def join_recording(
    config: Config,
    recording: Recording,
    progress: ShowProgress,
    on_monitor: Callable[[ReplayedResults], None],
    on_share: OnShare = lambda facts, rules: None,
) -> Account:
    """Give each monitor's results to `on_monitor` in turn, and run no chart.

    Returns the account of the files' rows, with the same warnings as `replay_recording` gives.
    """
    warnings = list(recording.warnings)
    # The counts of the monitor that is being joined: one list for each share of the patients.
    counts: list[list[int]] = []

    def count(facts: Facts, rules: Rules) -> None:
        counts.append(count_flow(facts, rules))
        on_share(facts, rules)

    with threadpool_limits(1):
        for joined in results_each(
            config,
            recording.shares,
            recording.profiles,
            recording.now,
            recording.gaps,
            progress,
            count,
            recording.holes,
        ):
            with Attempt("reviewing") as accounting:
                if joined.failure is None:
                    flow = flow_of_results(counts, joined.rules.monitor.name, joined.results.rows)
                    warnings += doubts_about(flow, joined.rules)
            counts.clear()
            on_monitor(joined._replace(failure=joined.failure or accounting.failure))
    return Account(feeds=recording.feeds, flows=[], warnings=warnings)


def results_of(replayed: Replayed) -> ReplayedResults:
    """Keep only a replayed monitor's results. They stand even if its chart has failed."""
    # A join that fails leaves no rows, which must not read as a model with no patients.
    has_failed = not replayed.is_whole and not len(replayed.results.rows)
    return ReplayedResults(replayed.rules, replayed.results, replayed.status.error if has_failed else None)


def review_joined(joined: ReplayedResults, config: Config, scope: ReviewScope) -> MonitorReview:
    """Review one monitor's results from files."""
    monitor = joined.rules.monitor
    if joined.failure:
        return unreviewed(monitor, joined.failure)
    return review_alone(monitor, lambda: joined.results, config, scope)
