"""One configured monitor over its whole life, restarts included."""

from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.calibration.describe import line_misfits
from calwatch.charts.life_cycle import LifeCycle
from calwatch.charts.sample import Sample
from calwatch.config import Config, MonitorConfig
from calwatch.episodes.episode import Episodes, Mark
from calwatch.episodes.fates import Fate
from calwatch.events.alarms import Alarm, ServiceAlarm
from calwatch.events.course import count_episodes, exposure_of, predicted_outcomes
from calwatch.events.status import ChartPoint
from calwatch.events.times import LONG_AGO, from_micros
from calwatch.findings.alarms import MonitorFailed
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.observations import Observations, covariate_keys
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.state import RISK_UNIT, MonitorState
from calwatch.monitoring.status import ChartFigures, OwnStatus, own_status
from calwatch.monitoring.steps import Steps
from calwatch.monitoring.subgroups import members
from calwatch.monitoring.verdicts.alarms import describe_change
from calwatch.monitoring.warnings import RECENT_STRAYS, latest_marks, treatment_timing
from calwatch.wording.alarms import calibration_alarm, failure_alarm
from calwatch.wording.failures import cause_of_chart_failure
from calwatch.wording.phrases import Subject

_MOST_PERIODS = 100
# Joining tables costs as much as they are long, so a few are left to pile up first.
_MOST_HELD_PARTS = 16


@dataclass
class Progress:
    """What is new in one call."""

    points: list[ChartPoint] = field(default_factory=list)
    alarms: list[Alarm | ServiceAlarm] = field(default_factory=list)


