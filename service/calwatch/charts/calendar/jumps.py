"""Describes a jump that has passed the limit, and gives the filter room to follow it.

The baseline stays as it was beneath the jump. The jump's size is left open, to be learned from the outcomes
that come afterwards, since those that showed it were picked for being extreme.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.calendar.belief import Belief, Evidence, Passage
from calwatch.charts.calendar.filter import HospitalFilter
from calwatch.charts.calendar.latest_rows import LatestRows
from calwatch.charts.calendar.suspects import Suspects
from calwatch.charts.life import NewNormal
from calwatch.charts.sample import Floats, Sample
from calwatch.events.times import DAY

Pattern = Callable[[Sample, Evidence], Floats]
"""Gives the log odds that one unit of a jump adds to each of some rows."""

# In dating a change, the prior standard deviations of the log odds before it and after it.
_SPREAD_BEFORE = 0.15
_SPREAD_AFTER = 0.7
# The prior standard deviation of a jump along its own axis: for a first estimate, and from then on.
_FIRST_SPREAD = 1.5
_LATER_SPREAD = 0.5
# A large jump's is at least this share of its size.
_SHARE_IN_DOUBT = 0.4
# The same along every other feature, since a real change seldom keeps to one.
_SIDEWAYS_SPREAD = 0.25
# The filter goes on from this share of the first estimate, which overstates.
_SHRINKAGE = 0.8


class Jump(NamedTuple):
    """A jump, as the rows since its start show it."""

    start: int
    before: Belief
    """The belief about the present, had nothing been seen since the start."""
    fitted: Belief
    """The belief given those rows and a jump of any size."""
    onward: Belief
    """The belief to go on from."""
    probe: Floats
    """What turns the coefficients into the size of all the jumps so far, along this one's axis."""
    level: float
    """How far it moved the log odds of the patients whom it concerns, on average."""


def date_jump(
    hospital: HospitalFilter, suspects: Suspects, suspect: int, latest: LatestRows, pattern: Pattern
) -> int:
    """Estimate when a jump began, to the day, by looking back twice as far as the likeliest suspect."""
    start = int(suspects.start[suspect])
    if start < latest.rows.time[0]:
        return start
    earlier = suspects.latest_before(start - (hospital.time - start) - 7 * DAY)
    rows = latest.since(int(suspects.start[earlier]))
    z = hospital.model.columns(rows)
    evidence = suspects.belief_before(earlier).evidence(z, rows, weight=hospital.weight)
    along = pattern(rows, evidence)
    return _median_start(rows.time, along * evidence.residual, along * along * evidence.variance)


def fit_jump(
    hospital: HospitalFilter,
    suspects: Suspects,
    start: int,
    rows: Sample,
    pattern: Pattern,
    is_on_axis: NDArray[np.bool_],
) -> Jump:
    """Fit a jump to the `rows` since its start. `is_on_axis` says which features make up its axis."""
    before = _belief_without(hospital, suspects, start)
    places = hospital.model.jumps(hospital.subgroups)
    widened = partial(_widened, hospital, before)

    z = hospital.model.columns(rows)
    free = widened(np.where(is_on_axis, _FIRST_SPREAD, _SIDEWAYS_SPREAD))
    evidence, fitted = free.learn(z, rows, hospital.weight)
    step = (fitted.mean - before.mean) * hospital.is_jump
    least_spreads = np.where(is_on_axis, _LATER_SPREAD, _SIDEWAYS_SPREAD)
    doubt = widened(np.maximum(least_spreads, _SHARE_IN_DOUBT * np.abs(step[places]))).covariance
    onward = Belief(before.mean + _SHRINKAGE * step, doubt)

    along = pattern(rows, evidence)
    probe = hospital.is_jump * _mean(z, along * evidence.variance, along)
    concerned = evidence.variance * (along != 0)
    level = float(step @ _mean(z, concerned, np.ones(len(rows))))
    return Jump(start, before, fitted, onward, probe, level)


def fit_new_normal(
    hospital: HospitalFilter,
    suspects: Suspects,
    normal: NewNormal,
    latest: LatestRows,
    is_on_axis: NDArray[np.bool_],
) -> Belief:
    """Return the belief to go on from, after a move whose level may be known beforehand.

    The outcomes then hardly move that level, so whatever else has happened to them can still be found.
    """
    before = _belief_without(hospital, suspects, normal.start)
    belief = _widened(hospital, before, np.where(is_on_axis, _FIRST_SPREAD, _SIDEWAYS_SPREAD))
    earliest = int(suspects.start.min())
    rows = latest.since(max(normal.start, earliest))
    z = hospital.model.columns(rows)
    # Where no suspect is old enough, the filter has already taken up some of the move.
    if earliest < normal.start + DAY:
        information = before.evidence(z, rows).variance
        average = hospital.is_jump * _mean(z, information, np.ones(len(rows)))
        # Any earlier jump is part of the same coefficients, and must become no surer for this.
        precision = np.array([1 / (normal.doubt**2 + average @ before.covariance @ average)])
        belief = belief.given(Evidence(average[:, None], precision * normal.level, precision))
    return belief.learn(z, rows, hospital.weight)[1]


def _belief_without(hospital: HospitalFilter, suspects: Suspects, start: int) -> Belief:
    """Return the belief about the present, had nothing been seen since a time."""
    suspect = suspects.latest_before(start)
    return hospital.brought_to(hospital.time, suspects.belief_before(suspect), int(suspects.start[suspect]))


def _widened(hospital: HospitalFilter, belief: Belief, spreads: Floats) -> Belief:
    """Allow for a jump with these standard deviations, one for each feature."""
    variances = np.zeros(len(belief.mean))
    variances[hospital.model.jumps(hospital.subgroups)] = spreads**2
    return belief.after(Passage(np.ones(len(variances)), variances))


def _mean(z: Floats, weights: Floats, unit: Floats) -> Floats:
    """Return the weighted mean of each row of `z`, as a multiple of that of `unit`."""
    mean: Floats = z @ weights / max(float(unit @ weights), 1e-12)
    return mean


def _median_start(time: NDArray[np.int64], score: Floats, information: Floats) -> int:
    """Weigh each day's first row as the start by its Bayes factor, and return the posterior median's time.

    Rows of one day stay together, since onsets that have only a date all come after their time at risk.
    """
    firsts = np.flatnonzero(np.diff(-(-time // DAY), prepend=-np.inf))
    score_before = (score.cumsum() - score)[firsts]
    information_before = (information.cumsum() - information)[firsts]
    before = _log_factor(score_before, information_before, _SPREAD_BEFORE)
    after = _log_factor(score.sum() - score_before, information.sum() - information_before, _SPREAD_AFTER)
    mass = np.exp(before + after - (before + after).max()).cumsum()
    return int(time[firsts[mass.searchsorted(mass[-1] / 2)]])


def _log_factor(score: Floats, information: Floats, spread: float) -> Floats:
    """Return the log Bayes factor, up to a constant, of a shift with a normal prior of this spread."""
    precision = information + 1 / spread**2
    log_factor: Floats = (score**2 / precision - np.log(precision)) / 2
    return log_factor
