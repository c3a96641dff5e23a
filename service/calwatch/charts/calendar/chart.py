"""The calendar chart: it follows a hospital's ordinary ups and downs, and reports a jump beyond them.

| File | Says |
| --- | --- |
| `model.py`, `belief.py`, `filter.py`, `wander.py` | What to expect of a batch if nothing has gone wrong |
| `axes.py`, `suspects.py` | What may have gone wrong and when, and how strong the evidence is |
| `limit.py` | How strong it must be |
| `jumps.py`, `departure.py` | How the chart goes on after a change, and when that has passed |
"""

import math
from dataclasses import asdict, replace
from datetime import timedelta
from typing import Self

import numpy as np

from calwatch.charts.calendar.axes import Axes
from calwatch.charts.calendar.belief import Belief, Evidence
from calwatch.charts.calendar.departure import Departure
from calwatch.charts.calendar.filter import FilterStep, HospitalFilter
from calwatch.charts.calendar.jumps import date_jump, fit_jump, fit_new_normal
from calwatch.charts.calendar.latest_rows import LatestRows, in_order
from calwatch.charts.calendar.limit import Limit
from calwatch.charts.calendar.readings import ChartReading, FoundChange
from calwatch.charts.calendar.suspects import Leader, Suspects
from calwatch.charts.families.bernoulli import BERNOULLI
from calwatch.charts.life import NewNormal
from calwatch.charts.sample import Floats, Sample
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.events.times import DAY, NEVER, micros
from calwatch.storage import Arrays, Header, nest, part

# The wander, and what a row is worth, are worked out anew this often.
_REVIEW_EVERY = 91 * DAY
# A subgroup that comes later has a baseline this long, where the monitor's own is a number of episodes.
_USUAL_BASELINE = timedelta(days=90)
# A jump leads back towards the baseline if the calibration was at least this far on the other side of it.
_AWAY = 0.15


