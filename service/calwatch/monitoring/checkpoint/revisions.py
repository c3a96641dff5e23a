"""The two changes that `mend` makes to a checkpoint, neither of which moves the chart."""

import json
from collections.abc import Mapping
from dataclasses import replace

from calwatch.config import MonitorConfig
from calwatch.monitoring.checkpoint.archive import pack_state, unpack_state
from calwatch.storage import pack, unpack


def with_more_codes(checkpoint: bytes, before: MonitorConfig, after: MonitorConfig) -> bytes:
    """Make a checkpoint one of a monitor that lists further codes for the same treatments and outcomes."""
    state = unpack_state(checkpoint, before)
    started_under = state.started_under if state.outdated else after
    return pack_state(replace(state, config=after, started_under=started_under))


def with_alarm_ids(checkpoint: bytes, ids: Mapping[str, str]) -> bytes:
    """Give some of a checkpoint's alarms other ids. `ids` has the new id by the present one."""
    header, arrays = unpack(checkpoint)
    # An id is a long hash, so it occurs in the header only where it names its alarm.
    text = json.dumps(header)
    for present, wanted in ids.items():
        text = text.replace(present, wanted)
    return pack(json.loads(text), arrays)
