"""A correction for a model's risks, or the reason why none is given."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC

import numpy as np

from calwatch.config import Config
from calwatch.config.trials.corrections import Correction
from calwatch.errors import InputError
from calwatch.events.proof.recalibration import Outlook, Recalibration
from calwatch.events.status import Notice
from calwatch.events.times import DAY, to_micros
from calwatch.findings.holes import Hole
from calwatch.findings.recalibration import (
    BlindBand,
    Caution,
    FitDoubt,
    LeftOutForHoles,
    MixedUntil,
    NotNeeded,
    Obstacle,
    OutOfReach,
    TooFewSince,
    TooSoon,
    Unsuited,
)
from calwatch.monitoring.anchors.evidence import MATERIAL
from calwatch.monitoring.monitor import RunningMonitor
from calwatch.monitoring.recalibration.choosing import Chosen, default_start, has_enough_outcomes
from calwatch.monitoring.recalibration.line import FittedLine, TrialLine
from calwatch.monitoring.recalibration.obstacles import (
    lasting_hole,
    obstacle_in_episodes,
    obstacle_in_monitor,
    possible_losses,
)
from calwatch.monitoring.recalibration.readiness import PROMISED_CHANCE, Decision, Readiness
from calwatch.monitoring.recalibration.workload import workloads
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.scores.mixing.judging import end_of_mixing
from calwatch.monitoring.state import MonitorState
from calwatch.monitoring.status import OwnStatus
from calwatch.results import KeptResults
from calwatch.review.groups import OTHER, Categories
from calwatch.review.intervals import around
from calwatch.review.periods import day_of
from calwatch.review.ratios import level_of
from calwatch.wording.phrases import Subject
from calwatch.wording.recalibration.doubts import caution_in_words, obstacle_in_words
from calwatch.wording.recalibration.report import formula_of

# No correction is given for a slope below this.
_FLATTEST = 0.2
# A caution is given once treatment under later scores could put the level out by this share.
_MUCH_DOUBT = 0.1


class DeclinedError(InputError):
    """No correction is given, for the reason in `obstacle`."""

    def __init__(self, obstacle: Obstacle, subject: Subject) -> None:
        super().__init__(obstacle_in_words(obstacle, subject))
        self.obstacle = obstacle


def recalibrate(
    running: RunningMonitor,
    kept: KeptResults,
    score_history: ScoreHistory,
    since: int | None,
    settings: Config,
    warnings: Sequence[Notice] = (),
    holes: Sequence[Hole] = (),
) -> Recalibration:
    """Fit a correction for the risks of a monitor's model, or raise a `DeclinedError` that says why not.

    It is for the version in use, and for the alarm's subgroup if that names one. With no time `since`, it
    aims at the level that will last, and waits until that is known well enough. With one, it is the plain fit
    to the results from then on. `warnings` are those of the monitor's whole status, and `holes` the feeds'.
    """
    state = running.state
    status = running.status(running.assess(kept))
    # Lost scores only make fewer episodes.
    holes = [hole for hole in holes if hole.feed != "predictions" and hole.concerns(state.config)]
    found = _Request(state, status, kept, score_history, since, settings, warnings, holes).answer()
    if isinstance(found, Recalibration):
        return found
    raise DeclinedError(found, Subject.of(state.config, settings))


@dataclass(frozen=True)
class _Request:
    """All that one call of `recalibrate` has to go on."""

    state: MonitorState
    status: OwnStatus
    kept: KeptResults
    score_history: ScoreHistory
    since: int | None
    settings: Config
    warnings: Sequence[Notice]
    holes: Sequence[Hole]

    def answer(self) -> Recalibration | Obstacle:
        state = self.state
        is_start_given = self.since is not None

        # 1. The monitor must be of a kind that can be corrected.
        if obstacle := obstacle_in_monitor(state, self.status, self.warnings, is_start_given=is_start_given):
            return obstacle

        # 2. Its patients must be enough, scored by one model, and not in a hole or mostly in blind spots.
        start = default_start(state, self.status, self.score_history) if self.since is None else self.since
        if not (state.can_be_assessed and self.kept.rows.had_onset.any()):
            return TooFewSince(start)
        mixed_until = end_of_mixing(self.score_history, int(self.kept.rows.opened.max()) + DAY)
        if mixed_until is not None and start < mixed_until:
            if is_start_given:
                return MixedUntil(mixed_until)
            start = mixed_until
        chosen = Chosen.of(state, self.kept, start, self.holes, self.settings, keeps_luck=is_start_given)
        rows = chosen.rows
        has_enough = has_enough_outcomes(rows, self.settings.min_cell)
        if hole := lasting_hole(self.holes, chosen, has_answer=has_enough):
            return hole
        if not has_enough:
            has_no_pace = not chosen.everything.outcome.any()
            return TooFewSince(start) if is_start_given or has_no_pace else self._too_soon(chosen, None)
        if obstacle := obstacle_in_episodes(rows, self.status.bands, self.score_history):
            return obstacle

        # 3. A line must fit them.
        line = FittedLine.of(rows, self.kept.rows)
        if not (line and level_of(rows, self.settings.min_cell)):
            return Unsuited("hidden")
        if line.theta[1] < _FLATTEST or np.ptp(rows.risk) == 0:
            return Unsuited("flat")

        # 4. Unless the user chose the episodes, it must be precise enough, and needed.
        readiness = Readiness.of(chosen, line)
        decision = readiness.decision()
        outlook = readiness.outlook(is_offset_taken=not is_start_given)
        if is_start_given:
            return self._correction(chosen, line, decision, outlook)
        if decision == "not_needed":
            return NotNeeded(chosen.subgroup, outlook.lasting_level, self._is_alarmed)
        if decision == "within_doubt":
            return Unsuited("within_doubt")
        if decision != "correct":
            return lasting_hole(self.holes, chosen, has_answer=False) or self._too_soon(chosen, readiness)
        from_movement = max(readiness.lasting.variance - line.level_variance(rows.risk), 0)
        line = line.moved(rows.risk, readiness.lasting.offset, from_movement)
        return self._correction(chosen, line, decision, outlook)

    @property
    def _is_alarmed(self) -> bool:
        return bool(self.state.cycle and self.state.cycle.alarm)

    def _too_soon(self, chosen: Chosen, readiness: Readiness | None) -> TooSoon:
        """Say what is lacking and for how long, and from when a rough fit could be had now."""
        min_cell = self.settings.min_cell
        readiness = readiness or Readiness.of(chosen, None)
        lacks = readiness.decision()
        assert lacks != "correct" and lacks != "not_needed" and lacks != "within_doubt"
        sooner_from = int(chosen.rows.opened[0]) if readiness.line else None
        is_after_alarm = self._is_alarmed and not self.status.has_change_passed
        if sooner_from is None and is_after_alarm:
            since_change = chosen.everything.only(chosen.everything.opened >= self.state.split)
            sooner_from = self.state.split if has_enough_outcomes(since_change, min_cell) else None
        outcomes = round(chosen.rows.outcome.sum())
        return TooSoon(
            lacks=lacks,
            outcomes=outcomes if outcomes >= min_cell else None,
            is_after_alarm=is_after_alarm,
            days_to_wait=readiness.days_to_wait(),
            sooner_from=sooner_from,
        )

    def _correction(
        self, chosen: Chosen, line: FittedLine, decision: Decision, outlook: Outlook
    ) -> Recalibration | Obstacle:
        """Describe a line: what it does to risks and to alerts, and where it is doubtful."""
        min_cell = self.settings.min_cell
        rows = chosen.rows
        level = level_of(rows, min_cell)
        trial = TrialLine.of(rows, self.kept.rows, min_cell)
        if not (level and trial):
            return Unsuited("hidden")
        intercept = around(line.theta[0], line.covariance[0, 0])
        slope = around(line.theta[1], line.covariance[1, 1])
        # The rounded numbers are the correction, so that every form of it gives the same risks.
        correction = Correction(intercept=intercept.value, slope=slope.value)
        workload, same_workload_threshold = workloads(chosen, correction, min_cell)
        examples = [
            float(f"{risk:.2g}") for risk in np.quantile(rows.risk, (0.1, 0.5, 0.9)).clip(0.001, 0.99)
        ]
        cautions = self._cautions(chosen, decision, trial, outlook)
        return Recalibration(
            monitor=self.state.config.name,
            subgroup=chosen.subgroup,
            intercept=intercept,
            slope=slope,
            fitted_on=level,
            held_out=trial.uncorrected,
            held_out_corrected=trial.corrected,
            brier_gain=trial.brier_gain,
            examples=[(risk, line.example(risk)) for risk in dict.fromkeys(examples)],
            cautions=[caution_in_words(caution) for caution in cautions],
            formula=formula_of(correction),
            fitted_through=day_of(rows.opened[-1], self.settings.zone),
            fitted_to=self._versions(chosen),
            outlook=outlook,
            workload=workload,
            same_workload_threshold=same_workload_threshold,
        )

    def _versions(self, chosen: Chosen) -> list[str | None]:
        """Name the versions that were fitted to. One that few episodes have could be an identifier."""
        column = self.kept.rows.version[chosen.rows.row]
        versions = Categories.of(column, lambda version: version or None)
        return [
            None if version is None else str(version)
            for version, count in zip(versions.values, versions.counts, strict=True)
            if count >= self.settings.min_cell and version != OTHER
        ]

    def _cautions(
        self, chosen: Chosen, decision: Decision, trial: TrialLine, outlook: Outlook
    ) -> Iterator[Caution]:
        yield from (BlindBand(band.name) for band in self.status.bands if band.blind)
        alarm = self.status.raised_alarm
        if alarm and self.since is not None and chosen.rows.opened[0] <= to_micros(alarm.time, UTC):
            yield FitDoubt("overcorrects")
        if decision == "not_needed" or decision == "within_doubt":
            yield FitDoubt(decision)
        elif decision != "correct":
            yield FitDoubt("too_soon")
        if outlook.ceiling < PROMISED_CHANCE:
            yield OutOfReach(outlook.ceiling)
        if trial.brier_gain.value <= 0:
            yield FitDoubt("no_gain")
        # A fit that is not to be relied on has been called so already.
        elif trial.brier_gain.low <= 0 and decision == "correct":
            yield FitDoubt("chance_gain")
        others = level_of(
            chosen.figures.cohort.among(chosen.is_in_span & ~chosen.is_member), self.settings.min_cell
        )
        if others and (others.low > MATERIAL or others.high < 1 / MATERIAL):
            yield FitDoubt("others_too")
        if chosen.share_in_holes:
            yield LeftOutForHoles(chosen.share_in_holes)
        yield from possible_losses(self.warnings)
        if chosen.doubt > _MUCH_DOUBT:
            yield FitDoubt("treated_later")
        if self.state.charting.uses_later_scores:
            yield FitDoubt("first_scores")
