"""Ties as a calendar chart settles them: by a hash of what the rows hold, in which no pseudonym has a part.

A hash shuffles the rows of an instant. Sorting by the content itself would put all the outcomes of a day
together, which a batch that ends part way through that day would take for a change.
"""

import zlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.covariates import unpack_covariates
from calwatch.episodes.facts import Facts, mix
from calwatch.episodes.results.descriptions import without_producer
from calwatch.episodes.results.features import fullest_first
from calwatch.episodes.ties.by_pseudonym import AnyEpisodes
from calwatch.episodes.timeline import Indices, has_equal_neighbour, order_by, stable_order
from calwatch.events.coded import Coded

if TYPE_CHECKING:
    from calwatch.episodes.continuous.sampling import AtRisk

Hashes = NDArray[np.uint64]


class TiesByContent:
    """Does what `TiesByPseudonym` does, with the same result under any key.

    `keys` are the covariates that the monitor reads. Those that only others read must not move its rows.
    """

    def __init__(self, keys: Sequence[str]) -> None:
        self._keys = keys

    def among_scores(self, tied: Facts, subject: Indices) -> tuple[NDArray[Any], ...]:
        # Scores that are left to their fingerprints differ in nothing but their ids.
        descriptions = without_producer(tied.description).map(_hash_of_text, np.uint64)
        covariates = self._of_covariates(tied.covariates)
        return tied.is_label, covariates, descriptions, *fullest_first(tied), tied.fingerprints()

    def in_time_order(self, rows: AnyEpisodes) -> AnyEpisodes:
        def shuffled(tied: Indices) -> tuple[Hashes]:
            hashes = self._hashes([column[tied] for column in rows.content()], rows.covariates[tied])
            # Rows that are wholly alike are numbered, so that they too are spread among the others.
            order = np.argsort(hashes)
            number = np.empty(len(tied), np.intp)
            number[order] = np.arange(len(tied)) - hashes[order].searchsorted(hashes[order])
            return (mix(hashes, number),)

        return rows.reordered(order_by(rows.time, shuffled))

    def among_pieces(self, pieces: "AtRisk", rows: Indices, end: int) -> tuple[Indices, Indices]:
        rows = rows[stable_order(pieces.risk[rows])]
        places = np.flatnonzero(has_equal_neighbour(pieces.risk[rows]))
        tied = rows[places]
        columns = (pieces.opened, pieces.scored, pieces.is_label, pieces.risk, pieces.recent, pieces.earlier)
        # The start of a piece follows from its score. Where it finishes beyond the batch may not be known.
        content = [*(column[tied] for column in columns), pieces.finish[tied].clip(max=end)]
        hashes = self._hashes(content, pieces.covariates[tied])
        order = stable_order(hashes)
        order = order[stable_order(pieces.risk[tied[order]])]
        rows[places] = tied[order]
        return rows, tied[order][has_equal_neighbour(hashes[order])]

    def _hashes(self, columns: Sequence[NDArray[Any]], covariates: NDArray[np.object_]) -> Hashes:
        """Hash each row. Covariates are slow to read, so they go in only where all else is equal."""
        hashes = mix(*(column.view(f"u{column.itemsize}") for column in columns))
        if self._keys:
            order = np.argsort(hashes)
            alike = order[has_equal_neighbour(hashes[order])]
            hashes[alike] = mix(hashes[alike], self._of_covariates(covariates[alike]))
        return hashes

    def _of_covariates(self, packed: NDArray[np.object_]) -> Hashes:
        def hash_of_values(text: str) -> int:
            # A snapshot holds a list here. It stands for the scores of its instant, whatever their order.
            values = {} if text.startswith("[") else unpack_covariates(text)
            return _hash_of_text(ascii([values.get(key) for key in self._keys]))

        if not self._keys:
            return np.zeros(len(packed), np.uint64)
        return Coded.of(packed.tolist()).map(hash_of_values, np.uint64)


def _hash_of_text(text: str) -> int:
    return zlib.crc32(text.encode())
