"""Completes results that were made before all their scores were in.

An episode is charted once its treatments and its outcome are known. If the predictions feed is behind the
others, later scores in its window may still come, and so its highest score, its alerts, its
challengers' scores and whether it switched arms must wait.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import mix
from calwatch.episodes.fates import Fate
from calwatch.episodes.results.features import feature_hashes
from calwatch.episodes.timeline import Indices
from calwatch.events.times import SECOND
from calwatch.results import Results
from calwatch.results.blocks import rounded

_FROM_SCORES = ("highest_risk", "threshold", "alerts", "to_alert", "switched_arm")
# With the fate, the version and the groups, these tell apart the rows that any figure could.
_DESCRIBING = ("first_risk", "to_treatment", "to_late_treatment", "to_onset", "to_end")


def completed(waiting: Results, rejoined: Results, through: int, keys: Sequence[str]) -> Results:
    """Make final the `waiting` rows that opened by a time, given those episodes as they are joined now.

    A row has no id, so it takes its alerts from a rejoined one that is like it in all else. It keeps the rest
    as it was counted. One that a late event has changed since has no such match, and stays as it is. `keys`
    are the covariates that the rows keep.
    """
    rejoined = rounded(rejoined)
    rows, matches = _matches(waiting, rejoined, keys)
    is_final = waiting.opened + SECOND - 1 <= through
    is_final[rows] = True
    columns = {name: getattr(waiting, name).copy() for name in _FROM_SCORES}
    for name, column in columns.items():
        column[rows] = getattr(rejoined, name)[matches]
    challengers = dict(waiting.challengers)
    for code, scores in rejoined.challengers.items():
        challengers[code] = waiting.challenger(code).copy()
        challengers[code][rows] = scores[matches]
    return replace(waiting, is_final=is_final, challengers=challengers, **columns)


def _matches(waiting: Results, rejoined: Results, keys: Sequence[str]) -> tuple[Indices, Indices]:
    """Pair rows that are alike. Returns the pairs' places in both tables.

    Those that agree in their features and producers too are paired first. The rest are paired without, since
    a copy that says more, or a change to `features`, must not keep a row from being completed.
    """
    left = _likeness(waiting, keys)
    right = _likeness(rejoined, keys)
    rows, matches = _pairs(mix(left, _details(waiting)), mix(right, _details(rejoined)))
    other_rows = np.delete(np.arange(len(left)), rows)
    other_matches = np.delete(np.arange(len(right)), matches)
    more_rows, more_matches = _pairs(left[other_rows], right[other_matches])
    return np.append(rows, other_rows[more_rows]), np.append(matches, other_matches[more_matches])


def _details(rows: Results) -> NDArray[np.uint64]:
    """Hash the features, the producer and the arm of each row. It holds only within one process."""
    return mix(feature_hashes(rows.features), rows.covariate("producer").map(hash, np.int64), rows.arm)


def _likeness(rows: Results, keys: Sequence[str]) -> NDArray[np.uint64]:
    """Hash what later scores cannot change of each row. It holds only within one process."""
    # The monitor may have counted as incomplete what the join calls monitored.
    fate = np.where(rows.fate == Fate.incomplete, np.uint8(Fate.monitored), rows.fate)
    numbers = (np.nan_to_num(getattr(rows, name), nan=-1).view(np.uint64) for name in _DESCRIBING)
    categories = (column.map(hash, np.int64) for column in (rows.version, *map(rows.covariate, keys)))
    return mix(rows.opened, fate, rows.is_first, *numbers, *categories)


def _pairs(left: NDArray[np.uint64], right: NDArray[np.uint64]) -> tuple[Indices, Indices]:
    """Pair equal numbers of two arrays, each at most once. Returns the pairs' places in both."""
    left_order = np.argsort(left, kind="stable")
    right_order = np.argsort(right, kind="stable")
    left = left[left_order]
    right = right[right_order]
    among_equals = np.arange(len(left)) - left.searchsorted(left)
    places = right.searchsorted(left) + among_equals
    is_paired = places < right.searchsorted(left, "right")
    return left_order[is_paired], right_order[places[is_paired]]
