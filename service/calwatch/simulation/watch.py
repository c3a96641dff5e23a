"""One monitor, taken through simulated events and read on any day as the service would show it."""

from functools import cached_property

from calwatch.config import Config
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.alarms import Alarm, ServiceAlarm
from calwatch.events.status import MonitorStatus
from calwatch.events.times import DAY
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.closing import closed_episodes, closed_results
from calwatch.monitoring.status import OwnStatus
from calwatch.monitoring.verdicts.reporting import Surroundings, full_status
from calwatch.results import KeptResults


class SimulatedWatch:
    """A monitor of facts whose feeds end after `days`. Call `running` to dismiss or restart it."""

    def __init__(self, facts: Facts, rules: Rules, days: int) -> None:
        self.running = RunningMonitor(rules.monitor)
        self.day = 0
        """The day that the feeds have reached, counted from the start of 1970."""
        self._facts = facts
        self._rules = rules
        self._days = days
        self._waiting = closed_episodes(facts, rules, days * DAY)

    def advance_to(self, day: int) -> list[Alarm | ServiceAlarm]:
        """Give the monitor all that has closed by this day, and return the alarms that it raises."""
        self.day = day
        count = self._waiting.time.searchsorted(self._rules.follow_up.closed_by(day * DAY), "right")
        episodes = self._waiting[:count]
        self._waiting = self._waiting[count:]
        return self.running.update(episodes, results=lambda since: self._all_results).alarms

    def next_alarm(self, last_day: int) -> Alarm | ServiceAlarm | None:
        """Go on a day at a time until an alarm is raised, and return it. Returns None at `last_day`."""
        while self.day < last_day:
            if alarms := self.advance_to(self.day + 1):
                return alarms[-1]
        return None

    def own_status(self) -> OwnStatus:
        """Return what the monitor knows of itself today."""
        return self.running.status(
            self.running.assess(closed_results(self._facts, self._rules, self.day * DAY))
        )

    def in_words(self, own_status: OwnStatus) -> MonitorStatus:
        """Add the verdict and the alarms' sizes to what `own_status` gave."""
        return full_status(own_status, Surroundings(), self._rules, Config(monitors=(self._rules.monitor,)))

    def status(self) -> MonitorStatus:
        """Return today's whole status, but for the warnings about scores and feeds."""
        return self.in_words(self.own_status())

    @cached_property
    def _all_results(self) -> KeptResults:
        return closed_results(self._facts, self._rules, self._days * DAY)
