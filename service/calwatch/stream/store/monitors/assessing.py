"""Decides when the leader renews the figures about patients in each monitor's status.

They come from all of a monitor's results, which may be years of them. So they are worked out in steps of
their own, after any alarm has been queued, and as often as there is time for.
"""

import time

from calwatch.config import Config, MonitorConfig
from calwatch.stream.store.monitors import MonitorStore
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step

# The figures of up to this many results are renewed whenever the leader has nothing else to do.
_FEW_RESULTS = 20_000
# A step takes on no further monitor after this long, so that the next alarm need not wait for them all.
_STEP_SECONDS = 0.05


class Assessor:
    """Renews figures at once after an alarm, a restart or a change of settings, and otherwise in turn."""

    def __init__(self, config: Config, monitors: MonitorStore) -> None:
        self.share = 0.03
        """The most of the leader's time that renewals take while it is busy, or if the results are many."""
        self._config = config
        self._monitors = monitors
        self._urgent: list[MonitorConfig] = []
        self._behind: list[MonitorConfig] = []
        # By name, when each monitor was last assessed, and how many results it then had.
        self._assessed_at: dict[str, float] = {}
        self._sizes: dict[str, int] = {}
        self._rests_until = 0.0

    def notice(self, state: JoinState) -> None:
        """Note which monitors have figures that are out of date, so that `is_due` need not ask Redis."""
        self._urgent = []
        self._behind = []
        for monitor in self._config.monitors:
            entry = state.monitors[monitor.name]
            if entry.version and not entry.is_assessed:
                self._urgent.append(monitor)
            elif entry.version and entry.has_new_results:
                self._behind.append(monitor)

    def is_due(self, *, is_idle: bool) -> bool:
        """Say whether `assess` is likely to have work. The leader `is_idle` if nothing else waits for it."""
        return bool(self._due(is_idle=is_idle))

    def assess(self, step: Step, *, is_idle: bool) -> bool:
        """Renew some of the figures that are due, and commit the step. Returns whether there were any."""
        self.notice(step.state)
        due = self._due(is_idle=is_idle)
        if not due:
            return False
        began = time.monotonic()
        is_spare_time = is_idle
        for monitor in due:
            self._sizes[monitor.name] = self._monitors.assess(step, monitor)
            self._assessed_at[monitor.name] = time.monotonic()
            is_spare_time &= self._has_few_results(monitor)
            if time.monotonic() - began > _STEP_SECONDS:
                break
        step.commit()
        if not is_spare_time:
            self._rests_until = began + (time.monotonic() - began) / self.share
        return True

    def _due(self, *, is_idle: bool) -> list[MonitorConfig]:
        """List the monitors that may be assessed now, with the one that has waited longest first."""
        if self._urgent:
            return self._urgent
        if time.monotonic() >= self._rests_until:
            due = self._behind
        else:
            due = [monitor for monitor in self._behind if is_idle and self._has_few_results(monitor)]
        return sorted(due, key=lambda monitor: self._assessed_at.get(monitor.name, 0))

    def _has_few_results(self, monitor: MonitorConfig) -> bool:
        return self._sizes.get(monitor.name, 0) <= _FEW_RESULTS
