"""Notices a scoring service that sends one `event_id` with the scores of several models or versions.

Unless the configuration tells those apart, one score passes for the correction of another, and replaces it.
"""

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import UNNAMED, Facts, among, mix
from calwatch.episodes.results.descriptions import NO_VERSION, version_numbers

# Fewer than so many, or than this share of all the scores, are likely to be true corrections.
_FEWEST = 10
_LEAST_SHARE = 0.05


class Takeovers:
    """Counts the scores that have given way to one of another model or version, for the same instant."""

    def __init__(self) -> None:
        # Threads can append to a list, where they could not add to a number.
        self._counts: list[int] = []

    def note(self, facts: Facts, stands: NDArray[np.bool_]) -> None:
        """Take in some predictions that have ids, with a mask of those which stand."""
        replaced = facts[~stands & (facts.code != UNNAMED) & ~facts.retracted]
        if not len(replaced):
            return
        successors = facts[stands & ~facts.retracted & among(facts.event_id, replaced.event_id)]
        has_successor = among(
            mix(replaced.event_id, replaced.time), mix(successors.event_id, successors.time)
        )
        is_of_its_model = among(
            mix(replaced.event_id, replaced.code), mix(successors.event_id, successors.code)
        )
        old = version_numbers(replaced.description).astype(np.int64)
        new = version_numbers(successors.description).astype(np.int64)
        # A copy may lack the version, which does not make it another's.
        is_of_its_version = (
            (old == NO_VERSION)
            | among(replaced.event_id, successors.event_id[new == NO_VERSION])
            | among(mix(replaced.event_id, old), mix(successors.event_id, new))
        )
        self._counts.append(int(np.count_nonzero(has_successor & ~(is_of_its_model & is_of_its_version))))

    def if_many(self, scores: int) -> int:
        """Return the count if it is too large a part of so many scores to be corrections, and else 0."""
        count = sum(self._counts)
        return count if count >= max(_FEWEST, _LEAST_SHARE * scores) else 0
