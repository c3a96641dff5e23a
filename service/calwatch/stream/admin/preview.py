"""What `check --connect` tells an operator who is about to upgrade, or to use another file."""

import json
from collections.abc import Iterator

from redis import Redis

from calwatch.config import Config
from calwatch.config.defaults import differences
from calwatch.storage import FORMAT
from calwatch.stream.store import migrations
from calwatch.stream.store.configuration import Resolved
from calwatch.stream.store.definitions import changes_in_words, read_definition
from calwatch.stream.store.history import raised_alarm_id
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.step import read_state


def upgrade_notes(redis: Redis, config: Config, in_force: Resolved) -> Iterator[str]:
    if formats := migrations.pending(redis.get(Keys(config.kafka.group).state)):
        yield (
            f"Its state has format {formats[0]}, and `calwatch serve` will migrate it to format {FORMAT}: "
            f"{'; '.join(migrations.MIGRATIONS[older].summary for older in formats)}. Workers of earlier "
            "releases then stop, and cannot open it again, so back up Redis first."
        )
    for kept, configured in zip(in_force.config.monitors, config.monitors, strict=False):
        for key, value in differences(kept, configured).items() if kept.name not in in_force.refused else ():
            yield (
                f"Monitor {kept.name} keeps {key}: {json.dumps(value)}, the default when it was stored. "
                "To change that, set the key and restart the monitor."
            )


def monitor_notes(redis: Redis, in_force: Resolved) -> Iterator[str]:
    """What `serve` will do to each monitor."""
    config, keys = in_force.config, Keys(in_force.config.kafka.group)
    if not (state := read_state(redis, keys)):
        return
    unchanged = []
    for monitor in config.monitors:
        name, stored = monitor.name, read_definition(redis, keys, monitor.name)
        alarm = " Its alarm stays raised." * bool(raised_alarm_id(redis, keys, name))
        if name in in_force.refused:
            yield f"Monitor {name} goes on as it was, since its change is refused.{alarm}"
        elif not stored or name not in state.monitors:
            yield f"Monitor {name} is new, and starts with the next scores. `calwatch fill` adds its past."
        elif not state.monitors[name].active:
            yield f"Monitor {name} is back, and goes on with the next predictions.{alarm}"
        elif changed := changes_in_words(stored, monitor, config):
            yield f"Monitor {name} keeps its chart, and changes {'; '.join(changed)}.{alarm}"
        else:
            unchanged.append(name)
    for name, entry in state.monitors.items():
        if entry.active and all(monitor.name != name for monitor in config.monitors):
            yield f"Monitor {name} is removed, and its model is no longer watched. Its state stays in Redis."
    if unchanged:
        yield f"These go on unchanged: {', '.join(unchanged)}."
