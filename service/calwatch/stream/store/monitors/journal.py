"""A monitor's journal: an earlier checkpoint, and all that the monitor has been given since.

Kafka usually holds only the last weeks of a monitor's life. With the journal, `mend` can take the monitor
back to any time in the last months, and chart on from there.

It is a list, whose bytes are part of the stored format. It begins with a checkpoint, and has at most one
more. When a third is due, all before the second is dropped.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel

from calwatch.episodes.episode import Episodes
from calwatch.events.times import DAY
from calwatch.monitoring import RunningMonitor
from calwatch.stream.store.monitors.episode_log import pack_episodes, unpack_episodes
from calwatch.stream.store.state import JournalProgress
from calwatch.stream.store.step import Step

DAYS_BETWEEN_CHECKPOINTS = 90
"""Only days with episodes count, so that a clock which leaps ahead cannot empty the journal."""

# An entry's first byte says what it is.
_CHECKPOINT = b"C"
_EPISODES = b"E"
_INTERVENTION = b"I"


class Intervention(BaseModel):
    """What an operator did to the chart."""

    action: Literal["restart", "dismiss"]
    through: int
    """The time through which the monitor had closed."""
    since: int | None = None
    """For a restart, the time at which the new baseline begins."""
    alarm_id: str | None = None
    """The calibration alarm that it closed, if any."""


@dataclass(frozen=True)
class Journal:
    """A journal as it is read."""

    checkpoint: bytes
    """The monitor as it was at the journal's beginning."""
    episodes: Episodes | None
    """All that it has been given since, in order. It is None if that is nothing."""
    interventions: list[Intervention]

    @classmethod
    def of(cls, entries: Sequence[bytes]) -> Self:
        """Read the entries of a journal that has begun."""
        log = [entry[1:] for entry in entries if entry.startswith(_EPISODES)]
        interventions = [
            Intervention.model_validate_json(entry[1:])
            for entry in entries
            if entry.startswith(_INTERVENTION)
        ]
        return cls(zlib.decompress(entries[0][1:]), unpack_episodes(log) if log else None, interventions)


class JournalWriter:
    """Adds to a journal, and keeps its `progress` up to date.

    `append` adds an entry at the list's end, and `drop` takes a number of entries from its beginning.
    """

    def __init__(
        self, progress: JournalProgress, append: Callable[[bytes], object], drop: Callable[[int], object]
    ) -> None:
        self._progress = progress
        self._append = append
        self._drop = drop

    @classmethod
    def in_step(cls, step: Step, monitor: str) -> Self:
        """Write to a monitor's stored journal, as part of a step."""
        key = step.keys.journal(monitor)
        return cls(
            step.state.monitors[monitor].journal,
            append=lambda entry: step.writes.rpush(key, entry),
            drop=lambda count: step.writes.ltrim(key, count, -1),
        )

    def before_episodes(self, running: RunningMonitor) -> None:
        """Add a checkpoint of a monitor that is about to be given episodes, if one is due."""
        progress = self._progress
        if progress.length and progress.days < DAYS_BETWEEN_CHECKPOINTS:
            return
        # It is seldom written and more seldom read, so it is worth compressing.
        checkpoint = zlib.compress(running.to_bytes(), 1)
        if progress.latest_checkpoint:
            self._drop(progress.latest_checkpoint)
            progress.length -= progress.latest_checkpoint
        progress.latest_checkpoint = progress.length
        progress.days = 0
        self._add(_CHECKPOINT + checkpoint)

    def add_episodes(self, episodes: Episodes) -> None:
        """Add what the monitor has just been given, which is at least one row."""
        progress = self._progress
        self._add(_EPISODES + pack_episodes(episodes))
        last_day = int(episodes.time[-1]) // DAY
        if last_day != progress.last_day:
            progress.days += int(np.count_nonzero(np.diff(episodes.time // DAY, prepend=progress.last_day)))
            progress.last_day = last_day

    def add_intervention(self, intervention: Intervention) -> None:
        """Add a restart or a dismissal. A journal that has yet to begin will have it in its checkpoint."""
        if self._progress.length:
            self._add(_INTERVENTION + intervention.model_dump_json().encode())

    def _add(self, entry: bytes) -> None:
        self._append(entry)
        self._progress.length += 1


def note_intervention(
    step: Step, monitor: str, action: Literal["restart", "dismiss"], since: int | None = None
) -> None:
    """Add to a monitor's journal what an operator is doing in this step. Call it before closing the alarm."""
    alarm_ids = [alarm.alarm_id for alarm in step.state.raised("calibration", monitor=monitor)]
    intervention = Intervention(
        action=action,
        through=step.state.monitors[monitor].closed_through,
        since=since,
        alarm_id=alarm_ids[0] if alarm_ids else None,
    )
    JournalWriter.in_step(step, monitor).add_intervention(intervention)


def replace_journal(step: Step, monitor: str, entries: Sequence[bytes], progress: JournalProgress) -> None:
    """Put a journal that was written in memory in place of a monitor's stored one."""
    step.writes.delete(step.keys.journal(monitor))
    step.write_rows("RPUSH", step.keys.journal(monitor), entries)
    step.state.monitors[monitor].journal = progress


def forget_journal(step: Step, monitor: str) -> None:
    """Delete a journal whose past no longer leads to the monitor. It begins anew with the next episodes."""
    replace_journal(step, monitor, [], JournalProgress())
