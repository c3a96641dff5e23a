"""Gives a monitor that was added to a running service the past that Kafka still holds."""

from collections.abc import Mapping
from dataclasses import dataclass

from redis import Redis

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.errors import InputError, ServiceError
from calwatch.events.inputs import Feed
from calwatch.events.times import LONG_AGO, NEVER
from calwatch.feeds.clocks import due_through
from calwatch.feeds.gaps import Omission, omission, with_gaps
from calwatch.feeds.health.judging import find_holes
from calwatch.feeds.holes import gap_of, held_back, in_order, judged_through
from calwatch.findings.holes import Hole
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.holes.account import FeedsSoFar
from calwatch.results import KeptResults, Results
from calwatch.stream.admin.actions import act
from calwatch.stream.admin.past.counts import counts_as_read_again
from calwatch.stream.admin.past.features import RecountedFeatures
from calwatch.stream.admin.past.installing import Recharted, install
from calwatch.stream.admin.past.recharting import Recharting
from calwatch.stream.admin.past.rejoining import Rejoining, Seam
from calwatch.stream.admin.reader import plain_errors
from calwatch.stream.admin.reread import Reread, rereading
from calwatch.stream.join.joiner import Joiner
from calwatch.stream.kafka.decoding import Decoders
from calwatch.stream.store.configuration import check_compatible, settings_digest
from calwatch.stream.store.features.spellings import spelled
from calwatch.stream.store.health.counts import read_counts, replace_counts
from calwatch.stream.store.history import record
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.monitors.failures import clear_failure
from calwatch.stream.store.monitors.statuses import stored_status
from calwatch.stream.store.results.reading import read_results
from calwatch.stream.store.results.trials import TrialProgress
from calwatch.stream.store.results.writing import replace_results
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step, read_state


@dataclass(frozen=True)
class _Past:
    """A monitor as it would be if it had been there from the start of what Kafka holds."""

    recharted: Recharted
    omissions: list[Omission]
    results: Results
    trials: TrialProgress
    whole_from: int
    """Kafka still holds every prediction from this time on."""


def fill(
    redis: Redis,
    config: Config,
    name: str,
    decoders: Mapping[str, Decoders],
    by: str,
) -> None:
    """Chart the named monitor's past from Kafka, and put the result in place of its present state.

    The chart is worked out while the workers go on. Only putting it in place makes the join wait. `by` is
    who asked, for the monitor's history.
    """
    keys = Keys(config.kafka.group)
    with plain_errors():
        config = check_compatible(redis, config).config
        rules = Rules.under(config, config.monitor(name))
        live = _fillable(redis, config, rules.monitor, read_state(redis, keys))
    with rereading(config, [rules], decoders, live, redis) as reread:
        past = _chart(config, rules, reread, live)

        def put_in_place(step: Step) -> None:
            _fillable(step.redis, config, rules.monitor, step.state)
            entry = step.state.monitors[name]
            _fill_results(step, name, past)
            entry.starts_after = LONG_AGO
            known = {omitted.gap.identity for omitted in past.omissions}
            found_meanwhile = [omitted for omitted in entry.omissions if omitted.gap.identity not in known]
            entry.omissions = past.omissions + found_meanwhile
            clear_failure(step, name, by, "")
            record(step, name, action="fill", by=by)
            # The results now reach back as far as the new chart does.
            step.writes.delete(keys.before_results(name))
            # The service had counted the monitor's codes among those that nobody lists.
            reread.catch_up(step.state)
            replace_counts(step, counts_as_read_again(read_counts(step.redis, keys), reread, step.state))
            install(step, config, reread, [past.recharted])

        act(redis, config, [name], put_in_place, is_long=True)


def _fillable(redis: Redis, config: Config, monitor: MonitorConfig, state: JoinState | None) -> JoinState:
    """Return the state, or raise if the monitor has no past to fill or would lose something by it."""
    keys = Keys(config.kafka.group)
    if state is None or redis.get(keys.settings) != settings_digest(config).encode():
        raise ServiceError("`calwatch serve` has not yet run with this configuration: start it first")
    if state.monitors[monitor.name].starts_after == LONG_AGO:
        raise InputError(
            f"monitor {monitor.name!r} has had every event that was read, so there is nothing to fill"
        )
    status = stored_status(redis, keys, monitor.name)
    if status and (status.alarms or status.periods):
        raise InputError(
            f"monitor {monitor.name!r} has alarms or earlier periods, which filling it would erase: "
            "add a monitor with another name, and fill that"
        )
    return state


