"""What the charts need to know about the distribution of outcomes.

Every chart rests on a generalised linear model: a row has a linear predictor, theta . z, and that gives the
mean of its outcome. There are two families of such models, and a sample's `family` says which it follows.

| | `Bernoulli` | `Poisson` |
| --- | --- | --- |
| Follow-up | fixed | continuous |
| A row is | an episode | a moment that stands for some time at risk |
| The linear predictor is | the log odds | the log hazard |
| The mean is | a risk, p | an expected count, mu |
| The variance is | p (1 - p) | mu |

The rest of `calwatch.charts` is written once, in the paper's words for the first column.
"""

from collections.abc import Callable
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]


class Family(Protocol):
    """The distribution of the outcomes of some rows. Arrays have one value, or one column, for each row."""

    @property
    def term_precision(self) -> float:
        """The precision of a normal prior on each standardised term but the intercept, or 0 for no prior."""

    @property
    def refit_growth(self) -> float:
        """The factor by which a long sample must grow before it is fitted in full again."""

    def __getitem__(self, rows: slice) -> Self:
        """Return the family of some of the rows."""

    # The likelihood.

    def link(self, risk: Floats) -> Floats:
        """Return the linear predictor that gives this risk over one outcome window."""

    def mean(self, linear: Floats) -> Floats:
        """Return the expected outcomes at these linear predictors."""

    def variance(self, mean: Floats) -> Floats:
        """Return the variance of outcomes that have this mean."""

    def log_partition(self, linear: Floats) -> Floats:
        """Return b, where an outcome y has the log likelihood y * linear - b, apart from a constant."""

    def cumulant(self, growth: Floats, mean: Floats) -> Floats:
        """Return log E[exp(c y)] for outcomes y that have this mean, where `growth` is exp(c) - 1."""

    # The fit.

    def informative(self, z: Floats, y: Floats) -> tuple[Floats, Floats, Self]:
        """Return the design, the outcomes and the family, without rows that add nothing to the likelihood."""

    def firth_adjustment(self, leverage: Floats, mean: Floats) -> Floats:
        """Return what the penalty of Firth (1993) adds to each residual."""

    def safe_step(
        self, theta: Floats, step: Floats, z: Floats, log_likelihood: Callable[[Floats], float]
    ) -> Floats:
        """Shorten a Newton step from `theta` as far as is needed for the fit not to diverge."""

    def step_length(self, step: Floats, information: Floats, y: Floats) -> float:
        """Measure how far a Newton step moves the fit, in units of the linear predictor."""

    # The limits.

    def hedged(self, linear: Floats, uncertainty: Floats) -> Floats:
        """Return the linear predictor of the mean, averaged over a normal error with this variance.

        A fit to few outcomes is too sure of itself, and outcomes redrawn from it would vary too little.
        """

    def most_variable(self, linear: Floats, tolerance: float) -> Floats:
        """Return the linear predictors within `tolerance` of these at which the outcomes vary most."""

    def design_effect(self, clustered: float, y: Floats, mean: Floats) -> float:
        """Return the variance of the summed residuals, over what it would be if rows were independent.

        `clustered` is the sum, over patients, of the square of each patient's summed residuals.
        """

    def redraw(self, bits: np.random.BitGenerator, weights: Floats, mean: Floats, sequences: int) -> Singles:
        """Draw new outcomes y* with this mean, and return the sums of c (y* - mean).

        The result has a row for each row c of `weights`, and a column for each of the bootstrap's sequences.
        """
