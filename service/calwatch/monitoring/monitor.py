"""One configured monitor over its whole life, restarts included."""

from dataclasses import replace
from datetime import UTC, tzinfo
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.episode import Episodes
from calwatch.episodes.fates import Fate, of_unknown_cohort
from calwatch.episodes.results import ChartKeys, chart_keys
from calwatch.episodes.rules import Rules
from calwatch.errors import InputError
from calwatch.events.times import LONG_AGO
from calwatch.findings.sizes import AlarmLevels
from calwatch.monitoring.charting import charting_of
from calwatch.monitoring.charting.progress import Progress
from calwatch.monitoring.checkpoint.archive import pack_state, unpack_state
from calwatch.monitoring.driver import ChartDriver
from calwatch.monitoring.holes.account import FeedsSoFar
from calwatch.monitoring.holes.reach import cut_at_holes, holes_to_meet
from calwatch.monitoring.levels.alarm_levels import alarm_levels
from calwatch.monitoring.levels.assessment import Assessment
from calwatch.monitoring.levels.patients import PatientFigures
from calwatch.monitoring.memory.upgraded import BeforeResults
from calwatch.monitoring.observations import Observations, covariate_keys
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.state import RISK_UNIT, ClosedAlarm, MonitorState
from calwatch.monitoring.status import OwnStatus, own_status
from calwatch.monitoring.verdicts.alarms import ReadResults
from calwatch.monitoring.verdicts.diagnoses import Diagnoser, Shifts
from calwatch.monitoring.verdicts.looking_again import look_again
from calwatch.monitoring.verdicts.lookups import Lookups
from calwatch.results import KeptResults
from calwatch.wording.phrases import Subject

_FATE_NUMBERS = {fate.name: fate.value for fate in Fate}
# By a fate's number, whether its rows are remembered as closed episodes that the chart did not take.
_IS_UNCHARTED = ~np.isin(np.arange(max(Fate) + 1), (Fate.open, Fate.monitored, Fate.ineligible))


