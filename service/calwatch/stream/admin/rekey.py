"""Changes the pseudonym key: purges every old pseudonym, and keeps the charts, alarms and history."""

import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from redis import Redis
from redis.exceptions import WatchError

from calwatch.config import Config
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.episodes.rules import Rules
from calwatch.errors import InputError, ServiceError
from calwatch.feeds.gaps import omission
from calwatch.storage import pack, unpack
from calwatch.stream.admin.actions import act
from calwatch.stream.admin.reader import plain_errors
from calwatch.stream.admin.reread import put_back, rereading
from calwatch.stream.join.joiner import Joiner
from calwatch.stream.kafka.decoding import Decoders
from calwatch.stream.store import migrations
from calwatch.stream.store.configuration import check_identity, key_check
from calwatch.stream.store.definitions import read_definition
from calwatch.stream.store.history import record
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.monitors import MonitorStore
from calwatch.stream.store.patients.merged import save_merges
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step, begin, read_state


def stored_configuration(redis: Redis, config: Config) -> Config:
    """With the monitors that are running in place of the file's. Raises unless the key can be changed now."""
    keys = Keys(config.kafka.group)
    with plain_errors():
        if not (state := read_state(redis, keys)):
            raise InputError(
                f"Redis holds no state of the group {keys.group!r}, so there is no key to change"
            )
        if state.key_check == key_check(config.key):
            raise InputError("pseudonym_key is the key that is already in use: set the new one first")
        check_identity(state.model_copy(update={"key_check": key_check(config.key)}), config)
        if redis.exists(keys.lease):
            raise ServiceError("a worker is running: stop them all, change the key, and start them with it")
        stored = (
            read_definition(redis, keys, name) for name, entry in state.monitors.items() if entry.active
        )
        return config.model_copy(update={"monitors": tuple(each.monitor for each in stored if each)})


def rekey(
    redis: Redis,
    config: Config,
    decoders: Mapping[str, Decoders],
    by: str,
) -> dict[str, tuple[int, int]]:
    """`config` is from `stored_configuration`. Returns each monitor's open episodes before and after."""
    keys, monitors = Keys(config.kafka.group), list(map(Rules.of, config.monitors))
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
            cuts = [replace(gap, cause="rekeyed") for gap in reread.gaps()[0] if gap.cause == "retention"]
            for rules in monitors:
                entry = entries[rules.monitor.name]
                since = rules.follow_up.open_episodes_begin_after(entry.closed_through)
                entry.omissions = [
                    *entry.omissions,
                    *filter(None, (omission(gap, rules, since) for gap in cuts)),
                ]
                record(step, rules.monitor.name, action="rekey", by=by)
            put_back(step, config, monitors, reread.facts(), merge=False)
            save_merges(step, reread.merges)
            step.state.key_check = key_check(config.key)
            step.writes.set(keys.settings, "changed with the key")
            return {name: (count, entries[name].open) for name, count in before.items()}

        return act(redis, config, [], change)


def _with_an_empty_inbox(redis: Redis, config: Config) -> JoinState:
    """Taking in needs no key."""
    joiner, keys = Joiner(config), Keys(config.kafka.group)
    while True:
        with suppress(WatchError), begin(redis, keys) as step:
            if not joiner.take_in(step):
                return step.state


def _purge(step: Step, config: Config) -> None:
    """A chart need only know which episodes share a patient, so they get names that nobody can link."""
    keys, store, unlinked = step.keys, MonitorStore(config), Pseudonyms(secrets.token_hex(32))
    step.writes.delete(keys.patients, keys.chunks, keys.event_ids, keys.expiry, keys.merges)
    for name, entry in step.state.monitors.items():
        if not (stored := read_definition(step.redis, keys, name)):
            continue
        step.writes.delete(keys.followed(name), keys.predictions(Rules.of(stored.monitor).model))
        header, arrays = unpack(store.take(step, stored.monitor).to_bytes())
        for column in (column for column in arrays if column.endswith(".patient")):
            renamed = unlinked.of(list(map(str, arrays[column].tolist())))
            arrays[column] = np.where(arrays[column] == 0, 0, renamed)
        step.writes.set(keys.checkpoint(name), pack(header, arrays))
        step.writes.delete(keys.log(name))
        entry.logged_steps, entry.logged_episodes, entry.version = 0, 0, secrets.token_hex(8)
