"""Matches the alarms of a recharted monitor with those that it had, and repeats what operators did.

An alarm's id is a hash of the episodes that raised it, so one more record gives the same change another id.
The recharted alarm therefore takes the id of the one that was paged for its change.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from datetime import UTC

from calwatch.episodes.episode import Episodes
from calwatch.events.alarms import Alarm
from calwatch.events.times import to_micros
from calwatch.monitoring import RunningMonitor
from calwatch.stream.admin.past.recharting import Recharting
from calwatch.stream.store.monitors.journal import Intervention

# An excess of fewer standard errors has no direction: it may be the slope that has changed.
_CLEAR_EXCESS = 2


def standing_alarm(running: RunningMonitor) -> Alarm | None:
    """Return the calibration alarm that a monitor has raised and that nobody has closed, if there is one."""
    state = running.state
    is_alarmed = state.totals.alarm_stands or bool(state.cycle and state.cycle.alarm)
    return state.totals.alarms[-1] if is_alarmed else None


class EarlierAlarms:
    """The alarms that a monitor had before it was mended, and the `interventions` in its journal."""

    def __init__(self, running: RunningMonitor, interventions: Iterable[Intervention]) -> None:
        totals = running.state.totals
        # One that a hole explained has been taken back, so a real change of that time must page anew.
        self._alarms = [alarm for alarm in totals.alarms if alarm.alarm_id not in totals.explained]
        self._interventions = list(interventions)
        self._restarts = [done.through for done in self._interventions if done.action == "restart"]

    def rechart(self, chart: Recharting, parts: Iterable[Episodes], through: int) -> None:
        """Give a monitor its rows up to a time, with each restart and dismissal at its event time."""
        waiting = list(self._interventions)
        for episodes in parts:
            while waiting and len(episodes) and waiting[0].through < episodes.time[-1]:
                earlier = int(episodes.time.searchsorted(waiting[0].through, "right"))
                chart.take([episodes[:earlier]])
                episodes = episodes[earlier:]
                self._repeat(chart, waiting.pop(0))
            chart.take([episodes])
        for intervention in waiting:
            self._repeat(
                chart, intervention.model_copy(update={"through": min(intervention.through, through)})
            )

        # The change that somebody dismissed may now be found only after the dismissal.
        for intervention in self._interventions:
            if intervention.action == "dismiss" and self._is_standing(chart.running, intervention.alarm_id):
                self._repeat(chart, intervention.model_copy(update={"through": through}))

    def ids(self, running: RunningMonitor) -> dict[str, str]:
        """Return, by its own id, the earlier id of each of a recharted monitor's alarms that has one."""
        return dict(self._pairs(running.state.totals.alarms))

    def _repeat(self, chart: Recharting, intervention: Intervention) -> None:
        if intervention.action == "restart":
            chart.restart(intervention.since)
        elif self._is_standing(chart.running, intervention.alarm_id):
            chart.running.dismiss()
        chart.journal.add_intervention(intervention)

    def _is_standing(self, running: RunningMonitor, earlier_id: str | None) -> bool:
        """Tell whether the alarm that stands on a recharted monitor is the earlier one with this id."""
        alarm = standing_alarm(running)
        if alarm is None or running.state.error is not None:
            return False
        return self.ids(running).get(alarm.alarm_id) == earlier_id

    def _pairs(self, recharted: list[Alarm]) -> Iterator[tuple[str, str]]:
        """Pair alarms that have the same id, and then in order those that are of the same change."""
        shared = {alarm.alarm_id for alarm in recharted} & {alarm.alarm_id for alarm in self._alarms}
        yield from ((alarm_id, alarm_id) for alarm_id in shared)
        unpaired = [alarm for alarm in self._alarms if alarm.alarm_id not in shared]
        for alarm in recharted:
            same = [earlier for earlier in unpaired if self._is_same_change(earlier, alarm)]
            if same and alarm.alarm_id not in shared:
                nearest = min(same, key=lambda earlier: abs(earlier.time - alarm.time))
                unpaired.remove(nearest)
                yield alarm.alarm_id, nearest.alarm_id

    def _is_same_change(self, earlier: Alarm, recharted: Alarm) -> bool:
        """Two alarms are of one change if they agree on its kind, and it had begun by the earlier one."""
        return (
            earlier.subgroup == recharted.subgroup
            and _direction(earlier) * _direction(recharted) >= 0
            and recharted.change_time <= earlier.time
            and self._restarts_before(earlier) == self._restarts_before(recharted)
        )

    def _restarts_before(self, alarm: Alarm) -> int:
        return bisect_left(self._restarts, to_micros(alarm.time, UTC))


def _direction(alarm: Alarm) -> int:
    """Return 1 if an alarm is of too many cases, -1 if it is of too few, and 0 if that is not clear."""
    if alarm.observed is None or alarm.expected is None:
        return 0
    excess = alarm.observed - alarm.expected
    if abs(excess) <= _CLEAR_EXCESS * math.sqrt(alarm.expected):
        return 0
    return 1 if excess > 0 else -1