class RunningMonitor:
    """Counts closed episodes, and passes the monitored ones to the chart's `LifeCycle`.

    It has no I/O and no clock. Points, alarms and status depend on the episodes alone: neither on how they
    are split into calls, nor on saving and loading in between. `zone` is that of the dates in its
    sentences, figures that rest on fewer than `min_cell` episodes are left out, and alarms link to `url`.
    """

    def __init__(
        self, config: MonitorConfig, zone: tzinfo = UTC, min_cell: int = 10, url: str | None = None
    ) -> None:
        self._config, self._min_cell = config, min_cell
        self._keys, self._steps = covariate_keys(config), Steps(config)
        self._subject = Subject(config, zone, url)
        self._state = MonitorState.new(config)
        self._figures: ChartFigures | None = None
        self._score_history = ScoreHistory()

    @classmethod
    def under(cls, config: Config, monitor: MonitorConfig, checkpoint: bytes | None = None) -> Self:
        """With a whole configuration's settings."""
        running = cls(monitor, config.zone, config.min_cell, config.http.link_to(monitor.name))
        if checkpoint is not None:
            running._state = MonitorState.from_bytes(checkpoint, monitor)
        return running

    @property
    def state(self) -> MonitorState:
        """To be read only."""
        return self._state

    def update(self, episodes: Episodes, score_history: ScoreHistory | None = None) -> Progress:
        """Take closed episodes of every fate, in the order of their predictions; or whole batches of time.

        With the model's `score_history`, an alarm says what else moved.
        """
        progress, state, self._score_history = Progress(), self._state, score_history or ScoreHistory()
        if len(episodes) and state.outdated and not state.stopped:
            n = state.totals.fates["monitored"]
            self._fail("its configuration has changed", n, episodes.time[0], progress)
        for part in self._steps.calls(episodes):
            self._take(part, progress)
        return progress

    def restart(
        self, since: int | None, score_history: ScoreHistory | None = None, *, keep_alarm: bool = False
    ) -> Progress:
        """Clear any alarm or failure, and start a new period whose baseline begins at the time `since`.

        None means with the next episode. A time in the past charts the kept episodes again, so it may give
        points and even an alarm; one too far back raises `InputError` and changes nothing.
        """
        progress, old, cycle = Progress(), self._state, self._state.cycle
        again = None if since is None else old.totals.recent.since(since)
        self._score_history = score_history or ScoreHistory()
        old.totals.alarm_stands = keep_alarm and (old.totals.alarm_stands or bool(cycle and cycle.alarm))
        self._end_period(
            cycle.episodes[cycle.baseline :]
            if cycle and cycle.episodes and cycle.baseline is not None
            else None,
            "alarmed" if cycle and cycle.alarm else "restarted" if old.error is None else "failed",
        )
        if old.encoding and covariate_keys(old.started_under) == self._keys:
            old.totals.former = old.requirements
        self._state = MonitorState(
            self._config, old.totals, self._config, LONG_AGO if since is None else since
        )
        self._figures = None
        if again is not None:
            self._hold(again[self._usable(again)], progress)
        return progress

    def status(self) -> OwnStatus:
        """What the monitor itself knows. `reporting.full_status` adds the rest."""
        self._figures = self._figures or ChartFigures.of(self._state, self._min_cell)
        return own_status(self._state, self._figures, self._min_cell)

    @property
    def is_settled(self) -> bool:
        """Whether what it needs of an episode is now fixed until a restart."""
        return self._state.encoding is not None or self._state.stopped

    def refusal(self, episode: Episodes) -> str | None:
        """Why it counts as `incomplete` one episode that the join let through, or None if it does not."""
        state, observed = self._state, Observations.of(episode, np.zeros(1, np.intp), self._keys)
        # Until the baseline showed that a covariate is numeric, text in it was counted as monitored.
        if state.totals.recent.holds(observed):
            return None
        applied = [None if state.outdated else state.requirements, state.totals.former]
        return next(filter(None, (each.shortfall(observed, self._keys) for each in applied if each)), None)

    def to_bytes(self) -> bytes:
        """The whole state. Its size follows baseline, horizon and sequences, not the monitor's age."""
        return self._state.to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes, config: MonitorConfig, zone: tzinfo = UTC, min_cell: int = 10) -> Self:
        """Carry on from `to_bytes`, under any configuration.

        If `chart`, `covariates` or `subgroups` have changed, call `restart` next. Counts, periods and alarms
        are kept, but the old chart cannot go on, so an `update` before the restart fails the monitor.
        """
        monitor = cls(config, zone, min_cell)
        monitor._state = MonitorState.from_bytes(data, config)
        return monitor

    def _take(self, episodes: Episodes, progress: Progress) -> None:
        totals = self._state.totals
        is_moment = exposure_of(episodes.course) > 0
        rows = np.flatnonzero((episodes.fate == Fate.monitored.value) | is_moment)
        # An alarm reads these, so they come before the chart. Only refusals are put right after it.
        totals.daily.add(episodes)
        if self._config.batch_length:
            totals.uncharted.extend(episodes, episodes.marks & Mark.first_window > 0)
        refused = rows[~self._observe(episodes, rows, progress)]
        if len(refused := refused[~is_moment[refused]]):
            totals.daily.add(episodes[refused], -1)
            episodes = replace(episodes, fate=episodes.fate.copy())
            episodes.fate[refused] = Fate.incomplete
            totals.daily.add(episodes[refused])
        totals.daily.forget()
        totals.uncharted.extend(
            episodes, ~np.isin(episodes.fate, (Fate.open, Fate.monitored, Fate.ineligible))
        )
        if totals.uncharted.is_piling_up:
            totals.uncharted.state(totals.recent.state()[1])
        counts = np.bincount(episodes.fate, minlength=max(Fate) + 1).tolist()
        counts[Fate.open] = 0
        totals.fates = {fate.name: totals.fates[fate.name] + counts[fate] for fate in Fate}
        totals.newest = max(totals.newest, self._steps.end_of(episodes.time.max()))
        totals.treated.update(episodes)

    def _observe(self, episodes: Episodes, rows: NDArray[np.intp], progress: Progress) -> NDArray[np.bool_]:
        """Number and chart the rows that the join let through. Returns which of them were usable."""
        state, totals = self._state, self._state.totals
        usable, start, n = np.ones(len(rows), np.bool_), 0, totals.fates["monitored"]
        while start < len(rows):
            end = start + (self._steps.room(state.held, self.is_settled) or len(rows))
            observations = Observations.of(episodes, rows[start:end], self._keys)
            if not state.outdated:
                usable[start:end] = self._usable(observations)
                if not usable[start:end].all():
                    observations = observations[usable[start:end]]
            exposure = exposure_of(observations.course)
            observations.n[:] = n + (exposure == 0).cumsum()
            predicted = predicted_outcomes(observations.risk, observations.course, observations.is_label)
            totals.positives += int(np.count_nonzero(observations.outcome))
            totals.predicted += int(np.rint(predicted * RISK_UNIT).astype(np.int64).sum())
            totals.at_risk += round(exposure.sum() * self._config.outcome.window.total_seconds())
            totals.recent.extend(observations)
            self._hold(observations, progress)
            start, n = end, n + count_episodes(observations.course)
        return usable

    def _usable(self, observations: Observations) -> NDArray[np.bool_]:
        requirements = self._state.requirements
        if (other := requirements.other_kind(observations)).any():
            self._state.mixed_at = int(observations.time[other][-1])
        return requirements.met_by(observations)

    def _hold(self, observations: Observations, progress: Progress) -> None:
        """Chart in whole steps. They fall at fixed places, so even a failure does not depend on the calls."""
        state = self._state
        if state.stopped or not len(observations := observations[observations.time >= state.since]):
            return
        state.held.append(observations)
        if len(state.held) <= _MOST_HELD_PARTS and not self._steps.next(state.held, state.cycle):
            return
        held = Observations.concat(state.held)
        while not state.stopped and (stride := self._steps.next([held], state.cycle)):
            step, before = held[:stride], state.cycle and state.cycle.snapshot()
            self._figures = None
            try:
                if state.encoding and state.cycle:
                    self._chart(state.encoding, state.cycle, step, progress)
                    held = held[stride:]
                else:
                    encoding = Encoding.settle(self._config, step)
                    cycle = self._steps.begin(encoding.settings(self._config.counted_chart))
                    state.encoding, state.cycle = encoding, cycle
                    held = held[self._usable(held)]
            except Exception as error:  # One monitor's failure, of whatever kind, must not stop the others.
                if error is self._score_history.failure:
                    raise
                state.cycle = before
                self._fail(cause_of_chart_failure(error), int(step.n[-1]), step.time[-1], progress)
        # A copy, since a slice would hold on to all the rest.
        state.held = [Observations.concat([held])] if len(held) and not state.stopped else []

    def _chart(self, encoding: Encoding, cycle: LifeCycle, step: Observations, progress: Progress) -> None:
        """Give the life cycle one step. All that can fail comes before anything is recorded."""
        state = self._state
        period, was_alarmed, had_baseline = cycle.period, cycle.alarm is not None, cycle.baseline is not None
        columns, strays = encoding.columns(step)
        outcome, groups = step.outcome.astype(np.float64), members(state.grouped, step)
        sample = Sample(step.risk, outcome, columns, groups, step.time, step.patient, step.course)
        n, time = int(step.n[-1]), from_micros(self._steps.end_of(step.time[-1]))
        marks = latest_marks(state.marks, [step])
        points = [
            ChartPoint(
                n=n, time=time, chart=p.chart, statistic=p.statistic, limit=p.limit, period=state.period
            )
            for p in cycle.update(sample)
        ]
        alarms = []
        if cycle.alarm and not was_alarmed:
            is_mistimed = treatment_timing(marks, self._min_cell) is not None
            change = describe_change(
                state, self._score_history, n, time, self._min_cell, is_mistimed=is_mistimed
            )
            alarms = [calibration_alarm(change, self._subject)]
        if cycle.period > period or not had_baseline:
            state.misfit = _baseline_is_bent(cycle)

        progress.points += points
        progress.alarms += alarms
        state.totals.alarms += alarms
        state.latest, state.marks = points, marks
        if state.strays is not None:
            strays = np.concatenate([state.strays, strays])
        state.strays = strays[-RECENT_STRAYS:]
        if cycle.period > period:
            # The new baseline is the period that has just ended.
            self._end_period(cycle.episodes, "quiet")
            state.latest = []

    def _fail(self, reason: str, n: int, time: int, progress: Progress) -> None:
        state = self._state
        state.error, state.held, state.cycle = reason, [], state.cycle and state.cycle.snapshot()
        config = state.started_under
        failure = MonitorFailed(
            config.name, config.model, reason, int(time), place=(state.period, n, int(time))
        )
        progress.alarms.append(failure_alarm(failure))

    def _end_period(
        self, rows: Sample | None, ended: Literal["quiet", "alarmed", "restarted", "failed"]
    ) -> None:
        state = self._state
        totals, summary = state.totals, state.figures(self._min_cell).period(rows, state.period, ended)
        totals.periods = [*totals.periods, summary][-_MOST_PERIODS:]


def _baseline_is_bent(cycle: LifeCycle) -> bool:
    if cycle.settings.known or cycle.baseline is None or not cycle.episodes:
        return False
    return line_misfits(cycle.settings, cycle.episodes[: cycle.baseline])
