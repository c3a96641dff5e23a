"""Ties as a period chart settles them. The order never depends on that of the facts, but does on the key."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import Facts
from calwatch.episodes.results.features import fullest_first
from calwatch.episodes.timeline import Indices, stable_order

if TYPE_CHECKING:
    from calwatch.episodes.continuous.sampling import AtRisk

AnyEpisodes = TypeVar("AnyEpisodes", bound=Episodes)


class TiesByPseudonym:
    """Leaves tied rows in the order of their patients' pseudonyms, in which the join makes them."""

    def among_scores(self, tied: Facts, subject: Indices) -> tuple[NDArray[Any], ...]:
        """Return the keys that choose among one subject's equal scores of one instant. The lowest stands.

        `subject` has the number of each score's subject.
        """
        fingerprints = tied.fingerprints()
        fullest = fullest_first(tied)
        if not fullest:
            return (fingerprints,)
        # Features must not move the chart. So the lowest fingerprint still decides what is charted, and they
        # choose only among the scores that would be charted alike.
        no_id = np.zeros(len(tied), np.uint64)
        without_ids = replace(tied, patient=subject.astype(np.uint64), encounter=no_id, event_id=no_id)
        _, alike = np.unique(without_ids.fingerprints(), return_inverse=True)
        lowest = np.full(len(tied), np.iinfo(np.uint64).max, np.uint64)
        np.minimum.at(lowest, alike, fingerprints)
        return lowest[alike], *fullest, fingerprints

    def in_time_order(self, rows: AnyEpisodes) -> AnyEpisodes:
        """Sort episodes, or last moments, by time. Those of one instant must be in the order of patients."""
        return rows.reordered(np.argsort(rows.time, kind="stable"))

    def among_pieces(self, pieces: "AtRisk", rows: Indices, end: int) -> tuple[Indices, Indices]:
        """Order some pieces of time at risk, which make up the batch that ends at `end`, by their scores.

        Returns their rows in that order. With them come the rows of those whose patient must not be named in
        a sampled moment, because the key would decide who it is.
        """
        rows = rows[np.argsort(pieces.place[rows], kind="stable")]
        return rows[stable_order(pieces.risk[rows])], rows[:0]
