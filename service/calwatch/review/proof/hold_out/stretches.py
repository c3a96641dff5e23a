"""The stretches of time in which both arms were being drawn at one share, found from the arms alone.

Before a trial and after it every score is shown, and in a silent phase every score is hidden. Comparing such
patients with those of another time would put the seasons down to the alerts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from calwatch.charts.sample import Floats
from calwatch.review.tallies import Mask, Places, totals

Times = NDArray[np.int64]

# A run of patients that lacks one arm is a pause if chance would make it less often than this.
_RARE_RUN = 1e-8
# The share has changed where that raises the log likelihood by this much.
_PLAIN_CHANGE = 15
# Fewer patients than this in one arm may be no more than a test of the scoring service.
_FEWEST_IN_AN_ARM = 5


@dataclass(frozen=True)
class Drawing:
    """A stretch in which both arms were drawn."""

    first: int
    """When its first patient was first scored."""
    last: int
    patients: int
    hidden: int

    @property
    def share(self) -> float:
        return self.hidden / self.patients


def longest_run(share: float) -> float:
    """Return how many patients in a row can miss, by chance, an arm that has this share.

    >>> round(longest_run(0.1))
    175
    """
    return float(np.log(_RARE_RUN) / np.log1p(-share))


def find_drawings(
    opened: Times, is_shown: Mask, is_hidden: Mask, changes: Sequence[int] = ()
) -> list[Drawing]:
    """Find the stretches, oldest first, from each patient's first episode.

    `changes` are any times after which the share is known to have been another.
    """
    # Patients of one instant have no order, so they stay together.
    times, instant = np.unique(opened, return_inverse=True)
    everybody, shown, hidden = (totals(instant, mask, len(times)) for mask in (None, is_shown, is_hidden))
    edges = sorted({0, len(times), *times.searchsorted(changes, "right").tolist()})
    pending = list(pairwise(edges))
    found = []
    while pending:
        start, end = pending.pop()
        part = slice(start, end)
        if min(shown[part].sum(), hidden[part].sum()) < _FEWEST_IN_AN_ARM:
            continue
        known = shown[part] + hidden[part]
        cuts = _change_of_share(hidden[part], known) or _pauses(shown[part], hidden[part], everybody[part])
        if cuts:
            pending += pairwise([start, *(start + cut for cut in cuts), end])
        else:
            first, last = times[[start, end - 1]].tolist()
            found.append(Drawing(first, last, int(known.sum()), int(hidden[part].sum())))
    return sorted(found, key=lambda drawing: drawing.first)


def places_among(drawings: Sequence[Drawing], opened: Times) -> Places:
    """Return the number of the stretch that holds each opening, or -1."""
    places = np.array([drawing.first for drawing in drawings], np.int64).searchsorted(opened, "right") - 1
    lasts = np.array([*(drawing.last for drawing in drawings), 0], np.int64)
    return np.where(opened <= lasts[places], places, -1)


def _change_of_share(hidden: Floats, known: Floats) -> list[int]:
    """Find the instant, if any, at which the share hidden most plainly changes (Scott and Knott, 1974)."""
    hidden_by = hidden.cumsum()
    known_by = known.cumsum()
    fit = _log_likelihood(hidden_by, known_by)
    fit += _log_likelihood(hidden_by[-1] - hidden_by, known_by[-1] - known_by)
    return [int(fit.argmax()) + 1] if fit.max() - fit[-1] >= _PLAIN_CHANGE else []


def _pauses(shown: Floats, hidden: Floats, everybody: Floats) -> list[int]:
    """Find the edges of each run in which one arm is missing for longer than chance explains."""
    is_paused = np.zeros(len(everybody), np.bool_)
    for arm in (shown, hidden):
        run = (arm > 0).cumsum()
        is_long = totals(run, everybody * (arm == 0)) > longest_run(arm.sum() / everybody.sum())
        is_paused |= is_long[run] & (arm == 0)
    edges: list[int] = (np.flatnonzero(np.diff(is_paused)) + 1).tolist()
    return edges


def _log_likelihood(hidden: Floats, known: Floats) -> Floats:
    fit: Floats = xlogy(hidden, hidden) + xlogy(known - hidden, known - hidden) - xlogy(known, known)
    return fit
