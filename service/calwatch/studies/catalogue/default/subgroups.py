"""What naming subgroups gains when one of them changes, and what it costs when everybody does.

The outcome comes in 21%, and the odds double 2,000 episodes into a period of 9,000. The baseline is 1,000,
with batches of 100 and 1,999 sequences. Where one subgroup is named, it is the tenth that changes.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from calwatch.simulation.estimates import median, share
from calwatch.simulation.ward import Ward, draw_outcomes, six_subgroups
from calwatch.studies.figures import plot_alarm_times
from calwatch.studies.readings import Reading, delays, detection, first_period, seeded_monitor
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BASELINE = 1000
HORIZON = 9000
CHANGE = 2000
# Whose odds double, and how many subgroups are named. The first subgroup is the tenth.
CELLS = (("a tenth", 0), ("a tenth", 1), ("a tenth", 6), ("everybody", 0), ("everybody", 6))
_WARD = Ward(-1.3, 1.1, trust=1, eagerness=0)

Result = list[Reading]
"""A reading for each of the `CELLS`."""


def run(rng: np.random.Generator) -> Result:
    log_odds = _WARD.untreated(rng, BASELINE + HORIZON)
    members = six_subgroups(rng, len(log_odds))
    shift = math.log(2) * (np.arange(len(log_odds)) >= BASELINE + CHANGE)
    outcomes = {
        "a tenth": draw_outcomes(rng, log_odds + shift * members[:, 0]),
        "everybody": draw_outcomes(rng, log_odds + shift),
    }
    sizes = {"baseline": BASELINE, "horizon": HORIZON, "batch": 100, "sequences": 1999}
    return [
        first_period(seeded_monitor(rng, **sizes), log_odds, outcomes[who], members[:, :named])
        for who, named in CELLS
    ]


def table(results: list[Result]) -> list[Row]:
    rows: list[Row] = []
    for cell, (who, named) in enumerate(CELLS):
        readings = [result[cell] for result in results]
        truth = 0 if who == "a tenth" else None
        right = [reading.subgroup == truth for reading in readings if CHANGE < reading.alarm < math.inf]
        rows.append(
            {
                "odds double for": who,
                "subgroups named": named,
                **detection(readings, CHANGE),
                "median delay, misses included": median(delays(readings, CHANGE)),
                "alarm says rightly for whom": share(right) if named else "",
            }
        )
    return rows


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(9, 3.3)
    for axes, panel in zip(figure.subplots(1, 2), ("a tenth", "everybody"), strict=True):
        times = {
            f"{named} named": [result[cell].alarm for result in results]
            for cell, (who, named) in enumerate(CELLS)
            if who == panel
        }
        plot_alarm_times(axes, times, HORIZON, change=CHANGE)
        axes.set_title(f"The odds double for {panel}")


STUDY = Study("Does naming a subgroup help a period chart to find its change?", 300, run, table, draw)
