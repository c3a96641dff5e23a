"""Mends one monitor: works its past out again away from Redis, and then puts that in a step."""

from dataclasses import dataclass, replace
from datetime import UTC

import numpy as np

from calwatch.config import Config
from calwatch.episodes.facts import mix
from calwatch.episodes.results.features import feature_hashes
from calwatch.episodes.rules import Rules
from calwatch.events.alarms import Alarm, ServiceAlarm
from calwatch.events.status import ChartPoint
from calwatch.events.times import DAY, LONG_AGO, to_micros
from calwatch.feeds.gaps import Omission, omission, with_gaps
from calwatch.feeds.health.counts import FeedCounts
from calwatch.findings.gaps import Gap
from calwatch.findings.mending import MendReport
from calwatch.monitoring import Progress, RunningMonitor
from calwatch.monitoring.checkpoint.revisions import with_alarm_ids, with_more_codes
from calwatch.monitoring.holes.account import FeedsSoFar
from calwatch.results import Interruption, Results
from calwatch.results.blocks import rounded
from calwatch.storage import unpack
from calwatch.stream.admin.mending.alarms import EarlierAlarms, standing_alarm
from calwatch.stream.admin.mending.holes import holes_to_mend, judge_holes, note_made_good, with_later_gaps
from calwatch.stream.admin.mending.seams import Rewinding, rewind
from calwatch.stream.admin.mending.stored import StoredMonitor
from calwatch.stream.admin.past.features import RecountedFeatures
from calwatch.stream.admin.past.installing import Recharted
from calwatch.stream.admin.past.recharting import Recharting
from calwatch.stream.admin.past.rejoining import Rejoining
from calwatch.stream.admin.past.scores import spliced
from calwatch.stream.admin.reread import Reread
from calwatch.stream.store.alarms import close_alarm
from calwatch.stream.store.features.progress import setting_of
from calwatch.stream.store.features.spellings import spelled
from calwatch.stream.store.health.made_good import without_faults_made_good
from calwatch.stream.store.history import record
from calwatch.stream.store.results.writing import replace_results
from calwatch.stream.store.state import JoinState, MonitorProgress
from calwatch.stream.store.step import Step
from calwatch.wording.feeds.mending import no_longer_had, why_closed


@dataclass(frozen=True)
class MendingGround:
    """What the mending of every monitor goes by."""

    config: Config
    state: JoinState
    """The join's state when the mending began, with any clock that had run ahead set back."""
    reread: Reread
    counts: FeedCounts
    progress: int
    """The time that every feed had reached, and that every monitor had dealt with."""
    was_ahead: bool


