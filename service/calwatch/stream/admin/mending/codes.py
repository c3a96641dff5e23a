"""Lets a monitor take on further codes, such as the new name of a renamed one, and keep its chart."""

from collections.abc import Sequence

from redis import Redis

from calwatch.config import Config, MonitorConfig
from calwatch.config.defaults import with_former_defaults
from calwatch.stream.store.configuration import settings_digest
from calwatch.stream.store.definitions import adds_only_codes, define, read_definition
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step
from calwatch.stream.store.topic_progress import stored_ends


def with_added_codes(redis: Redis, wanted: Config, name: str) -> MonitorConfig | None:
    """Return the monitor as the configuration has it, if that adds codes and changes nothing else."""
    stored = read_definition(redis, Keys(wanted.kafka.group), name)
    if stored is None or all(monitor.name != name for monitor in wanted.monitors):
        return None
    monitor = with_former_defaults(wanted.monitor(name), stored.monitor, stored.defaults)
    return monitor if adds_only_codes(stored.monitor, monitor) else None


def with_monitors(config: Config, monitors: Sequence[MonitorConfig]) -> Config:
    """Return the configuration with these monitors in place of those that have their names."""
    by_name = {monitor.name: monitor for monitor in monitors}
    renewed = tuple(by_name.get(monitor.name, monitor) for monitor in config.monitors)
    return config.model_copy(update={"monitors": renewed})


def take_on_codes(step: Step, config: Config, monitors: Sequence[MonitorConfig], reread: JoinState) -> None:
    """Put in force a configuration in which these monitors have further codes.

    The batches in the inbox were read without those codes. So they are dropped, and the workers read their
    records again. `reread` is the state that reading Kafka again with those codes has given.
    """
    keys = step.keys
    for monitor in monitors:
        define(step, monitor, config)
        step.state.monitors[monitor.name].refused = None
    for feed, profile in step.state.profiles.items():
        profile.named |= reread.profiles[feed].named
        for label, days in reread.profiles[feed].days.items():
            profile.days.setdefault(label, days)
    step.writes.set(keys.settings, settings_digest(config))
    step.writes.delete(keys.inbox)
    ends = step.redis.get(keys.ends)
    for name, topic in step.state.topics.items():
        for partition in {*stored_ends(ends, name), *topic.offsets}:
            if partition in topic.offsets:
                step.writes.set(keys.offset(name, partition), topic.offsets[partition])
            else:
                step.writes.delete(keys.offset(name, partition))
