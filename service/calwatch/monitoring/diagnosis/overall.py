"""Whether the outcomes changed among all patients together, and from which day that fits best."""

import numpy as np
from scipy.special import logsumexp

from calwatch.charts.sample import Floats
from calwatch.monitoring.diagnosis.casebook import SCORE_GRID, Casebook, exact
from calwatch.monitoring.diagnosis.contrasts import Counted, rate_z
from calwatch.monitoring.diagnosis.expecting import Expectation
from calwatch.review.groups import Grouping
from calwatch.review.tallies import Mask

_YEAR = 365
# A chart picks the day that makes a change look largest, so its day must show more than one that was given.
_CHANGED_Z = 2.6
_CHANGED_Z_AT_AN_ALARM = 3.4
# A smaller change of the log level or of the slope is an ordinary hospital's wander, however sure it is.
_LEAST_CHANGE = 0.15
_FEWEST_CASES = 20
# A change is everywhere only if it still shows, at this z, without any one group.
_STILL_Z = 1.3
# That is not asked of a group that leaves less than this share of the expected cases.
_FEWEST_OTHERS = 0.1
_LEANING_Z = 2.0
_WITH_THE_CHANGE = 0.9


class OverallChange:
    """Everybody's outcomes since a day, against the model's usual calibration."""

    def __init__(self, book: Casebook, usual: Expectation, since_day: int, *, is_alarm: bool) -> None:
        self._book = book
        self.since_day = since_day
        self.is_alarm = is_alarm
        score = SCORE_GRID[book.score]
        residual = book.cases - usual.mean
        terms = [usual.variance * score, usual.variance * score**2, residual * score]
        self._terms = np.array([book.cases, usual.mean, usual.variance, *map(exact, terms)])
        from_day = np.array([book.by_day(term) for term in self._terms])[:, ::-1].cumsum(axis=1)[:, ::-1]
        (level_z, slope_z), sizes = _changes(from_day, from_day[:, :1] - from_day)
        self.gains: Floats = level_z**2 / 2 + (slope_z**2 / 2 - 1).clip(0)
        """For each day, the log likelihood that is gained by a change for everyone from then on."""
        latest = self.gains[max(min(since_day, book.days - _YEAR), 1) :]
        self.gain = float(logsumexp(latest) - np.log(len(latest)))
        """That gain where the day is not known, and may be any of the last year or since the supposed one."""
        self.best_day = book.days - len(latest) + int(latest.round(6).argmax())
        """The one of those days that gains most."""
        self._z = np.array([level_z[since_day], slope_z[since_day]]) * (
            abs(sizes[:, since_day]) >= _LEAST_CHANGE
        )
        self.has_changed = bool(abs(self._z).max() >= (_CHANGED_Z_AT_AN_ALARM if is_alarm else _CHANGED_Z))
        """Whether the level or the slope has changed."""
        self._cases = float(from_day[:2, since_day].max())

    @property
    def upward(self) -> float:
        """The share of the luck to spend on too many cases. Most goes the way that everybody's went."""
        if abs(self._z[0]) < _LEANING_Z:
            return 0.5
        return _WITH_THE_CHANGE if self._z[0] > 0 else 1 - _WITH_THE_CHANGE

    def is_everywhere(self, groupings: list[Grouping], is_left: Mask) -> bool:
        """Say whether the change shows among the episodes that are left, whichever group is set aside too."""
        if not self.has_changed or self._cases < _FEWEST_CASES:
            return False
        which = int(np.abs(self._z).argmax())
        is_after = self._book.day >= self.since_day
        terms = self._terms * is_left

        def z_of(after: Floats, before: Floats) -> Floats:
            z: Floats = _changes(after, before)[0][which] * np.sign(self._z[which])
            return z

        after = terms @ is_after
        of_all = z_of(after, terms.sum(axis=1) - after)
        if of_all < _CHANGED_Z:
            return False
        for grouping in groupings:
            size = 2 * (len(grouping.names) + 1)
            sums = np.array([np.bincount(2 * grouping.places + is_after, term, size) for term in terms])
            by_group = sums.astype(np.float64).reshape(len(terms), -1, 2)
            others = (by_group.sum(axis=1, keepdims=True) - by_group)[:, :-1]
            # Without a group that has nearly everyone, too few are left to show anything.
            is_fair = (others[1] >= _FEWEST_OTHERS * by_group[1].sum(axis=0)).all(axis=1)
            is_needed = z_of(others[..., 1], others[..., 0]) < _STILL_Z
            fits_better = z_of(by_group[:, :-1, 1], by_group[:, :-1, 0]) > of_all
            if (is_fair & (is_needed | fits_better)).any():
                return False
        return True


def _changes(after: Floats, before: Floats) -> tuple[Floats, Floats]:
    """Test for a change of level and one of slope, by the sums on either side. Returns each z and size."""
    steadiness = (after[2] + before[2] + 1) / (after[1] + before[1] + 1)
    level_z = rate_z(Counted(*after[:2]), Counted(*before[:2])) / np.sqrt(steadiness)

    def slope(sums: Floats) -> tuple[Floats, Floats]:
        """Return the score test's estimate of the slope's error, net of the level, and its information."""
        cases, expected, variance, first, second, moment = sums
        centre = first / (variance + 1e-9)
        information = (second - centre * first).clip(0) * np.maximum((cases + 1) / (expected + 1), 1) + 1
        return (moment - centre * (cases - expected)) / information, information

    error, information = slope(after)
    error_before, information_before = slope(before)
    slope_z = (error - error_before) / np.sqrt(1 / information + 1 / information_before)
    ratio = (after[0] + 0.5) / (after[1] + 0.5) * (before[1] + 0.5) / (before[0] + 0.5)
    return np.array([level_z, slope_z]), np.array([np.log(ratio) / steadiness, error - error_before])
