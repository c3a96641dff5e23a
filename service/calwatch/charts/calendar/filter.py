"""The running estimate of a hospital's calibration, seasons and wander."""

import math
from typing import NamedTuple, Self

import numpy as np

from calwatch.charts.calendar.belief import Belief, Evidence, Passage
from calwatch.charts.calendar.model import HospitalModel
from calwatch.charts.calendar.wander import USUAL_WANDER, Wander, WeeklyLevels
from calwatch.charts.calibration.design import with_prediction_settled
from calwatch.charts.cusum.clusters import Clustering
from calwatch.charts.sample import Floats, Sample
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.events.times import DAY
from calwatch.storage import Arrays, Header, nest, part

_WEEK = 7 * DAY
# When an alarm is dismissed, its jump is taken for wander up to this many standard deviations.
_FURTHEST_WANDER = 2


class FilterStep(NamedTuple):
    """How the filter came to one batch, and what it found there."""

    days: float
    passage: Passage
    before: Belief
    """The belief that predicted the batch."""
    evidence: Evidence


class HospitalFilter:
    """Follows a hospital from its baseline on, one batch at a time."""

    def __init__(self, settings: CalendarChartSettings, baseline: Sample) -> None:
        keys = with_prediction_settled(settings.model_keys(), baseline.risk)
        self.model = HospitalModel.fit(keys, baseline)
        self.subgroups = baseline.subgroup_count
        self.wander = USUAL_WANDER if settings.wander == "auto" else Wander(settings.wander)
        self.levels = WeeklyLevels()
        self.time = int(baseline.time[0])
        """The time that `belief` is about."""
        self.belief = self.model.prior(self.subgroups, self.wander)

        # One week says too little for a fit to settle, so all weeks are taken as normal near one whole fit.
        z = self.model.columns(baseline)
        whole, fitted = self.belief.learn(z, baseline)
        log_odds = fitted.mean @ z
        self._typical = z @ whole.variance / whole.variance.sum()
        self.weight = _weight_of_a_row(baseline, log_odds)
        """What a row is worth beside an independent one, given that patients have several episodes."""
        firsts = np.flatnonzero(np.diff(baseline.time // _WEEK, prepend=-np.inf)).tolist()
        for rows in map(slice, firsts, [*firsts[1:], len(baseline)]):
            week = baseline[rows]
            self.belief = self.brought_to(int(week.time[-1]), self.belief, self.time)
            self.time = int(week.time[-1])
            evidence = self.belief.evidence(z[:, rows], week, log_odds[rows], self.weight)
            self._note_level(self.belief, evidence, week)
            self.belief = self.belief.given(evidence)

    def save(self) -> tuple[Header, Arrays]:
        header = {
            "prediction": self.model.keys.prediction,
            "wander": list(self.wander),
            "time": self.time,
            "weight": self.weight,
        }
        arrays = nest("model", self.model.save()) | nest("levels", self.levels.save())
        return header, arrays | nest("belief", self.belief._asdict()) | {"typical": self._typical}

    @classmethod
    def load(cls, settings: CalendarChartSettings, header: Header, arrays: Arrays, rows: Sample) -> Self:
        """Carry on from what `save` returned. `rows` are any that have the present columns."""
        loaded = cls.__new__(cls)
        keys = settings.model_keys().model_copy(update={"prediction": header["prediction"]})
        loaded.model = HospitalModel.load(keys, part("model", arrays), rows)
        loaded.subgroups = rows.subgroup_count
        loaded.wander = Wander(*header["wander"])
        loaded.levels = WeeklyLevels(part("levels", arrays))
        loaded.time = header["time"]
        loaded.belief = Belief(**part("belief", arrays))
        loaded._typical = arrays["typical"]
        loaded.weight = header["weight"]
        return loaded

    def advance(self, batch: Sample, end: int) -> FilterStep:
        """Let the time up to `end` pass, and learn from a batch."""
        days = max(0, end - self.time) / DAY
        self.time = max(self.time, end)
        passage = self.model.passage(days, self.subgroups, self.wander)
        before = self.belief.after(passage)
        evidence, self.belief = before.learn(self.model.columns(batch), batch, self.weight)
        self._note_level(before, evidence, batch)
        return FilterStep(days, passage, before, evidence)

    def brought_to(self, time: int, belief: Belief, since: int) -> Belief:
        """Return what a belief about the time `since` says of a later time."""
        return belief.after(self.model.passage(max(0, time - since) / DAY, self.subgroups, self.wander))

    def add_subgroups(self, count: int) -> Floats:
        """Give more subgroups coefficients of their own, and return the prior variances of those."""
        self.subgroups += count
        variances = self.model.prior(self.subgroups, self.wander).covariance.diagonal()[len(self._typical) :]
        self.belief = self.belief.with_more(variances)
        self._typical = np.pad(self._typical, (0, len(variances)))
        return variances

    def measure_repeats(self, rows: Sample) -> None:
        """Work out anew, from the latest rows, what one of them is worth."""
        self.weight = _weight_of_a_row(rows, self.belief.mean @ self.model.columns(rows))

    @property
    def is_jump(self) -> Floats:
        """A 1 for each of the jump's coefficients, and a 0 for every other."""
        is_jump = np.zeros(len(self.belief.mean))
        is_jump[self.model.jumps(self.subgroups)] = 1
        return is_jump

    def drop_jump(self) -> None:
        """Go back to the baseline, although the outcomes may still be away from it.

        As much of the jump as could be wander is taken for that, so a needless alarm does not come straight
        back. The rest is forgotten, so a change that is real does.
        """
        mean = self.belief.mean.copy()
        furthest = _FURTHEST_WANDER * self.model.wander_spreads(self.subgroups, self.wander)
        for jump, wander in self.model.wanders(self.subgroups).items():
            mean[wander] = np.clip(mean[wander] + mean[jump], -furthest[wander], furthest[wander])
        forgetting = Passage(1 - self.is_jump, np.zeros(len(mean)))
        self.belief = Belief(mean, self.belief.covariance).after(forgetting)

    def keep_jump(self) -> None:
        """Make the jump part of the baseline, by adding it to the offsets."""
        moved = np.diag(1 - self.is_jump)
        moved[self.model.offsets(self.subgroups), self.model.jumps(self.subgroups)] = 1
        self.belief = Belief(moved @ self.belief.mean, moved @ self.belief.covariance @ moved.T)

    def _note_level(self, before: Belief, evidence: Evidence, rows: Sample) -> None:
        """Record the log odds that these rows imply for the baseline's typical patient."""
        information = float(evidence.variance.sum())
        if information > 0:
            seasons = self.model.seasons()
            typical = self._typical.copy()
            typical[seasons] = evidence.z[seasons] @ evidence.variance / information
            level = float(typical @ before.mean + evidence.residual.sum() / information)
            self.levels.add(int(rows.time[len(rows) // 2]), level, information)


def _weight_of_a_row(rows: Sample, log_odds: Floats) -> float:
    """Return 1 over the design effect. That is rounded down to a tenth, so that its noise costs no power."""
    clustering = Clustering(None)
    clustering.measure(rows, rows.family.mean(log_odds))
    return 10 / math.floor(10 * clustering.effect)