def _chart(config: Config, rules: Rules, reread: Reread, live: JoinState) -> _Past:
    """Take a new monitor through all that was read again, as far as the running service's clocks allow."""
    gaps, waits = reread.gaps()
    if waits or live.slowest(config) == LONG_AGO:
        raise ServiceError(f"nothing can be charted yet: {waits or 'a feed has not started'}")
    # Kafka's own losses show only to a service that was running at the time.
    gaps += [
        omitted.gap
        for entry in live.monitors.values()
        for omitted in entry.omissions
        if omitted.gap.cause != "rekeyed"
    ]
    now = judged_through(config, live.clocks)
    holes = _holes(config, reread, live, now)
    gaps += [gap_of(hole, now[hole.feed]) for hole in holes]
    distinct_gaps = {gap.identity: gap for gap in gaps}.values()
    omissions = list(filter(None, (omission(gap, rules) for gap in distinct_gaps)))
    held_at = due_through(live.clocks, held_back(rules, live.health.holes))
    rejoining = Rejoining(reread, with_gaps(rules, omissions), Seam(), live.clocks, held_at)
    parts, results = rejoining.close()
    running = RunningMonitor.under(config, rules.monitor)
    score_history = rejoining.score_history()
    features = RecountedFeatures(score_history.features.changed)
    spellings = reread.spellings()
    score_history.features = features.history(spellings)
    chart = Recharting(
        rules.monitor,
        running,
        score_history,
        spelled(KeptResults(results.rows), spellings),
        FeedsSoFar(holes, reread.counts),
    )
    chart.take(parts)

    filled = live.model_copy(deep=True)
    filled.monitors[rules.monitor.name].closed_through = rejoining.span.through
    filled.monitors[rules.monitor.name].results.awaits_scores_after = rejoining.awaits_scores_after
    open_facts = rejoining.open_facts(LONG_AGO, Joiner(config).progress(filled))
    recharted = Recharted(chart, open_facts, rejoining.awaits_scores_after, features)
    trials = TrialProgress()
    trials.take_on(rules, lambda: LONG_AGO, is_starting=True)
    trials.note_read_again(rules, reread.deleted_through(live)["predictions"])
    rows = trials.without_unsure(results.after_refusals(chart.progress.refused), rules)
    return _Past(recharted, omissions, rows, trials, reread.whole_from(rules.monitor.name))


def _holes(config: Config, reread: Reread, live: JoinState, now: Mapping[Feed, int]) -> list[Hole]:
    """Return the holes that are found in what Kafka holds, and those that the service has found.

    The service cannot have found one in codes that only the added monitor lists.
    """
    holes = [*find_holes(config, reread.counts(), reread.state().profiles, now), *live.health.holes]
    return in_order({hole.identity: hole for hole in holes if hole.found is not None}.values())


def _fill_results(step: Step, name: str, past: _Past) -> None:
    """Put the past's results in place of the stored ones, but keep those that Kafka can no longer give."""
    lost = (omitted for omitted in past.omissions if omitted.gap.cause in ("retention", "remade"))
    in_kafka_from = max(
        past.whole_from,
        int(past.results.opened.min(initial=NEVER)),
        *(omitted.through + 1 for omitted in lost),
    )
    stored = read_results(step, name)
    older = stored.rows[stored.rows.is_final & (stored.rows.opened < in_kafka_from)]
    is_new = (past.results.opened >= in_kafka_from) | (past.results.opened < older.opened.min(initial=NEVER))

    entry = step.state.monitors[name]
    progress = entry.results
    is_seamless = stored.through >= past.whole_from
    progress.whole_from = min(stored.whole_from, past.whole_from) if is_seamless else past.whole_from
    progress.interruptions = [
        found for found in progress.interruptions if found.cause == "lost" or found.after < in_kafka_from
    ]
    progress.note_features_read_again(in_kafka_from - 1 if len(older) else LONG_AGO)
    progress.trials = past.trials.model_copy(update={"shares": progress.trials.shares})
    entry.results_after = LONG_AGO
    replace_results(step, name, Results.concat([older, past.results[is_new]]))
