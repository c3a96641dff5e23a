"""A calibration curve that is bent but never changes, while clinicians change whom they treat."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from calwatch.charts.calibration.describe import line_misfits
from calwatch.charts.sample import checked_sample
from calwatch.config.chart import ChartSettings
from calwatch.simulation.estimates import share
from calwatch.simulation.ward import Ward, draw_outcomes
from calwatch.studies.figures import plot_alarm_times
from calwatch.studies.study import Study
from calwatch.studies.tables import Row
from calwatch.studies.verdicts import Reading, alarmed, first_period, seeded_monitor

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BASELINE, HORIZON = 1000, 3000
CELLS = (("line", "logit"), ("spline", "logit"), ("spline", "risk"))
_WARY, _TRUSTING = Ward(-1, 1.3, 0.3, -1), Ward(-1, 1.3, 2.5, 3)

Result = tuple[list[Reading], bool]


def run(rng: np.random.Generator) -> Result:
    log_odds = np.concatenate(
        [_WARY.untreated(rng, BASELINE + HORIZON // 2), _TRUSTING.untreated(rng, HORIZON // 2)]
    )
    outcome = draw_outcomes(rng, log_odds + 0.15 * (log_odds + 1) ** 2)
    sizes = {"baseline": BASELINE, "horizon": HORIZON, "batch": 250, "sequences": 499}
    monitors = [seeded_monitor(rng, curve=curve, scale=scale, **sizes) for curve, scale in CELLS]
    warned = line_misfits(ChartSettings(curve="line"), checked_sample(expit(log_odds), outcome)[:BASELINE])
    return [first_period(monitor, log_odds, outcome) for monitor in monitors], warned


def table(results: list[Result]) -> list[Row]:
    return [
        {
            "curve": curve,
            "scale": scale,
            "false alarms": alarmed([verdicts[cell] for verdicts, _ in results]),
            "warned of the bend": share([warned for _, warned in results]) if curve == "line" else "",
        }
        for cell, (curve, scale) in enumerate(CELLS)
    ]


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(5.5, 3.3)
    times = {
        f"{curve}, {scale} scale": [verdicts[cell].alarm for verdicts, _ in results]
        for cell, (curve, scale) in enumerate(CELLS)
    }
    axes = figure.add_subplot(title=f"No change; trust shifts at {HORIZON // 2:,}")
    plot_alarm_times(axes, times, HORIZON, alpha=0.1)


STUDY = Study("Does a spline hold alpha when the calibration curve is bent?", 2000, run, table, draw)
