"""A calibration curve that is bent but never changes, while clinicians change whom they treat.

For predicted log odds x, the true ones are x + 0.15 (x + 1)^2. Midway through a horizon of 3,000, clinicians
begin to treat most high-risk patients. Batches are of 250, with 499 sequences and alpha 0.1.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from calwatch.charts.calibration.describe import line_misfits
from calwatch.charts.inputs import checked_sample
from calwatch.simulation.estimates import share
from calwatch.simulation.ward import Ward, draw_outcomes
from calwatch.studies.figures import plot_alarm_times
from calwatch.studies.readings import Reading, alarmed, first_period, seeded_monitor
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BASELINE = 1000
HORIZON = 3000
# The chart's curve, scale and baseline.
CELLS = (
    ("line", "logit", BASELINE),
    ("spline", "logit", BASELINE),
    ("spline", "risk", BASELINE),
    ("auto", "logit", 300),
)
_WARY = Ward(-1, 1.3, trust=0.3, eagerness=-1)
_TRUSTING = Ward(-1, 1.3, trust=2.5, eagerness=3)

Result = list[tuple[Reading, bool]]
"""For each cell, the chart's reading and whether the monitor warned of the bend."""


def run(rng: np.random.Generator) -> Result:
    log_odds = np.concatenate(
        [_WARY.untreated(rng, BASELINE + HORIZON // 2), _TRUSTING.untreated(rng, HORIZON // 2)]
    )
    outcome = draw_outcomes(rng, log_odds + 0.15 * (log_odds + 1) ** 2)
    sizes = {"horizon": HORIZON, "batch": 250, "sequences": 499}
    result = []
    for curve, scale, baseline in CELLS:
        monitor = seeded_monitor(rng, curve=curve, scale=scale, baseline=baseline, **sizes)
        # A shorter baseline ends where the others do.
        predicted = log_odds[BASELINE - baseline :]
        observed = outcome[BASELINE - baseline :]
        warned = line_misfits(monitor.settings, checked_sample(expit(predicted), observed)[:baseline])
        result.append((first_period(monitor, predicted, observed), warned))
    return result


def table(results: list[Result]) -> list[Row]:
    return [
        {
            "curve": curve,
            "scale": scale,
            "baseline": baseline,
            "false alarms": alarmed([result[cell][0] for result in results]),
            "warned of the bend": "" if curve == "spline" else share([result[cell][1] for result in results]),
        }
        for cell, (curve, scale, baseline) in enumerate(CELLS)
    ]


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(5.5, 3.3)
    times = {
        f"{curve}, {scale} scale, baseline {baseline:,}": [result[cell][0].alarm for result in results]
        for cell, (curve, scale, baseline) in enumerate(CELLS)
    }
    axes = figure.add_subplot(title=f"No change; trust shifts at {HORIZON // 2:,}")
    plot_alarm_times(axes, times, HORIZON, alpha=0.1)


STUDY = Study("Does a period chart hold alpha when the calibration curve is bent?", 2000, run, table, draw)
