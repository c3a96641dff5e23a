"""Sequences of outcomes redrawn as if nothing had changed, and the scores that they would have had."""

import numpy as np

from calwatch.charts.calibration.regression import solve
from calwatch.charts.cusum.wandering import WanderingSequences
from calwatch.charts.families.family import Singles
from calwatch.charts.families.normal import normal_draws
from calwatch.charts.sample import Floats, Sample
from calwatch.storage import Arrays, nest, part


class Bootstrap:
    """Many sequences of redrawn outcomes y*, each of which carries its own error in theta.

    That error is followed to first order, so that no sequence needs a fit of its own. As in Feng et al.
    (2024; section 4.2 of arXiv 2211.09781), it is e = inverse(sum of v z z') times the sum of z (y* - p),
    over the episodes before the batch. Here z is the design, p the mean and v the variance of an outcome.

    `fitted_terms` is the length of theta, or 0 if it is known. With a `wander` above 0, each sequence's log
    odds stray by that standard deviation. Given `saved`, it carries on from `save`.
    """

    def __init__(
        self,
        sequences: int,
        fitted_terms: int,
        seed: tuple[int, int],
        saved: Arrays | None,
        wander: float = 0,
    ) -> None:
        self._sequences = sequences
        self._bits = np.random.SFC64(seed)
        self._score: Singles = np.zeros((fitted_terms, sequences), np.float32)
        self._information: Floats = np.zeros((fitted_terms, fitted_terms))
        self._wander = None
        if wander:
            self._wander = WanderingSequences(wander, sequences, seed, part("wander", saved or {}) or None)
        if saved is not None:
            self._score = saved["score"]
            self._information = saved["information"]
            self._bits.state = {**self._bits.state, "state": {"state": saved["generator"]}}

    def draw_baseline(self, z: Floats, p: Floats, rows: Sample, precision: Floats | None) -> None:
        """Redraw the baseline's outcomes, which gives each sequence its first error in theta.

        A coefficient that has a prior, of this `precision`, gets a true value from it in each sequence.
        """
        self._score += self._redraw(z, p, rows)
        self._information += (z * rows.family.variance(p)) @ z.T
        if precision is not None:
            self._score += normal_draws(self._bits, np.diag(precision), self._sequences)
            self._information += np.diag(precision)

    def draw(self, weights: Floats, z: Floats, p: Floats, rows: Sample) -> Singles:
        """Redraw a batch. Returns the sum of c (y* - p - v z.e) for each row c of `weights` and sequence."""
        if not len(self._score):
            return self._redraw(weights, p, rows)
        # The same outcomes give the chart's scores and, through z, the next batch's error in theta.
        sums = self._redraw(np.vstack([weights, z]), p, rows)
        scores = sums[: len(weights)]
        weighted = z * rows.family.variance(p)
        carried = solve(self._information, weighted @ weights.T).T
        scores -= np.dot(carried.astype(np.float32), self._score)
        self._score += sums[len(weights) :]
        self._information += weighted @ z.T
        return scores

    def _redraw(self, weights: Floats, p: Floats, rows: Sample) -> Singles:
        """Return the sum of c (y* - p) over the rows, for each row c of `weights` and each sequence."""
        sums = rows.family.redraw(self._bits, weights, p, self._sequences)
        if self._wander:
            self._wander.add_to(sums, weights, p, rows)
        return sums

    def save(self) -> Arrays:
        generator = np.asarray(self._bits.state["state"]["state"])
        arrays: Arrays = {"score": self._score, "information": self._information, "generator": generator}
        return arrays | nest("wander", self._wander.save() if self._wander else {})
