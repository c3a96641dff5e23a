"""Normal draws for the bootstrap's sequences."""

import numpy as np

from calwatch.charts.families.family import Floats, Singles


def normal_draws(bits: np.random.BitGenerator, covariance: Floats, sequences: int) -> Singles:
    """Draw a normal vector about 0 with this covariance for each sequence. Each is a column of the result."""
    sizes, axes = np.linalg.eigh(covariance)
    standard = np.random.Generator(bits).standard_normal((len(sizes), sequences))
    # The symmetric root, unlike the axes themselves, does not turn on how they were rounded.
    root = (axes * np.sqrt(sizes.clip(0))) @ axes.T
    draws: Singles = (root @ standard).astype(np.float32)
    return draws
