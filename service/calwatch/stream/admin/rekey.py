"""Changes the pseudonym key: purges every old pseudonym, and keeps the charts, alarms and history."""

import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from redis import Redis
from redis.exceptions import WatchError

from calwatch.config import Config
from calwatch.episodes.facts import Facts
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.episodes.rules import Rules
from calwatch.errors import InputError, ServiceError
from calwatch.feeds.gaps import Omission, omission
from calwatch.results import Interruption
from calwatch.storage import pack, unpack
from calwatch.stream.admin.actions import act
from calwatch.stream.admin.past.features import keep_spellings
from calwatch.stream.admin.past.putting_back import put_back
from calwatch.stream.admin.reader import plain_errors
from calwatch.stream.admin.reread import Reread, rereading
from calwatch.stream.join.joiner import Joiner
from calwatch.stream.kafka.decoding import Decoders
from calwatch.stream.store import migrations
from calwatch.stream.store.configuration import check_identity, key_check
from calwatch.stream.store.definitions import read_definition
from calwatch.stream.store.health.counts import read_counts, replace_counts, with_shuffled_bits
from calwatch.stream.store.history import record
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.monitors import MonitorStore
from calwatch.stream.store.monitors.checkpoints import write_checkpoint
from calwatch.stream.store.monitors.journal import forget_journal
from calwatch.stream.store.patients.merged import save_merges
from calwatch.stream.store.patients.stays import forget_claims
from calwatch.stream.store.patients.waiting import forget_patients
from calwatch.stream.store.results.writing import finish_results_between
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step, begin, read_state


def stored_configuration(redis: Redis, config: Config) -> Config:
    """Return the configuration with the stored monitors in place of the file's.

    Raises `InputError` or `ServiceError` unless the key can be changed now.
    """
    keys = Keys(config.kafka.group)
    with plain_errors():
        state = read_state(redis, keys)
        if not state:
            raise InputError(
                f"Redis holds no state of the group {keys.group!r}, so there is no key to change"
            )
        if state.key_check == key_check(config.key):
            raise InputError("pseudonym_key is the key that is already in use: set the new one first")
        check_identity(state.model_copy(update={"key_check": key_check(config.key)}), config)
        if redis.exists(keys.lease):
            raise ServiceError("a worker is running: stop them all, change the key, and start them with it")
        active = [name for name, entry in state.monitors.items() if entry.active]
        definitions = [read_definition(redis, keys, name) for name in active]
        monitors = tuple(definition.monitor for definition in definitions if definition)
        return config.model_copy(update={"monitors": monitors})


def rekey(
    redis: Redis,
    config: Config,
    decoders: Mapping[str, Decoders],
    by: str,
) -> dict[str, tuple[int, int]]:
    """Replace all that is held under the old key by what Kafka still holds, read again under the new one.

    `config` is from `stored_configuration`, and `by` is who asked. Returns, for each monitor, how many
    episodes were open before and after.
    """
    keys = Keys(config.kafka.group)
    monitors = [Rules.of(monitor) for monitor in config.monitors]
    with plain_errors():
        migrations.migrate(redis, keys)
        live = _with_an_empty_inbox(redis, config)
    with rereading(config, monitors, decoders, live) as reread:

        def change(step: Step) -> dict[str, tuple[int, int]]:
            if step.redis.llen(keys.inbox) or step.state.key_check != live.key_check:
                raise ServiceError(
                    "a worker was started meanwhile, and nothing was changed: stop it and try again"
                )
            reread.catch_up(step.state)
            entries = step.state.monitors
            before = {rules.monitor.name: entries[rules.monitor.name].open for rules in monitors}
            _purge(step, config)
            # What Kafka has deleted cannot be read again, so open episodes that may need it are left out.
            gaps, _ = reread.gaps()
            lost = [replace(gap, cause="rekeyed") for gap in gaps if gap.cause == "retention"]
            for rules in monitors:
                entry = entries[rules.monitor.name]
                since = rules.follow_up.open_episodes_begin_after(entry.closed_through)
                left_out = list(filter(None, (omission(gap, rules, since) for gap in lost)))
                entry.omissions = [*entry.omissions, *left_out]
                _keep_results(step, rules.monitor.name, left_out)
                entry.results.trials.note_read_again(rules, reread.deleted_through(live)["predictions"])
                record(step, rules.monitor.name, action="rekey", by=by)
            put_back(step, config, monitors, _open_facts(step.state, config, reread), merge=False)
            keep_spellings(step, config, reread)
            save_merges(step, reread.merges)
            step.state.key_check = key_check(config.key)
            step.writes.set(keys.settings, "changed with the key")
            return {name: (count, entries[name].open) for name, count in before.items()}

        return act(redis, config, [], change)


def _open_facts(state: JoinState, config: Config, reread: Reread) -> Facts:
    """Gather from each share of the patients the facts that still matter."""
    joiner = Joiner(config)
    retention = joiner.retention(state)
    progress = joiner.progress(state)
    facts = Facts.concat([retention.prune(share, progress) for share in reread.shares])
    return reread.with_arrivals(facts, joiner.frontiers(state))


def _keep_results(step: Step, monitor: str, left_out: Sequence[Omission]) -> None:
    """Keep the rows of the episodes that can no longer be followed, and note those that will get none."""
    if not left_out:
        return
    # Each of these gaps lies at the start of its topic, so together they make one stretch.
    after = min(omitted.after for omitted in left_out)
    finish_results_between(step, monitor, after, max(omitted.through for omitted in left_out))
    entry = step.state.monitors[monitor]
    for omitted in left_out:
        if omitted.gap.feed == "predictions" and omitted.through > entry.closed_through:
            entry.results.interrupt(Interruption("lost", entry.closed_through, omitted.through))


def _with_an_empty_inbox(redis: Redis, config: Config) -> JoinState:
    """Take in all that waits in the inbox, which needs no key, and return the state after that."""
    joiner = Joiner(config)
    keys = Keys(config.kafka.group)
    while True:
        with suppress(WatchError), begin(redis, keys) as step:
            if not joiner.take_in(step):
                return step.state


def _purge(step: Step, config: Config) -> None:
    """Delete every fact and index, and rid each monitor's checkpoint of the old pseudonyms.

    A chart need only know which episodes share a patient. So its patients are renamed under a random key
    that is thrown away, and nobody can link them to anyone.
    """
    keys = step.keys
    store = MonitorStore(config)
    unlinked = Pseudonyms(secrets.token_hex(32))
    step.writes.delete(keys.patients, keys.chunks, keys.event_ids, keys.expiry, keys.merges)
    forget_patients(step)
    forget_claims(step)
    replace_counts(step, with_shuffled_bits(read_counts(step.redis, keys)))
    # The bits no longer show which records have come before, so no old one can be counted as late.
    step.state.health.kept_from = step.state.slowest(config)
    for name, entry in step.state.monitors.items():
        stored = read_definition(step.redis, keys, name)
        if not stored:
            continue
        step.writes.delete(keys.followed(name), keys.predictions(Rules.of(stored.monitor).model))
        forget_journal(step, name)
        header, arrays = unpack(store.take(step, stored.monitor).to_bytes())
        for column in (column for column in arrays if column.endswith(".patient")):
            renamed = unlinked.of(list(map(str, arrays[column].tolist())))
            arrays[column] = np.where(arrays[column] == 0, 0, renamed)
        write_checkpoint(step, name, pack(header, arrays))
        entry.version = secrets.token_hex(8)