class MonitorMending:
    """Making one recharts the monitor, or raises `InputError` if it cannot be taken back far enough."""

    def __init__(self, ground: MendingGround, stored: StoredMonitor) -> None:
        config = ground.config
        name = stored.monitor.name
        self._ground = ground
        self.stored = stored
        self._monitor = config.monitor(name)
        self._rules = Rules.under(config, self._monitor)
        state = ground.state.model_copy(deep=True)
        self._entry = state.monitors[name]

        # 1. Decide from when episodes are redone, and which of them are still to be left out.
        holes = holes_to_mend(state, self._monitor)
        deleted_through = ground.reread.deleted_through(state)
        rewinding = rewind(
            config, self._rules, stored, self._entry, holes, deleted_through, was_ahead=ground.was_ahead
        )
        seam = rewinding.seam.opened_after
        self.report = MendReport(name, redone_after=seam)
        alone = config.model_copy(update={"monitors": (self._monitor,)})
        self.report.holes = judge_holes(
            rewinding.holes, ground.counts, alone, state, has_more_codes=self._monitor != stored.monitor
        )
        self.report.too_old = [hole for hole in holes if hole not in rewinding.holes]
        note_made_good(self._entry, self._rules, self.report.holes, state)
        self._leave_out_what_is_lost(rewinding)
        self._note_features(seam)
        self._note_trials(seam, deleted_through["predictions"])

        # 2. Join them again, and take the monitor through them from its journal's checkpoint.
        rules = with_gaps(self._rules, self._entry.omissions)
        rejoining = Rejoining(ground.reread, rules, rewinding.seam, state.clocks, self._entry.closed_through)
        counts = without_faults_made_good(ground.counts, self._entry.made_good)
        chart = self._rechart(rejoining, rewinding, FeedsSoFar(state.holes_of(self._monitor), lambda: counts))

        # 3. Gather what its open episodes need.
        open_facts = rejoining.open_facts(self._entry.starts_after, ground.progress)
        if len(open_facts.under_way):
            self._keep_earlier_stays_stopped(seam, deleted_through["predictions"])
        awaits = self._entry.results.awaits_scores_after
        self.recharted = Recharted(
            chart, open_facts, awaits if awaits < seam else rejoining.awaits_scores_after, self._features
        )
        self.report.is_changed = self._differs_from_stored()

    def write(self, step: Step, by: str) -> None:
        """Queue the results, the gaps, the history and the closing of alarms. `install` does the rest."""
        report = self.report
        name = report.monitor
        entry = step.state.monitors[name]
        began_with = self._ground.state.monitors[name]
        entry.omissions = with_later_gaps(self._entry.omissions, began_with.omissions, entry.omissions)
        entry.made_good = self._entry.made_good
        entry.results.features_added = self._entry.results.features_added
        entry.results.trials = self._entry.results.trials
        for interruption in self._entry.results.interruptions:
            if interruption not in began_with.results.interruptions:
                entry.results.interrupt(interruption)
        replace_results(step, name, self._rows)

        note = ""
        if raised := step.state.alarms.get(report.closed_alarm or ""):
            earlier = standing_alarm(self.stored.running)
            time = to_micros(earlier.time, UTC) if earlier else entry.closed_through
            note = why_closed(report.holes, time, self._ground.config.zone, was_ahead=self._ground.was_ahead)
            close_alarm(step, raised, by, note)
        if self.recharted.chart.running.state.error is None and entry.failure is None:
            for alarm in step.state.raised("monitor_failed", monitor=name):
                close_alarm(step, alarm, by, note)
        note = ". ".join(filter(None, [note, no_longer_had(report.dropped_alarms)]))
        changes = report.added_codes
        record(step, name, action="mend", by=by, note=note, alarm_id=report.closed_alarm, changes=changes)

    def _note_features(self, seam: int) -> None:
        """The rows that are redone get the present `features`, which may have changed with the codes."""
        results = self._entry.results
        results.note_features(setting_of(self.stored.monitor), setting_of(self._monitor), seam)
        results.note_features_read_again(seam)

    def _note_trials(self, seam: int, deleted_through: int) -> None:
        """The rows that are redone get the present challengers, which may have changed with the codes."""
        trials = self._entry.results.trials
        reached = self._ground.state.clocks["predictions"].time
        trials.take_on(self._rules, lambda: reached, is_starting=False)
        trials.note_read_again(self._rules, deleted_through, seam)

    def _leave_out_what_is_lost(self, rewinding: Rewinding) -> None:
        """Leave a gap where a clock that ran ahead has spoiled episodes whose events Kafka has deleted."""
        seam = rewinding.seam.opened_after
        for gap in rewinding.lost:
            if omitted := omission(gap, self._rules, seam):
                self._entry.omissions.append(omitted)
                if gap.feed == "predictions":
                    self._entry.results.interrupt(Interruption("lost", seam, omitted.through))

    def _rechart(self, rejoining: Rejoining, rewinding: Rewinding, feeds: FeedsSoFar) -> Recharting:
        """Chart the rows that stay and those that are redone, and settle the alarms and the results."""
        config = self._ground.config
        stored = self.stored
        seam = rewinding.seam.opened_after
        checkpoint = with_more_codes(rewinding.journal.checkpoint, stored.monitor, self._monitor)
        running = RunningMonitor.under(config, self._monitor, checkpoint)
        earlier_points = _points_up_to(running, stored.points)

        parts, redone = rejoining.close()
        staying = stored.results.rows[stored.results.rows.opened <= seam]
        rows = Results.concat([staying, redone.rows])
        results = replace(stored.results, rows=rows, features_added=self._entry.results.features_added)
        spellings = self._ground.reread.spellings()
        first_day = seam // DAY + 1
        recounted = rejoining.score_history()
        self._features = RecountedFeatures.spliced(stored.feature_days, recounted.features, first_day)
        score_history = spliced(stored.score_blocks, recounted, first_day)
        score_history.features = self._features.history(spellings)
        chart = Recharting(self._monitor, running, score_history, spelled(results, spellings), feeds)
        earlier_alarms = EarlierAlarms(stored.running, rewinding.journal.interventions)
        earlier_alarms.rechart(chart, parts, rejoining.span.through)
        trials = self._entry.results.trials
        trials.note_first_hidden(redone.rows)
        rows = trials.without_unsure(redone.after_refusals(chart.progress.refused), self._rules)
        self._rows = Results.concat([staying, rows])

        checkpoint = with_alarm_ids(running.to_bytes(), earlier_alarms.ids(running))
        chart.running = RunningMonitor.under(config, self._monitor, checkpoint)
        ids = {alarm.alarm_id for alarm in chart.running.state.totals.alarms}
        sizes = stored.running.state.totals.sizes_at_restarts
        chart.running.keep_sizes_of_alarms({alarm_id: sizes[alarm_id] for alarm_id in ids & sizes.keys()})
        chart.progress = Progress(earlier_points + chart.progress.points, self._alarms_to_raise(chart))
        return chart

    def _alarms_to_raise(self, chart: Recharting) -> list[Alarm | ServiceAlarm]:
        """Note in the report what becomes of the raised alarm. Returns the alarms that stand and are new."""
        report = self.report
        raised = [
            alarm.alarm_id for alarm in self._ground.state.raised("calibration", monitor=report.monitor)
        ]
        recharted_ids = [alarm.alarm_id for alarm in chart.running.state.totals.alarms]
        standing = standing_alarm(chart.running)
        alarms: list[Alarm | ServiceAlarm] = []
        if standing and standing.alarm_id in raised:
            report.kept_alarm = standing.alarm_id
        elif standing:
            report.new_alarm = standing.alarm_id
            alarms.append(standing)
        # One that the chart still has is superseded by the new one, and no hole caused it.
        if raised and not (standing and raised[0] in recharted_ids):
            report.closed_alarm = raised[0]
        report.dropped_alarms = [
            alarm.alarm_id
            for alarm in self.stored.running.state.totals.alarms
            if alarm.alarm_id not in (*recharted_ids, *raised)
        ]
        if chart.running.state.error not in (None, self.stored.running.state.error):
            alarms += [alarm for alarm in chart.progress.alarms if alarm.kind == "monitor_failed"][-1:]
        return alarms

    def _keep_earlier_stays_stopped(self, seam: int, deleted_through: int) -> None:
        """A stay that opened by the seam is not redone, so it stays stopped where a gap had stopped it."""
        entry = self._entry
        began_with = self._ground.state.monitors[self.report.monitor]
        stops = [
            omitted.after
            for omitted in began_with.omissions
            if omitted not in entry.omissions and seam < omitted.after <= entry.closed_through
        ]
        if stops and not any(
            known.after <= min(stops) and known.through >= seam for known in entry.omissions
        ):
            gap = Gap.at_start(
                "predictions", "retention", seam if deleted_through == LONG_AGO else deleted_through
            )
            entry.omissions.append(Omission(gap, min(stops), seam))

    def _differs_from_stored(self) -> bool:
        stored = self.stored
        began_with = self._ground.state.monitors[self.report.monitor]
        if self._ground.was_ahead or _gaps(self._entry) != _gaps(began_with):
            return True
        chart, _ = unpack(self.recharted.chart.running.to_bytes())
        stored_chart, _ = unpack(stored.running.to_bytes())
        return chart != stored_chart or _digest(self._rows) != _digest(stored.results.rows)


