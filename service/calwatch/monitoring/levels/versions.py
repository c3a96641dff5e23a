"""Which of a model's versions a verdict is about, so that one version's errors are not laid on another."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.events.times import LONG_AGO
from calwatch.monitoring.levels.treated import among_latest
from calwatch.results import Results
from calwatch.review.cohort import Cohort
from calwatch.review.groups import OTHER, Categories
from calwatch.review.intervals import Z95
from calwatch.review.tallies import Mask

MOST_LISTED = 20
"""At most this many versions are named in one place."""

# A version that fewer patients have had than this counts as none, since it could be an identifier.
_FEWEST_PATIENTS = 10
# A version is in use if it opened any of this many of the latest episodes.
_LATEST_EPISODES = 100
# Versions are judged apart from earlier ones once they have this many cases, observed or predicted.
_FEWEST_CASES = 20
# A version whose level was out by this factor stays in the verdict until a later one is surely unlike it.
_WRONG = 1.25


@dataclass(frozen=True)
class Versions:
    """The version that scored each of some results."""

    names: list[str]
    places: NDArray[np.intp]
    """Each row's place in `names`. It is 0 throughout if no row names a version."""
    opened: NDArray[np.int64]

    @classmethod
    def of(cls, rows: Results) -> Self:
        """Read the rows' versions. One that names none goes with the last that did, or else with the first.

        So neither an upgrade nor a column that goes blank looks like a new model.
        """
        # The service reads a version that is too rare to be stored as `OTHER`.
        categories = Categories.of(rows.version, lambda version: None if version in ("", OTHER) else version)
        patients = np.bincount(categories.places, rows.is_first, len(categories.values))
        is_named = (patients >= _FEWEST_PATIENTS) & np.array(
            [bool(value) for value in categories.values], bool
        )
        names = [str(categories.values[place]) for place in np.flatnonzero(is_named)]
        if len(names) < 2:
            return cls(names, np.zeros(len(rows), np.intp), rows.opened)
        places = np.where(is_named, is_named.cumsum() - 1, len(names))[categories.places]
        is_unnamed = places == len(names)
        if is_unnamed.any():
            named = np.flatnonzero(~is_unnamed)
            named = named[np.lexsort((places[named], rows.opened[named]))]
            previous = rows.opened[named].searchsorted(rows.opened[is_unnamed], "right") - 1
            places[is_unnamed] = places[named[previous.clip(0)]]
        return cls(names, places, rows.opened)

    def judged(self, stretch: Mask, cohort: Cohort) -> Mask:
        """Mark all the rows of the versions by which the model is judged at the end of a stretch.

        They are those in use. Earlier ones are added, newest first, for as long as there are too few cases to
        tell them apart. So a new version is not taken for a fix on no evidence, and a model that is retrained
        every day can still be found wrong.
        """
        count = len(self.names)
        if count < 2:
            return np.ones(len(self.places), np.bool_)
        cohort = cohort.among(stretch)
        observed = np.bincount(self.places[cohort.row], cohort.outcome, count)
        predicted = np.bincount(self.places[cohort.row], cohort.predicted, count)
        is_judged = np.zeros(count, np.bool_)
        is_judged[self.places[stretch][among_latest(self.opened[stretch], _LATEST_EPISODES)]] = True
        for earlier in reversed(self.among(stretch)):
            if is_judged[earlier]:
                continue
            later = (observed[is_judged].sum(), predicted[is_judged].sum())
            if _stands_alone(*later, earlier_ratio=observed[earlier] / max(predicted[earlier], 1e-9)):
                break
            is_judged[earlier] = True
        return is_judged[self.places]

    def among(self, rows: Mask) -> list[int]:
        """Return the places of the versions that scored some rows, with the one that was last used last."""
        last_used = np.full(max(len(self.names), 1), LONG_AGO)
        np.maximum.at(last_used, self.places[rows], self.opened[rows])
        in_order: list[int] = np.argsort(last_used, kind="stable").tolist()
        return [place for place in in_order if last_used[place] > LONG_AGO]

    def names_among(self, rows: Mask) -> list[str]:
        """Name the versions that scored some rows, or none if the model has had only one."""
        if len(self.names) < 2:
            return []
        return [self.names[place] for place in self.among(rows)[-MOST_LISTED:]]


def _stands_alone(observed: float, predicted: float, earlier_ratio: float) -> bool:
    """Say whether versions with these outcomes can be judged without an earlier one that had this level.

    >>> _stands_alone(8, 9, 1.0), [_stands_alone(25, 25, ratio) for ratio in (1.0, 1.3, 2.0)]
    (False, [True, False, True])
    """
    if max(observed, predicted) < _FEWEST_CASES:
        return False
    if 1 / _WRONG < earlier_ratio < _WRONG:
        return True
    if_unchanged = earlier_ratio * predicted
    return bool((observed - if_unchanged) ** 2 > Z95**2 * if_unchanged)
