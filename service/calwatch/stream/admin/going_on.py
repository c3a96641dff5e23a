"""Whether a worker may go on by itself after the monitors in Redis have changed under it."""

from redis import Redis

from calwatch.config import Config
from calwatch.config.defaults import gains_calendar_chart
from calwatch.stream.store.configuration import CHANGED_BY_A_RESTART, Resolved, resolve, settings_digest
from calwatch.stream.store.definitions import adds_only_codes
from calwatch.stream.store.keys import Keys


def after_a_command(redis: Redis, wanted: Config, former: Resolved) -> Resolved | None:
    """Return what a worker goes on under, if monitors have only been given calendar charts or more codes.

    `restart` does the first, and `mend` the second. `wanted` is its configuration, and `former` is what it
    has worked under. After any other change it is None, and the worker must stop, since its configuration is
    no longer the one in use.
    """
    renewed = resolve(redis, wanted)
    in_force = redis.get(Keys(wanted.kafka.group).settings)
    if in_force not in (CHANGED_BY_A_RESTART, settings_digest(renewed.config).encode()):
        return None
    earlier = {monitor.name: monitor for monitor in former.config.monitors}
    if any(adds_only_codes(earlier.get(after.name, after), after) for after in renewed.config.monitors):
        return renewed
    if renewed.refused != former.refused:
        return None
    pairs = zip(former.config.monitors, renewed.config.monitors, strict=True)
    return renewed if any(gains_calendar_chart(before, after) for before, after in pairs) else None
