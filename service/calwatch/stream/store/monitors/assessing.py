"""Decides when the leader renews the figures about patients in each monitor's status.

They come from all of a monitor's results, which may be years of them. So they are worked out in steps of
their own, as often as there is time for. Only the step that raises an alarm works them out itself.

The warnings about features rest on most of a year of their history, and so are renewed in the same steps.
"""

import time

from calwatch.config import Config, MonitorConfig
from calwatch.stream.store.features.judging import renew_shifts
from calwatch.stream.store.monitors import MonitorStore
from calwatch.stream.store.state import JoinState, MonitorProgress
from calwatch.stream.store.step import Step

# In the long run, renewals that are not urgent take at most this share of the leader's time.
_SHARE = 0.03
# A step takes on no further monitor after this long, so that the next alarm need not wait for them all.
_STEP_SECONDS = 0.05


class Assessor:
    """Renews figures at once after a restart or a change of settings, and otherwise in turn."""

    def __init__(self, config: Config, monitors: MonitorStore) -> None:
        self.advance_seconds = 2.0
        """How far a leader with nothing else to do may run ahead of its share."""
        self._config = config
        self._monitors = monitors
        self._urgent: list[MonitorConfig] = []
        self._behind: list[MonitorConfig] = []
        self._assessed_at: dict[str, float] = {}
        # The time by which the renewals so far will have come down to their share.
        self._even_at = 0.0

    def notice(self, state: JoinState) -> None:
        """Note which monitors have figures that are out of date, so that `is_due` need not ask Redis."""
        self._urgent = []
        self._behind = []
        now = state.clocks["predictions"].time
        for monitor in self._config.monitors:
            entry = state.monitors[monitor.name]
            if entry.version and not entry.is_assessed:
                self._urgent.append(monitor)
            elif _has_old_figures(entry) or (entry.features and entry.features.awaits_judgement(now)):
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
        for monitor in due:
            renew_shifts(step, monitor, self._config)
            if _has_old_figures(step.state.monitors[monitor.name]):
                self._monitors.assess(step, monitor)
            self._assessed_at[monitor.name] = time.monotonic()
            if time.monotonic() - began > _STEP_SECONDS:
                break
        # The time is spent even if the step then loses its race. Urgent renewals are not counted, or a few
        # alarms would leave the other monitors' figures behind for minutes.
        if not self._urgent:
            self._even_at = max(self._even_at, began) + (time.monotonic() - began) / _SHARE
        step.commit()
        return True

    def _due(self, *, is_idle: bool) -> list[MonitorConfig]:
        """List the monitors that may be assessed now, with the one that has waited longest first."""
        if self._urgent:
            return self._urgent
        seconds_ahead = (self._even_at - time.monotonic()) * _SHARE
        if seconds_ahead > (self.advance_seconds if is_idle else 0):
            return []
        return sorted(self._behind, key=lambda monitor: self._assessed_at.get(monitor.name, 0))


def _has_old_figures(entry: MonitorProgress) -> bool:
    return bool(entry.version) and (entry.has_new_results or not entry.is_assessed)
