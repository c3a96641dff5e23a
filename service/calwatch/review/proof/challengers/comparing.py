"""Each challenger's verdict in every row of a review, allowing for how many verdicts are read."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import Any

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.events.proof.challengers import ChallengerRow
from calwatch.review.population import Population
from calwatch.review.proof.challengers.contest import Contest, Standings
from calwatch.review.proof.sequences import ALPHA
from calwatch.review.tallies import Tally

# A gain of fewer standard errors than this says too little of its own size to forecast from.
_LEAST_LEAN = 2

Batch = tuple[Tally, list[dict[str, Any]]]
"""Some sets of episodes, and the fields of the `ReviewRow` of each."""


def compare_challengers(
    population: Population, batches: Sequence[Batch], zone: tzinfo, min_cell: int
) -> None:
    """Add `challengers` to all the rows of one review. The very first must be that of all its episodes.

    The challengers share one chance of error in that row, and another in all the other rows together. Half
    of each is on the side of `better`.
    """
    challengers = population.monitor.challengers
    for challenger in challengers:
        alpha = ALPHA / len(challengers)
        contest = Contest(challenger, population, zone, min_cell)
        found = [contest.standings(tally, alpha) for tally, _ in batches]
        everybody = found[0].fields[0]["episodes"]
        # It takes a pass over the episodes for each set, so only the row of them all has it.
        found[0].fields[0]["auc_gain"] = contest.auc_gain(batches[0][0], found[0])
        parts = sum(
            not fields["withheld"] and fields["episodes"] < everybody
            for standings in found
            for fields in standings.fields
        )
        for (_, rows), standings in zip(batches, found, strict=True):
            # A period or version that holds every compared episode is no further comparison.
            is_part = np.array([fields["episodes"] < everybody for fields in standings.fields])
            judged = _judged(standings, np.where(is_part, alpha / max(parts, 1), alpha))
            for row, challenger_row in zip(rows, judged, strict=True):
                row.setdefault("challengers", []).append(challenger_row)


def _judged(standings: Standings, alpha: Floats) -> list[ChallengerRow]:
    """Give each set its verdict, at its own chance of error."""
    gain = standings.gain
    low, high = gain.ends(alpha)
    growth = np.where(np.abs(gain.value) > _LEAST_LEAN * gain.error, gain.growth_to_decide(alpha), np.nan)
    rows = []
    for index, fields in enumerate(standings.fields):
        if fields["withheld"]:
            rows.append(ChallengerRow(**fields, verdict="undecided"))
        elif low[index] > 0 or high[index] < 0:
            rows.append(ChallengerRow(**fields, verdict="better" if low[index] > 0 else "worse"))
        else:
            more = _roughly(fields["episodes"] * (growth[index] - 1))
            rows.append(ChallengerRow(**fields, verdict="undecided", more_episodes=more))
    return rows


def _roughly(count: float) -> int | None:
    """Round a forecast to one significant figure, which is all that it has.

    >>> _roughly(12_345.6), _roughly(np.nan)
    (10000, None)
    """
    return None if np.isnan(count) else max(round(float(f"{count:.1g}")), 1)