class CalendarChart:
    """Starts from a baseline, and then takes one batch at a time for ever. It has no periods."""

    def __init__(self, settings: CalendarChartSettings, baseline: Sample) -> None:
        baseline = in_order(baseline)
        self.change: FoundChange | None = None
        """The latest change that it has reported, until that is dismissed."""
        self._settings = settings
        self._hospital = HospitalFilter(settings, baseline)
        self._latest = LatestRows(baseline[:0])
        self._latest.extend(baseline)
        self._axes = Axes(self._hospital.model, baseline.subgroup_count)
        # The time from which each subgroup is watched.
        first = int(baseline.time[0])
        self._watched_from = [first if members.any() else NEVER for members in baseline.subgroups.T]
        self._limit = Limit(settings)
        self._departure: Departure | None = None
        self._began = self._hospital.time
        self._reviewed = self._hospital.time
        self._clear_suspects()

    @property
    def rows(self) -> Sample:
        """The latest rows, which at first are those of the baseline."""
        return self._latest.rows

    @property
    def wander(self) -> float:
        """The standard deviation of the wander that it now allows for."""
        return self._hospital.wander.spread

    def step(self, batch: Sample, end: int) -> ChartReading:
        """Chart a batch that accounts for the time up to `end`. It may have further subgroups, last."""
        batch = in_order(batch)
        self._admit_subgroups(batch)
        self._latest.extend(batch)

        # 1. Predict the batch, and learn from it.
        hospital = self._hospital
        step = hospital.advance(batch, end)
        evidence = step.evidence

        # 2. Weigh it for a jump at each suspected batch, this one included, in the real and redrawn outcomes.
        suspects = self._suspects
        # A change clears the suspects, and `go_on_from` needs them as they were.
        self._weighed = suspects
        suspects.open(int(batch.time[0]), step.days, step.before, step.passage)
        patterns = self._patterns(batch, evidence)
        risk = BERNOULLI.mean(step.before.mean @ evidence.z) if batch.family is BERNOULLI else None
        weights = suspects.weigh(patterns, evidence, hospital.belief, risk)
        self._limit.redraw(suspects, weights, evidence, step.before)

        # 3. Hold the likeliest jump against the limit.
        log_priors = suspects.log_priors(self._axes, hospital.time, self._limit.most_days)
        elapsed = (hospital.time - self._began) / DAY
        limit = self._limit.place(suspects, self._axes, log_priors, elapsed, step.days)
        if self._departure:
            wanders = hospital.model.wanders(hospital.subgroups)
            self._departure.expect_a_relapse(log_priors, suspects, self._axes, wanders, self._limit.most_days)
        watched = self._leader(log_priors, is_watched_only=True)
        # A chart that pages in one direction must still follow the other. Otherwise it would not see a change
        # go back, and would page when a change of the other direction ends.
        leader = watched if self._axes.is_watched.all() else self._leader(log_priors, is_watched_only=False)

        change = None
        if leader.statistic > limit:
            change = self._take_on(leader)
        elif self._departure:
            change = self._follow(self._departure, step, patterns)
        self.change = change or self.change
        if hospital.time >= self._reviewed + _REVIEW_EVERY:
            self._review()
        return ChartReading(max(0.0, watched.statistic), limit, change)

    def dismiss(self) -> None:
        """Forget the change, and go on with the baseline that it had. One that lasts is found again."""
        self.change = None
        if self._departure:
            self._departure = None
            self._hospital.drop_jump()
            self._clear_suspects()

    def take_back(self, earlier: FoundChange | None) -> None:
        """Dismiss the change that the last batch showed, but go on following an `earlier` one that lasts."""
        if earlier is None or earlier.ended is not None:
            self.dismiss()
        self.change = earlier

    def accept(self, earlier: FoundChange | None) -> None:
        """Take the change that the last batch showed for no fault of the model's, and so for the new normal.

        `earlier` is what `change` was before that batch, which it becomes again.
        """
        self.change = earlier
        if earlier is None or earlier.ended is not None:
            self._departure = None
            self._hospital.keep_jump()

    def go_on_from(self, normal: NewNormal) -> None:
        """Make a move part of the baseline, with any change before it. This must come right after a step."""
        hospital = self._hospital
        is_on_axis = self._axes.features_of(normal.subgroups)
        hospital.belief = fit_new_normal(hospital, self._weighed, normal, self._latest, is_on_axis)
        hospital.levels.note_step(normal.start)
        self._clear_suspects()
        self._departure = None
        hospital.keep_jump()
        if normal.ends_the_change:
            self._end_change(normal.start)

    def save(self) -> tuple[Header, Arrays]:
        """Return the whole state, as the header and the arrays of an archive."""
        hospital, hospital_arrays = self._hospital.save()
        header = {
            "hospital": hospital,
            "watched_from": list(self._watched_from),
            "change": self.change and asdict(self.change),
            "departure": self._departure and self._departure.save(),
            "began": self._began,
            "reviewed": self._reviewed,
        }
        arrays = (
            nest("hospital", hospital_arrays)
            | nest("rows", self._latest.save())
            | nest("suspects", self._suspects.save())
            | nest("limit", self._limit.save())
        )
        return header, arrays

    @classmethod
    def load(cls, settings: CalendarChartSettings, header: Header, arrays: Arrays) -> Self:
        """Carry on from what `save` returned."""
        chart = cls.__new__(cls)
        chart.change = header["change"] and FoundChange(**header["change"])
        chart._settings = settings
        chart._latest = LatestRows.load(part("rows", arrays))
        chart._hospital = HospitalFilter.load(
            settings, header["hospital"], part("hospital", arrays), chart.rows
        )
        chart._axes = Axes(chart._hospital.model, chart.rows.subgroup_count)
        chart._watched_from = list(header["watched_from"])
        chart._limit = Limit(settings, part("limit", arrays))
        chart._departure = header["departure"] and Departure.load(header["departure"])
        chart._began = header["began"]
        chart._reviewed = header["reviewed"]
        chart._suspects = Suspects(**{name: array.copy() for name, array in part("suspects", arrays).items()})
        return chart

    def _clear_suspects(self) -> None:
        coefficients = len(self._hospital.belief.mean)
        self._suspects = Suspects.none(len(self._axes), coefficients, self._settings.sequences)

    def _admit_subgroups(self, batch: Sample) -> None:
        """Make room for any new subgroups. Each is watched a baseline's length after its first row."""
        more = batch.subgroup_count - len(self._watched_from)
        if more:
            self._suspects.make_room(more, self._hospital.add_subgroups(more))
            self._axes = Axes(self._hospital.model, batch.subgroup_count)
            self._watched_from += [NEVER] * more
        baseline = self._settings.baseline
        for column, watched_from in enumerate(self._watched_from):
            if watched_from == NEVER and batch.subgroups[:, column].any():
                length = baseline if isinstance(baseline, timedelta) else _USUAL_BASELINE
                self._watched_from[column] = int(batch.time[0]) + micros(length)

    def _patterns(self, rows: Sample, evidence: Evidence) -> Floats:
        """Return what a unit along each axis adds to each row. It is 0 for a subgroup that is not watched."""
        hospital = self._hospital
        patterns = self._axes.patterns(evidence.z[hospital.model.jumps(hospital.subgroups)])
        if self._watched_from:
            patterns[self._axes.first_subgroup :] *= rows.time >= np.array(self._watched_from)[:, None]
        return patterns

    def _leader(self, log_priors: Floats, *, is_watched_only: bool) -> Leader:
        """Find the likeliest jump, among those that may page or else among all."""
        sizes = self._axes.sizes
        if is_watched_only:
            sizes = sizes[self._axes.is_watched]
            log_priors = log_priors[..., self._axes.is_watched]
        return self._suspects.leader(sizes, log_priors, math.log(self._settings.tolerance))

    def _take_on(self, leader: Leader) -> FoundChange | None:
        """Go on from a jump that has passed the limit. Returns it, unless it only undoes an earlier one."""
        hospital = self._hospital
        axis = leader.axis

        def pattern(rows: Sample, evidence: Evidence) -> Floats:
            along: Floats = self._patterns(rows, evidence)[axis]
            return along

        start = date_jump(hospital, self._suspects, leader.suspect, self._latest, pattern)
        is_on_axis = self._axes.mixes[axis] != 0
        jump = fit_jump(hospital, self._suspects, start, self._latest.since(start), pattern, is_on_axis)
        hospital.belief = jump.onward
        hospital.levels.note_step(start)
        self._clear_suspects()

        departure = self._departure or Departure()
        self._departure = departure
        if leader.sign * (jump.probe @ jump.before.mean) < -_AWAY:
            departure.note(axis, jump.probe, -leader.sign, start)
            return self._opposite(departure, jump.fitted)
        departure.note(axis, jump.probe, leader.sign, self._last_time)
        return self._found(start, axis, leader.sign, jump.level)

    def _follow(self, departure: Departure, step: FilterStep, patterns: Floats) -> FoundChange | None:
        """See whether the calibration has come back to its baseline, or gone beyond it."""
        hospital = self._hospital
        departure.follow(patterns, step, hospital.is_jump, self._last_time)
        if not departure.has_passed(hospital.belief):
            return self._opposite(departure, hospital.belief)
        self._departure = None
        hospital.belief = hospital.belief.given_zeros(hospital.is_jump)
        hospital.levels.note_step(departure.last_affected)
        self._clear_suspects()
        self._end_change(departure.last_affected)
        return None

    def _end_change(self, time: int) -> None:
        if self.change and self.change.ended is None:
            self.change = replace(self.change, ended=max(time, self.change.found))

    def _opposite(self, departure: Departure, belief: Belief) -> FoundChange | None:
        """Report a change if the calibration is now clearly on the other side of its baseline."""
        start = departure.last_affected
        size = departure.turn(belief, self._last_time)
        if size is None:
            return None
        return self._found(start, next(reversed(departure.probes)), departure.sign, size)

    def _found(self, start: int, axis: int, sign: float, level: float) -> FoundChange | None:
        """Describe a change, unless it is in a direction that does not page."""
        axes = self._axes
        if not axes.watches(sign):
            return None
        return FoundChange(start, self._last_time, axes.subgroup(axis), level, axes.is_of_level(axis))

    @property
    def _last_time(self) -> int:
        return int(self.rows.time[-1])

    def _review(self) -> None:
        hospital = self._hospital
        self._reviewed = hospital.time
        # During a change, the present belief does not describe the older rows.
        if not self._departure:
            hospital.measure_repeats(self.rows)
        if self._settings.wander == "auto":
            hospital.wander = hospital.levels.wander()
