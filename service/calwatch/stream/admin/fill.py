"""Gives a monitor that was added to a running service the past that Kafka still holds."""

from collections.abc import Mapping
from dataclasses import dataclass

from redis import Redis

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.errors import InputError, ServiceError
from calwatch.events.times import LONG_AGO, NEVER
from calwatch.feeds.gaps import Omission, omission, with_gaps
from calwatch.monitoring import Progress, RunningMonitor
from calwatch.monitoring.charting import charting_of
from calwatch.monitoring.replay import EPISODES_AT_ONCE, score_history_of
from calwatch.results import KeptResults, Results
from calwatch.stream.admin.actions import act
from calwatch.stream.admin.reader import plain_errors
from calwatch.stream.admin.reread import Reread, put_back, rereading
from calwatch.stream.join.trackers import tracker_of
from calwatch.stream.kafka.decoding import Decoders
from calwatch.stream.store.configuration import check_compatible, settings_digest
from calwatch.stream.store.history import record
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.monitors import MonitorStore
from calwatch.stream.store.monitors.failures import clear_failure
from calwatch.stream.store.monitors.scores import save_score_history
from calwatch.stream.store.monitors.statuses import stored_status
from calwatch.stream.store.results.reading import read_results
from calwatch.stream.store.results.writing import replace_results
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step, read_state


@dataclass(frozen=True)
class _Past:
    """A monitor as it would be if it had been there from the start of what Kafka holds."""

    running: RunningMonitor
    progress: Progress
    """The points and alarms that it came to on the way."""
    closed_through: int
    omissions: list[Omission]
    results: Results
    whole_from: int
    """Kafka still holds every prediction from this time on."""
    awaits_scores_after: int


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
    with rereading(config, [rules], decoders, live) as reread:
        past = _chart(config, rules, reread, live)

        def put_in_place(step: Step) -> None:
            reread.catch_up(_fillable(step.redis, config, rules.monitor, step.state))
            facts = reread.facts()
            entry = step.state.monitors[name]
            entry.results.note_versions(reread.profile.sightings, rules.model)
            _fill_results(step, name, past)
            entry.closed_through = past.closed_through
            entry.starts_after = LONG_AGO
            entry.judged = None
            known = {omitted.gap for omitted in past.omissions}
            found_meanwhile = [omitted for omitted in entry.omissions if omitted.gap not in known]
            entry.omissions = past.omissions + found_meanwhile
            put_back(step, config, [rules], facts, merge=True)
            clear_failure(step, name, by, "")
            step.writes.delete(keys.points(name), keys.score_history(name))
            save_score_history(step, name, score_history_of(in_force(facts), rules, [reread.profile]))
            record(step, name, action="fill", by=by)
            # The results now reach back as far as the new chart does.
            step.writes.delete(keys.before_results(name))
            monitors = MonitorStore(config)
            monitors.save(step, rules.monitor, past.running, past.progress, None)
            monitors.assess(step, rules.monitor)
            # The step could not see its own deletion, so the leader works the figures out once more.
            entry.has_new_results = True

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
    omissions = list(filter(None, (omission(gap, rules) for gap in dict.fromkeys(gaps))))
    rules = with_gaps(rules, omissions)
    facts = in_force(reread.facts())
    _, episodes, through, results, awaits_scores_after = tracker_of(rules).close_past(
        facts, rules, live.clocks
    )
    assert episodes is not None and results is not None
    running = RunningMonitor.under(config, rules.monitor)
    progress = Progress()
    score_history = score_history_of(facts, rules, [reread.profile])
    for part in charting_of(rules.monitor).in_parts(episodes, EPISODES_AT_ONCE):
        more = running.update(part, score_history, lambda since: KeptResults(results.rows))
        progress.points += more.points
        progress.alarms += more.alarms
        progress.refused += more.refused
    rows = results.after_refusals(progress.refused)
    whole_from = reread.whole_from(rules.monitor.name)
    return _Past(running, progress, through, omissions, rows, whole_from, awaits_scores_after)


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
    progress.awaits_scores_after = past.awaits_scores_after
    entry.results_after = LONG_AGO
    replace_results(step, name, Results.concat([older, past.results[is_new]]))
