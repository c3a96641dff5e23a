"""The calendar chart: it follows a hospital's ordinary ups and downs, and reports a jump beyond them."""

import math
from dataclasses import asdict, replace
from datetime import timedelta
from typing import Self

import numpy as np

from calwatch.charts.calendar.axes import Axes
from calwatch.charts.calendar.belief import Belief, Evidence, Passage
from calwatch.charts.calendar.limit import Limit
from calwatch.charts.calendar.model import HospitalModel
from calwatch.charts.calendar.readings import Change, Reading
from calwatch.charts.calendar.recent import LatestRows, in_order
from calwatch.charts.calendar.standing import Departure, likeliest_start
from calwatch.charts.calendar.suspects import Leader, Suspects
from calwatch.charts.calendar.wander import DAYS_TO_LEARN, USUAL_WANDER, Wander, likeliest_wander
from calwatch.charts.calibration.design import with_prediction_settled
from calwatch.charts.cusum.clusters import Clustering
from calwatch.charts.families.bernoulli import BERNOULLI
from calwatch.charts.sample import Floats, Sample
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.events.times import DAY, micros
from calwatch.storage import Arrays, Header, nest, part

_WEEK = 7 * DAY
_REVIEW_EVERY = 56 * DAY
_MOST_WEEKS = 156


