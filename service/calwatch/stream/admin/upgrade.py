"""What `check --connect` tells an operator who is about to upgrade."""

import json
from collections.abc import Iterator

from redis import Redis

from calwatch.config import Config
from calwatch.config.defaults import differences
from calwatch.storage import FORMAT
from calwatch.stream.store import migrations
from calwatch.stream.store.keys import Keys


def upgrade_notes(redis: Redis, config: Config, in_force: Config) -> Iterator[str]:
    """`in_force` is `config` with its stored settings."""
    if formats := migrations.pending(redis.get(Keys(config.kafka.group).state)):
        yield (
            f"Its state has format {formats[0]}, and `calwatch serve` will migrate it to format {FORMAT}: "
            f"{'; '.join(migrations.MIGRATIONS[older].summary for older in formats)}. Workers of earlier "
            "releases then stop, and cannot open it again, so back up Redis first."
        )
    for kept, configured in zip(in_force.monitors, config.monitors, strict=True):
        for key, value in differences(kept, configured).items():
            yield (
                f"Monitor {kept.name} keeps {key}: {json.dumps(value)}, the default when it was stored. "
                "To change that, set the key and restart the monitor."
            )