class RunningMonitor:
    """Counts and remembers closed episodes, and hands the monitored ones to a `ChartDriver` to be charted.

    It has no I/O and no clock. Points, alarms and status depend on the episodes alone: neither on how they
    are split into calls, nor on saving and loading in between.

    `zone` is that of the dates in its alarms, and figures of fewer than `min_cell` episodes are left out.
    """

    def __init__(self, config: MonitorConfig, zone: tzinfo = UTC, min_cell: int = 10) -> None:
        self._config = config
        self._min_cell = min_cell
        self._charting = charting_of(config)
        self._rules = Rules.of(config)
        self._subject = Subject(config, zone)
        self._go_on_from(MonitorState.new(config))

    @classmethod
    def under(cls, config: Config, monitor: MonitorConfig, checkpoint: bytes | None = None) -> Self:
        """Make one monitor of a whole configuration: a new one, or one that carries on from `to_bytes`."""
        running = cls(monitor, config.zone, config.min_cell)
        running._subject = Subject.of(monitor, config)
        running._go_on_from(running.state if checkpoint is None else unpack_state(checkpoint, monitor))
        return running

    @classmethod
    def from_bytes(cls, data: bytes, config: MonitorConfig, zone: tzinfo = UTC, min_cell: int = 10) -> Self:
        """Carry on from `to_bytes`, under any configuration.

        If `chart`, `covariates` or `subgroups` have changed, call `restart` next. Counts, periods and alarms
        are kept, but the old chart cannot go on, so an `update` before the restart fails the monitor.
        """
        running = cls(config, zone, min_cell)
        running._go_on_from(unpack_state(data, config))
        return running

    def to_bytes(self) -> bytes:
        """Return the whole state. Its size is bounded, however old the monitor is."""
        return pack_state(self._state)

    @property
    def state(self) -> MonitorState:
        """All that it remembers. Callers must only read it."""
        return self._state

    def update(
        self,
        episodes: Episodes,
        score_history: ScoreHistory | None = None,
        results: ReadResults | None = None,
        feeds: FeedsSoFar | None = None,
    ) -> Progress:
        """Take closed episodes of every fate in time order, or whole batches of moments.

        Returns the chart points and alarms that they give. With the model's `score_history`, an alarm
        also says what else moved. Under continuous follow-up it takes its level from the `results`, which
        must have the rows of these episodes too. With `feeds`, an alarm says what was seen of them, and one
        that a hole explains is dismissed or never raised.
        """
        progress = self._driver.begin_call(Lookups(score_history, results, feeds))
        if len(episodes) and self._state.outdated and not self._state.stopped:
            n = self._state.totals.fates["monitored"]
            self._driver.fail("its configuration has changed", n, int(episodes.time[0]))
        holes = feeds.holes if feeds else ()
        unmet = holes_to_meet(holes, self._state.totals.holes, self._rules)
        for earlier, hole in cut_at_holes(episodes, unmet, self._charting):
            for part in self._charting.updates(earlier):
                self._take(part, progress)
            if hole:
                self._driver.meet(hole)
        return progress

    def restart(
        self,
        since: int | None,
        score_history: ScoreHistory | None = None,
        results: ReadResults | None = None,
        feeds: FeedsSoFar | None = None,
        *,
        keep_alarm: bool = False,
    ) -> Progress:
        """Clear any alarm or failure, and start a new period whose baseline begins at the time `since`.

        None means with the next episode. A time in the past charts the kept episodes again, so it may give
        points and even an alarm; one too far back raises `InputError` and changes nothing. With `keep_alarm`
        the chart starts anew, but a raised alarm still stands.
        """
        old = self._state
        totals = old.totals
        to_chart_again = None if since is None else totals.recent.since(since)

        if old.has_raised_alarm and not keep_alarm:
            self._note_closing(since)
        totals.alarm_stands = keep_alarm and old.has_raised_alarm
        totals.alarm_ends = {}
        # The new chart finds again any fix among the episodes that it takes, and doubts no earlier one.
        earlier = (fix for fix in totals.fixes if since is None or fix.start <= since)
        totals.fixes = [fix._replace(doubted_until=LONG_AGO) for fix in earlier]
        self._driver.cut_period_short()
        if old.encoding and covariate_keys(old.started_under) == self._charting.keys:
            totals.former = old.requirements
        start = LONG_AGO if since is None else since
        self._go_on_from(
            MonitorState(self._config, totals, started_under=self._config, since=start, began=None)
        )

        progress = self._driver.begin_call(Lookups(score_history, results, feeds))
        if to_chart_again is not None:
            self._driver.add(to_chart_again[self._driver.usable(to_chart_again)])
            self._driver.reach(self._charting.complete_through(totals.newest))
        return progress

    def dismiss(self) -> None:
        """Close the calibration alarm as needless, and go on at once with the baseline that the chart had.

        Raises `InputError`, and changes nothing, if there is no such alarm or the chart cannot go on.
        """
        state = self._state
        name = self._config.name
        is_alarmed = bool(state.cycle and state.cycle.alarm)
        if not (is_alarmed or state.totals.alarm_stands):
            raise InputError(f"monitor {name!r} has no raised calibration alarm to dismiss")
        if state.error is not None or state.outdated:
            raise InputError(f"the chart of monitor {name!r} has stopped, and only a restart lets it go on")
        self._note_closing(None)
        state.totals.alarm_stands = False
        if is_alarmed:
            self._driver.dismiss()

    def sizes_of_alarms(self, results: KeptResults) -> dict[str, AlarmLevels]:
        """Return, by its id, the levels that size each of the alarms since the last restart."""
        if not (self._state.can_be_assessed and len(results.rows)):
            return {}
        return alarm_levels(Assessment(self._state, results, self._subject.zone, self._min_cell))

    def keep_sizes_of_alarms(self, sizes: dict[str, AlarmLevels]) -> None:
        """Keep what `sizes_of_alarms` gave just before a restart, after which the figures begin anew."""
        self._state.totals.sizes_at_restarts |= sizes

    def assess(
        self,
        results: KeptResults,
        earlier: BeforeResults | None = None,
        score_history: ScoreHistory | None = None,
        feeds: FeedsSoFar | None = None,
        shifts: Shifts = (),
        read_results: ReadResults | None = None,
    ) -> PatientFigures:
        """Work out the figures about patients from all its results, and what an `earlier` release left.

        With the model's `score_history`, it also looks again at what moved around the change of its alarm.
        It diagnoses that change or, with no alarm, the latest of the `shifts` of features that stand. If the
        `results` lack their features, `read_results` gives them with those.
        """
        state = self._state
        subject = self._subject
        figures = PatientFigures.of(
            state, results, earlier or BeforeResults(), subject.zone, self._min_cell, score_history
        )
        read = read_results or (lambda since: results)
        diagnosis = Diagnoser(subject, self._min_cell).for_status(state, read, shifts)
        around_alarm = None
        if score_history is not None and state.cycle and state.cycle.alarm:
            lookups = Lookups(score_history, feeds=feeds)
            around_alarm = look_again(state, lookups, diagnosis, subject, self._min_cell)
        return figures.model_copy(update={"around_alarm": around_alarm, "diagnosis": diagnosis})

    def status(self, patients: PatientFigures | None = None) -> OwnStatus:
        """Return what the monitor itself knows, with the figures that `assess` gave. It is cheap.

        `reporting.full_status` adds the rest.
        """
        patients = patients or PatientFigures()
        return own_status(self._state, self._driver.figures(), patients, self._subject.zone, self._min_cell)

    @property
    def is_settled(self) -> bool:
        """Whether what it needs of an episode is now fixed until a restart."""
        return self._state.encoding is not None or self._state.stopped

    def refusal(self, episode: Episodes) -> str | None:
        """Say why it counts as `incomplete` one episode that the join let through, or None if it does not."""
        state = self._state
        keys = self._charting.keys
        observed = Observations.of(episode, np.zeros(1, np.intp), keys)
        # Until the baseline showed that a covariate is numeric, text in it was counted as monitored.
        if state.totals.recent.holds(observed):
            return None
        current = None if state.outdated else state.requirements
        for requirements in (current, state.totals.former):
            if requirements and (shortfall := requirements.shortfall(observed, keys)):
                return shortfall
        return None

    def refusals(self, episodes: Episodes) -> list[ChartKeys]:
        """Return what `update` would give as `Progress.refused`, and change nothing. It must be settled."""
        monitored = np.flatnonzero(episodes.fate == Fate.monitored)
        observed = Observations.of(episodes, monitored, self._charting.keys)
        refused = monitored[~self._state.requirements.met_by(observed)]
        return [chart_keys(episodes[refused])] if len(refused) else []

    def _note_closing(self, since: int | None) -> None:
        """Remember that the raised alarm is closed as of a time or, with None, from the next episode on."""
        totals = self._state.totals
        if totals.alarms:
            totals.closed = ClosedAlarm(
                totals.alarms[-1].alarm_id, totals.newest + 1 if since is None else since
            )

    def _go_on_from(self, state: MonitorState) -> None:
        self._state = state
        self._driver = ChartDriver(state, self._subject, self._min_cell)

    def _take(self, episodes: Episodes, progress: Progress) -> None:
        """Chart, count and remember rows that can be taken in one go."""
        totals = self._state.totals
        # An alarm reads this memory, so it comes before the chart. Refusals are put right after it.
        totals.daily.add(episodes)
        if self._config.where:
            is_unknown = of_unknown_cohort(episodes, self._config)
            totals.daily.note_unknown_cohort(episodes.time[is_unknown])

        is_monitored = episodes.fate == Fate.monitored.value
        offered = np.flatnonzero(is_monitored | episodes.is_at_risk)
        refused = offered[~self._observe(episodes, offered)]
        refused = refused[is_monitored[refused]]
        if len(refused):
            progress.refused.append(chart_keys(episodes[refused]))
            totals.daily.remove(episodes[refused])
            episodes = replace(episodes, fate=episodes.fate.copy())
            episodes.fate[refused] = Fate.incomplete
            totals.daily.add(episodes[refused])
        totals.daily.forget()

        self._remember_uncharted(episodes)
        counts = np.bincount(episodes.fate, minlength=len(_IS_UNCHARTED)).tolist()
        counts[Fate.open] = 0
        totals.fates = {name: totals.fates[name] + counts[number] for name, number in _FATE_NUMBERS.items()}
        totals.newest = max(totals.newest, self._charting.point_time(episodes.time.max()))
        self._driver.reach(self._charting.complete_through(totals.newest))

    def _observe(self, episodes: Episodes, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Number and chart these rows, which the join let through. Returns which of them were usable."""
        state = self._state
        charting = self._charting
        usable = np.ones(len(rows), np.bool_)
        n = state.totals.fates["monitored"]
        times = episodes.time[rows]
        start = 0
        while start < len(rows):
            if not self.is_settled:
                # If these rows show that the first step is over, it must decide which of them are usable.
                self._driver.reach(int(times[start]) - 1)
            size = charting.pacing.rows_to_unpack(times[start:], state.pending, is_settled=self.is_settled)
            end = start + size
            observations = charting.observations.of(episodes, rows[start:end], charting.keys)
            if not state.outdated:
                usable[start:end] = self._driver.usable(observations)
                observations = observations.only(usable[start:end])
            observations.n[:] = n + observations.is_episode.cumsum()
            self._add_to_totals(observations)
            self._driver.add(observations)
            n += observations.episode_count
            start = end
        return usable

    def _add_to_totals(self, observations: Observations) -> None:
        totals = self._state.totals
        window = self._config.outcome.window.total_seconds()
        totals.positives += int(np.count_nonzero(observations.outcome))
        totals.predicted += int(np.rint(observations.predicted() * RISK_UNIT).astype(np.int64).sum())
        totals.at_risk += round(observations.windows_at_risk().sum() * window)
        totals.recent.extend(observations)

    def _remember_uncharted(self, episodes: Episodes) -> None:
        """Keep the closed episodes that were eligible and yet not monitored, such as the treated."""
        totals = self._state.totals
        rows = np.flatnonzero(_IS_UNCHARTED[episodes.fate])
        if len(rows):
            totals.uncharted.extend(self._charting.fated.of(episodes, rows, self._charting.keys))
        if totals.uncharted.is_piling_up:
            totals.memories()