class CalendarChart:
    """Takes a batch at a time, for ever."""

    def __init__(self, settings: CalendarChartSettings, baseline: Sample) -> None:
        baseline = in_order(baseline)
        self._settings = settings
        keys = with_prediction_settled(settings.model_keys(), baseline.risk)
        self._model, prior = HospitalModel.fit(keys, baseline)
        self._wander = USUAL_WANDER if settings.wander == "auto" else Wander(settings.wander)
        self._latest = LatestRows(baseline[:0])
        self._latest.extend(baseline)
        subgroups = baseline.subgroup_count
        self._watched_from = [
            int(baseline.time[0]) if any_ else None for any_ in baseline.subgroups.any(axis=0)
        ]
        self._axes = Axes(self._model, subgroups)
        self._limit = Limit(settings)
        self.change: Change | None = None
        self._departure: Departure | None = None
        self._sign = 1.0
        self._weeks: list[list[float]] = []
        self._steps: list[float] = []
        self._design_effect = 1.0

        prior = prior.with_more(self._model.first_variances(subgroups, self._wander)[len(prior.mean) :])
        z = self._model.columns(baseline)
        whole, fitted = prior.learn(z, baseline)
        about = fitted.mean @ z
        self._typical = z @ whole.variance / whole.variance.sum()
        self._measure_clustering(baseline, about)
        self._belief = prior
        self._time = int(baseline.time[0])
        firsts = np.flatnonzero(np.diff(-(-baseline.time // _WEEK), prepend=-np.inf)).tolist()
        for first, last in zip(firsts, [*firsts[1:], len(baseline)], strict=True):
            week = baseline[first:last]
            end = int(week.time[-1])
            before = self._belief.after(self._passage(end - self._time))
            evidence = before.evidence(z[:, first:last], week, about[first:last], 1 / self._design_effect)
            self._note_level(before, evidence, int(week.time[len(week) // 2]))
            self._belief = before.given(evidence)
            self._time = end
        self._began = self._time
        self._reviewed = self._time
        self._clear_suspects()

    @property
    def rows(self) -> Sample:
        return self._latest.rows

    @property
    def wander(self) -> float:
        return self._wander.spread

    def step(self, batch: Sample, end: int) -> Reading:
        batch = in_order(batch)
        self._add_subgroups(batch)
        self._latest.extend(batch)
        passed = max(0, end - self._time)
        self._time += passed
        days = passed / DAY

        passage = self._passage(passed)
        before = self._belief.after(passage)
        z = self._model.columns(batch)
        evidence, self._belief = before.learn(z, batch, 1 / self._design_effect)
        self._note_level(before, evidence, int(batch.time[len(batch) // 2]))

        patterns = self._patterns(batch, evidence)
        suspects = self._suspects
        suspects.open(int(batch.time[0]), days, before, passage)
        risk = BERNOULLI.mean(before.mean @ z) if batch.family is BERNOULLI else None
        weights = suspects.weigh(patterns, evidence, self._belief, risk)
        leader = suspects.leader(self._axes, math.log(self._settings.tolerance))
        self._limit.redraw(suspects, weights, evidence, before)
        limit = self._limit.place(suspects, self._axes, (self._time - self._began) / DAY, days)

        change = None
        last = int(batch.time[-1])
        if leader.statistic > limit:
            change = self._take_on(leader, last)
        elif self._departure:
            jumps = self._model.jumps(batch.subgroup_count)
            self._departure.follow(patterns, evidence, before.mean[jumps] @ z[jumps], self._sign, last)
            change = self._review_departure(last)
        self.change = change or self.change
        if self._time >= self._reviewed + _REVIEW_EVERY:
            self._review()
        return Reading(max(0.0, leader.statistic), limit, change)

    def dismiss(self) -> None:
        self.change = None
        if not self._departure:
            return
        subgroups = self.rows.subgroup_count
        mean = self._belief.mean.copy()
        spreads = self._model.wander_spreads(subgroups, self._wander)
        for jump, wander in self._model.wanders(subgroups).items():
            mean[wander] = np.clip(mean[wander] + mean[jump], -2 * spreads[wander], 2 * spreads[wander])
        belief = Belief(mean, self._belief.covariance)
        self._belief = belief.after(Passage(1 - self._is_jump(), np.zeros(len(mean))))
        self._departure = None
        self._clear_suspects()

    def _is_jump(self) -> Floats:
        is_jump = np.zeros(len(self._belief.mean))
        is_jump[self._model.jumps(self.rows.subgroup_count)] = 1
        return is_jump

    def _passage(self, passed: int) -> Passage:
        return self._model.passage(passed / DAY, self.rows.subgroup_count, self._wander)

    def _clear_suspects(self) -> None:
        self._suspects = Suspects.none(len(self._axes), len(self._belief.mean), self._settings.sequences)

    def _patterns(self, rows: Sample, evidence: Evidence) -> Floats:
        variance = evidence.variance * self._design_effect
        patterns = self._axes.patterns(self._model.features(rows, evidence.z, variance))
        for column, watched_from in enumerate(self._watched_from):
            if watched_from is None or watched_from > rows.time[0]:
                patterns[self._axes.first_subgroup + column] *= rows.time >= (watched_from or math.inf)
        return patterns

    def _add_subgroups(self, batch: Sample) -> None:
        more = batch.subgroup_count - len(self._watched_from)
        if more:
            variances = self._model.first_variances(batch.subgroup_count, self._wander)[len(self._typical) :]
            self._belief = self._belief.with_more(variances)
            self._suspects.make_room(more, variances)
            self._typical = np.pad(self._typical, (0, len(variances)))
            self._axes = Axes(self._model, batch.subgroup_count)
            self._watched_from += [None] * more
        baseline = self._settings.baseline
        wait = micros(baseline if isinstance(baseline, timedelta) else timedelta(days=90))
        for column, watched_from in enumerate(self._watched_from):
            if watched_from is None and batch.subgroups[:, column].any():
                self._watched_from[column] = int(batch.time[0]) + wait

    def _belief_before(self, time: int) -> Belief:
        suspect = self._suspects.latest_before(time)
        passed = max(0, self._time - int(self._suspects.start[suspect]))
        return self._suspects.belief_before(suspect).after(self._passage(passed))

    def _take_on(self, leader: Leader, found: int) -> Change | None:
        suspects = self._suspects
        axis = leader.axis
        start = int(suspects.start[leader.suspect])
        if start >= self.rows.time[0]:
            earlier = suspects.latest_before(2 * start - found - _WEEK)
            rows = self._latest.since(int(suspects.start[earlier]))
            evidence = suspects.belief_before(earlier).evidence(self._model.columns(rows), rows)
            pattern = self._patterns(rows, evidence)[axis]
            weight = 1 / self._design_effect
            start = likeliest_start(
                rows.time, pattern * evidence.residual * weight, pattern**2 * evidence.variance * weight
            )
        before = self._belief_before(start)
        rows = self._latest.since(start)
        z = self._model.columns(rows)
        jumps = self._model.jumps(rows.subgroup_count)
        is_on_axis = self._axes.mixes[axis] != 0
        variances = np.zeros(len(z))
        variances[jumps] = np.where(is_on_axis, 1.5, 0.25) ** 2
        evidence, fitted = before.after(Passage(np.ones(len(z)), variances)).learn(
            z, rows, 1 / self._design_effect
        )
        is_jump = self._is_jump()
        step = (fitted.mean - before.mean) * is_jump
        variances[jumps] = np.maximum(np.where(is_on_axis, 0.5, 0.25), 0.4 * np.abs(step[jumps])) ** 2
        widened = before.after(Passage(np.ones(len(z)), variances))
        self._belief = Belief(before.mean + 0.8 * step, widened.covariance)
        self._clear_suspects()
        self._steps.append(start / DAY)

        pattern = self._patterns(rows, evidence)[axis]
        probe = is_jump * (z @ (pattern * evidence.variance)) / (pattern**2 @ evidence.variance + 1e-12)
        sign = math.copysign(1, leader.size)
        was = float(probe @ before.mean)
        departure = self._departure or Departure()
        self._departure = departure
        if was * sign < -0.15:
            self._sign = -sign
            departure.note(axis, probe * -sign, start)
            return None
        self._sign = sign
        departure.note(axis, probe * sign, found)
        subgroup = self._axes.subgroup(axis)
        concerned = evidence.variance if subgroup is None else evidence.variance * rows.subgroups[:, subgroup]
        level = float(step @ z @ concerned / (concerned.sum() + 1e-12))
        return Change(start, found, subgroup, level, self._axes.is_of_level(axis))

    def _review_departure(self, time: int) -> Change | None:
        departure = self._departure
        assert departure
        axis = departure.reversed_axis(self._belief)
        if axis is not None:
            probe = -np.array(departure.probes[axis])
            start = departure.last_affected
            self._sign = -self._sign
            departure.note(axis, probe, time)
            size = self._sign * float(probe @ self._belief.mean[: len(probe)])
            return Change(start, time, self._axes.subgroup(axis), size, self._axes.is_of_level(axis))
        if departure.has_passed(self._belief):
            self._belief = self._belief.given_zeros(self._is_jump())
            self._departure = None
            self._clear_suspects()
            self._steps.append(departure.last_affected / DAY)
            if self.change:
                self.change = replace(self.change, ended=max(departure.last_affected, self.change.found))
        return None

    def _note_level(self, before: Belief, evidence: Evidence, time: int) -> None:
        information = float(evidence.variance.sum())
        seasons = self._model.seasons()
        typical = self._typical * information
        typical[seasons] = evidence.z[seasons] @ evidence.variance
        level = float(typical @ before.mean + evidence.residual.sum())
        week = time // _WEEK
        if not self._weeks or self._weeks[-1][0] != week:
            self._weeks = [*self._weeks[1 - _MOST_WEEKS :], [week, 0.0, 0.0]]
        self._weeks[-1][1] += level
        self._weeks[-1][2] += information

    def _review(self) -> None:
        self._reviewed = self._time
        if not self._departure:
            rows = self.rows
            self._measure_clustering(rows, self._belief.mean @ self._model.columns(rows))
        week, level, information = np.array(self._weeks).T
        day = week * 7 + 3.5
        self._steps = [step for step in self._steps if step > day[0]]
        if self._settings.wander == "auto" and day[-1] - day[0] >= DAYS_TO_LEARN - 7:
            self._wander = likeliest_wander(day, level / information.clip(1e-12), information, self._steps)

    def _measure_clustering(self, rows: Sample, log_odds: Floats) -> None:
        clustering = Clustering(None)
        clustering.measure(rows, rows.family.mean(log_odds))
        self._design_effect = math.floor(clustering.effect * 10) / 10

    def save(self) -> tuple[Header, Arrays]:
        header = {
            "prediction": self._model.keys.prediction,
            "wander": list(self._wander),
            "watched_from": list(self._watched_from),
            "change": self.change and asdict(self.change),
            "departure": self._departure and self._departure.save(),
            "sign": self._sign,
            "steps": list(self._steps),
            "design_effect": self._design_effect,
            "times": [self._began, self._reviewed, self._time],
        }
        arrays = (
            nest("model", self._model.save())
            | nest("rows", self._latest.save())
            | nest("belief", self._belief._asdict())
            | nest("suspects", self._suspects.save())
            | nest("limit", self._limit.save())
            | {"weeks": np.array(self._weeks), "typical": self._typical}
        )
        return header, arrays

    @classmethod
    def load(cls, settings: CalendarChartSettings, header: Header, arrays: Arrays) -> Self:
        chart = cls.__new__(cls)
        chart._settings = settings
        chart._latest = LatestRows.load(part("rows", arrays))
        keys = settings.model_keys().model_copy(update={"prediction": header["prediction"]})
        chart._model = HospitalModel.load(keys, part("model", arrays), chart.rows)
        chart._wander = Wander(*header["wander"])
        chart._watched_from = list(header["watched_from"])
        chart._axes = Axes(chart._model, chart.rows.subgroup_count)
        chart._limit = Limit(settings, part("limit", arrays))
        chart.change = header["change"] and Change(**header["change"])
        chart._departure = header["departure"] and Departure.load(header["departure"])
        chart._sign = header["sign"]
        chart._weeks = arrays["weeks"].tolist()
        chart._steps = list(header["steps"])
        chart._design_effect = header["design_effect"]
        chart._typical = arrays["typical"]
        chart._belief = Belief(**part("belief", arrays))
        chart._suspects = Suspects(**{name: array.copy() for name, array in part("suspects", arrays).items()})
        chart._began, chart._reviewed, chart._time = header["times"]
        return chart
