"""What one call to a running monitor gives."""

from dataclasses import dataclass, field

from calwatch.episodes.results import ChartKeys
from calwatch.events.alarms import Alarm, ServiceAlarm
from calwatch.events.status import ChartPoint
from calwatch.findings.holes import Hole


@dataclass
class Progress:
    """The chart points and the alarms that one call to a monitor has given."""

    points: list[ChartPoint] = field(default_factory=list)
    alarms: list[Alarm | ServiceAlarm] = field(default_factory=list)
    refused: list[ChartKeys] = field(default_factory=list)
    """The episodes that the join called `monitored`, and that the monitor has counted as `incomplete`."""
    explained: dict[str, Hole] = field(default_factory=dict)
    """By its id, each alarm that was dismissed, with the hole that explains it. It may be among `alarms`."""
    needs_checkpoint: bool = False
    """Whether the state now rests on results or holes too, so that the episodes alone cannot redo it."""

    @property
    def has_moved_an_alarm(self) -> bool:
        """Whether a calibration alarm was raised or dismissed, which changes the stretches of the status."""
        return bool(self.explained) or any(alarm.kind == "calibration" for alarm in self.alarms)
