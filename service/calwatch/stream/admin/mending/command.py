"""Recharts monitors from Kafka once the records that a hole lacked are there, or a clock has run ahead.

A monitor goes back to the checkpoint in its journal. It is given the episodes that it had, up to a **seam**,
and from there on those that Kafka's events now make. So its baseline, its chart's past and its older results
stay, however little of its life Kafka holds.

The workers go on meanwhile. Nothing is written until the last step, which is one transaction.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from redis import Redis, RedisError

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.errors import InputError, ServiceError
from calwatch.events.times import LONG_AGO
from calwatch.feeds.health.counts import FeedCounts
from calwatch.findings.mending import CODE_KEYS, MendReport
from calwatch.findings.warnings import ChangeRefused
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.stream.admin.actions import act
from calwatch.stream.admin.mending.codes import take_on_codes, with_added_codes, with_monitors
from calwatch.stream.admin.mending.false_future import forget_false_future, latest_true_time
from calwatch.stream.admin.mending.holes import has_recent_holes
from calwatch.stream.admin.mending.monitor import MendingGround, MonitorMending
from calwatch.stream.admin.mending.stored import StoredMonitor
from calwatch.stream.admin.past.counts import counts_as_read_again, with_matches_recounted, without_backfills
from calwatch.stream.admin.past.installing import install
from calwatch.stream.admin.reader import plain_errors
from calwatch.stream.admin.reread import Reread, rereading
from calwatch.stream.join.ahead.setting_back import close_clock_alarms, set_clocks_back
from calwatch.stream.join.joiner import Joiner
from calwatch.stream.kafka.decoding import Decoders
from calwatch.stream.store.configuration import check_compatible, settings_digest
from calwatch.stream.store.definitions import changes_in_words, read_definition
from calwatch.stream.store.health.counts import read_counts, replace_counts
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step
from calwatch.wording.feeds.mending import CHANGED_MEANWHILE, HAS_FAILED, LOSES_CODES


@dataclass(frozen=True)
class _Beginning:
    """What Redis held when the mending began."""

    state: JoinState
    counts: FeedCounts
    monitors: list[StoredMonitor]
    refusals: dict[str, str]
    """By its name, why each of the other chosen monitors cannot be mended."""


def mend(
    redis: Redis,
    wanted: Config,
    names: Sequence[str],
    decoders_of: Callable[[Config], Mapping[str, Decoders]],
    by: str,
) -> list[MendReport]:
    """Mend the named monitors, or with no names all that have something to mend. `by` is who asked.

    If a clock has run ahead, it is set back and every monitor is mended, or else none is. Otherwise one that
    cannot be mended stays as it is, and its report says why.
    """
    # 1. Read what is stored, and see which monitors the configuration gives further codes.
    with plain_errors():
        in_force, refused = check_compatible(redis, wanted)
        for name in names:
            in_force.monitor(name)
        added = {name: monitor for name in refused if (monitor := with_added_codes(redis, wanted, name))}
    other_codes = [
        name
        for name, refusal in refused.items()
        if isinstance(refusal, ChangeRefused) and CODE_KEYS & set(refusal.keys) and name not in added
    ]
    beginning = act(
        redis, in_force, names, lambda step: _begin(step, in_force, names, added, other_codes), is_long=True
    )
    refusals = dict(beginning.refusals)
    is_ahead = _is_ahead(beginning.state)
    _refuse_a_part(refusals, is_ahead=is_ahead)
    if not beginning.monitors and not is_ahead:
        return _reports([], refusals)

    chosen = [added.get(stored.monitor.name, stored.monitor) for stored in beginning.monitors]
    config = with_monitors(in_force, chosen)
    all_rules = [Rules.under(config, monitor) for monitor in chosen]
    with rereading(config, all_rules, decoders_of(config), beginning.state, redis) as reread:
        # 2. Rechart each monitor.
        ground = _ground(config, beginning, reread)
        mendings = []
        for stored in beginning.monitors:
            mending = _rechart(ground, stored, refusals)
            if mending and stored.monitor.name in added:
                mending.report.added_codes = _changes_of_codes(redis, config, stored.monitor.name)
                mending.report.is_changed = True
            mendings += [mending] if mending else []
        _refuse_a_part(refusals, is_ahead=is_ahead)

        # 3. Put those that have changed in place.
        changed = [mending for mending in mendings if mending.report.is_changed]
        if changed or is_ahead:
            act(redis, in_force, [], lambda step: _finish(step, in_force, ground, changed, by), is_long=True)
    return _reports(mendings, refusals)


def _begin(
    step: Step,
    config: Config,
    names: Sequence[str],
    added: Mapping[str, MonitorConfig],
    other_codes: Sequence[str],
) -> _Beginning:
    """Choose the monitors, and read all that is stored of them. It changes nothing."""
    state = step.state
    if step.redis.get(step.keys.settings) != settings_digest(config).encode():
        raise ServiceError("`calwatch serve` has not yet run with this configuration: start it first")

    def is_chosen(monitor: MonitorConfig) -> bool:
        if names:
            return monitor.name in names
        return monitor.name in added or monitor.name in other_codes or has_recent_holes(state, monitor)

    monitors = []
    refusals = {}
    for monitor in config.monitors if _is_ahead(state) else filter(is_chosen, config.monitors):
        if state.monitors[monitor.name].skips_episodes:
            refusals[monitor.name] = HAS_FAILED
        elif monitor.name in other_codes and not _is_ahead(state):
            refusals[monitor.name] = LOSES_CODES
        else:
            with Attempt("charting", passing=(RedisError,)) as loading:
                monitors.append(StoredMonitor.read(step, config, monitor))
            if loading.failure:
                refusals[monitor.name] = loading.failure
    return _Beginning(state, read_counts(step.redis, step.keys), monitors, refusals)


def _ground(config: Config, beginning: _Beginning, reread: Reread) -> MendingGround:
    state = beginning.state.model_copy(deep=True)
    was_ahead = _set_back(state, config, reread)
    names = [stored.monitor.name for stored in beginning.monitors]
    counts = counts_as_read_again(without_backfills(beginning.counts, config, names), reread, state)
    if beginning.monitors and any(hole.cause == "unmatched" for hole in state.health.holes):
        chosen = tuple(map(config.monitor, names))
        counts = with_matches_recounted(counts, reread, config.model_copy(update={"monitors": chosen}), state)
    return MendingGround(config, state, reread, counts, Joiner(config).progress(state), was_ahead)


def _rechart(ground: MendingGround, stored: StoredMonitor, refusals: dict[str, str]) -> MonitorMending | None:
    """Rechart one monitor, or note among the `refusals` why that cannot be done."""
    name = stored.monitor.name
    entry = ground.state.monitors[name]
    if ground.was_ahead and entry.closed_through == entry.starts_after:
        return None  # It has yet to begin.
    with Attempt("charting", passing=(RedisError,)) as attempt:
        try:
            return MonitorMending(ground, stored)
        except InputError as error:
            refusals[name] = str(error)
    if attempt.failure:
        refusals[name] = attempt.failure
    return None


def _finish(
    step: Step, in_force: Config, ground: MendingGround, mendings: Sequence[MonitorMending], by: str
) -> None:
    """Fill the one step that changes anything."""
    _refuse_if_changed(step, in_force, ground, mendings)
    reread = ground.reread
    with_codes = [ground.config.monitor(done.report.monitor) for done in mendings if done.report.added_codes]
    config = with_monitors(in_force, with_codes)
    reread.catch_up(step.state)
    was_ahead = _set_back(step.state, config, reread)
    if was_ahead:
        close_clock_alarms(step, by)
    if with_codes:
        take_on_codes(step, config, with_codes, reread.state())
    stored_counts = read_counts(step.redis, step.keys)
    counts = without_backfills(stored_counts, config, [mending.report.monitor for mending in mendings])
    if was_ahead or with_codes:
        counts = counts_as_read_again(counts, reread, step.state)
        replace_counts(step, counts.between(LONG_AGO, latest_true_time(step.state)) if was_ahead else counts)
    elif counts.records < stored_counts.records:
        replace_counts(step, counts)
    for mending in mendings:
        mending.write(step, by)
    if mendings:
        install(step, config, reread, [mending.recharted for mending in mendings])


def _refuse_if_changed(
    step: Step, in_force: Config, ground: MendingGround, mendings: Sequence[MonitorMending]
) -> None:
    """Raise `ServiceError` if something has happened since the beginning that the mending would undo."""
    is_as_it_was = step.redis.get(step.keys.settings) == settings_digest(in_force).encode()
    is_as_it_was &= _is_ahead(step.state) == ground.was_ahead
    for mending in mendings:
        name = mending.report.monitor
        is_as_it_was &= step.redis.llen(step.keys.history(name)) == len(mending.stored.history)
        is_as_it_was &= _alarm_ids(step.state, name) == _alarm_ids(ground.state, name)
    if not is_as_it_was:
        raise ServiceError(CHANGED_MEANWHILE)


def _alarm_ids(state: JoinState, monitor: str) -> list[str]:
    raised = [*state.raised("calibration", monitor), *state.raised("monitor_failed", monitor)]
    return [alarm.alarm_id for alarm in raised]


def _set_back(state: JoinState, config: Config, reread: Reread) -> bool:
    """Set back any clock that has run ahead, and all that went by it. Returns whether one had."""
    was_ahead = _is_ahead(state) and set_clocks_back(state, reread.state())
    if was_ahead:
        forget_false_future(state, config)
    return was_ahead


def _is_ahead(state: JoinState) -> bool:
    return any(topic.is_ahead for topic in state.topics.values())


def _refuse_a_part(refusals: Mapping[str, str], *, is_ahead: bool) -> None:
    """All the monitors go by the same clocks, so those are set back for all or for none."""
    if is_ahead and refusals:
        name, cause = next(iter(refusals.items()))
        raise InputError(
            f"the clocks cannot be set back, and nothing was changed, because of monitor {name!r}: {cause}. "
            "If that cannot be put right, take the monitor out of the configuration, or give it a new name"
        )


def _changes_of_codes(redis: Redis, config: Config, name: str) -> list[str]:
    with plain_errors():
        stored = read_definition(redis, Keys(config.kafka.group), name)
    assert stored is not None
    return changes_in_words(stored, config.monitor(name), config)


def _reports(mendings: Sequence[MonitorMending], refusals: Mapping[str, str]) -> list[MendReport]:
    refused = [MendReport(name, refusal=cause) for name, cause in refusals.items()]
    return [*(mending.report for mending in mendings), *refused]