def _gaps(entry: MonitorProgress) -> tuple[set[object], set[object]]:
    """Return what a monitor leaves out and what it has made good, in a form that can be compared."""
    return set(entry.omissions), {(known.hole.identity, known.through) for known in entry.made_good}


def _points_up_to(running: RunningMonitor, points: list[ChartPoint]) -> list[ChartPoint]:
    """Pick out the points that a monitor had given by the time that it stood as `running` does."""
    state = running.state
    latest = (state.period, state.latest[-1].time) if state.latest else (state.period,)
    return [point for point in points if (point.period, point.time) <= latest]


def _digest(rows: Results) -> tuple[int, int]:
    """Sum up what became of some episodes, whatever their order."""
    times = (rows.to_treatment, rows.to_onset, rows.to_end, rows.to_late_treatment)
    columns = [np.nan_to_num(column, nan=-1).astype(np.int64) for column in times]
    highest = np.nan_to_num(rows.highest_risk).view(np.uint64)
    columns.append(feature_hashes(rows.features).view(np.int64))
    of_challengers = np.zeros(len(rows), np.uint64)
    for code, scores in rounded(rows).challengers.items():
        of_challengers += (scores.view(np.uint64) ^ np.uint64(code)) * ~np.isnan(scores)
    of_trials = (of_challengers, rows.arm, rows.switched_arm)
    return len(rows), int(mix(rows.opened, rows.fate, rows.alerts, highest, *columns, *of_trials).sum())
