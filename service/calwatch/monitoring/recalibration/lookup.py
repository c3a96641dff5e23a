"""A correction as a table, for a system that can look a number up but cannot take a logarithm."""

import numpy as np

from calwatch.config.trials.corrections import Correction
from calwatch.events.risks import LOWEST_RISK
from calwatch.review.proof.corrections import corrected_risks

# The table counts in this part of 1, so that its edges are exact.
_UNITS = 1_000_000
# From each of these risks on, the rows are so far apart. Each is a hundredth of its risk wide at most, and
# near 1, where the log odds change fastest, they narrow again.
_STEPS = {LOWEST_RISK: 1e-6, 0.001: 1e-5, 0.01: 1e-4, 0.1: 1e-3, 0.9: 1e-4, 0.999: 1e-5}


def lookup_table(correction: Correction) -> str:
    """Write CSV in which each risk from 0 to 1 has one row, with `risk_from` <= risk < `risk_below`.

    A row has the correction of its `risk_from`, so a risk of three significant digits is corrected exactly.

    >>> lookup_table(Correction(intercept=0.7)).splitlines()[:2]
    ['risk_from,risk_below,corrected_risk', '0.000000,0.000100,0.0002013549']
    """
    starts = [round(risk * _UNITS) for risk in _STEPS]
    steps = [round(step * _UNITS) for step in _STEPS.values()]
    # The last row begins at 1 and ends above it.
    ends = [*starts[1:], _UNITS + 2 * steps[-1]]
    edges = np.concatenate([[0], *map(np.arange, starts, ends, steps)]) / _UNITS
    rows = zip(edges[:-1], edges[1:], corrected_risks(correction, edges[:-1]), strict=True)
    # Some systems cannot load an exponent.
    lines = [f"{start:.6f},{end:.6f},{corrected:.10f}\n" for start, end, corrected in rows]
    return "risk_from,risk_below,corrected_risk\n" + "".join(lines)
