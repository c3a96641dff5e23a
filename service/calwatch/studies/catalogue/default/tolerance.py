"""Which shifts `tolerance` and `direction` ignore, and which they still find.

Cells are the share of runs that alarmed. The outcome comes in 21%, and the odds change 400 episodes into a
period of 4,000. The baseline is 4,000, with batches of 400 and 199 sequences.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from calwatch.simulation.estimates import Estimate
from calwatch.simulation.ward import Ward, changed, draw_outcomes, odds_times
from calwatch.studies.figures import ALPHA_LINE
from calwatch.studies.readings import Reading, alarmed, first_period, seeded_monitor
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BASELINE = 4000
HORIZON = 4000
CHANGE = 400
RATIOS = (1 / 3, 1 / 1.5, 1, 1.5, 3)
"""What the odds are multiplied by at the change."""
CHARTS: dict[str, dict[str, Any]] = {
    "default": {},
    "tolerance 1.5": {"tolerance": 1.5},
    "tolerance 1.5, known": {"tolerance": 1.5, "known": {}},
    "under_prediction": {"direction": "under_prediction"},
}
_WARD = Ward(-1.3, 1.1, trust=1, eagerness=0)

Result = dict[tuple[float, str], Reading]


def run(rng: np.random.Generator) -> Result:
    log_odds = _WARD.untreated(rng, BASELINE + HORIZON)
    sizes = {"baseline": BASELINE, "horizon": HORIZON, "batch": 400, "sequences": 199}
    result = {}
    for ratio in RATIOS:
        outcome = draw_outcomes(rng, changed(log_odds, BASELINE + CHANGE, odds_times(ratio)))
        for name, keys in CHARTS.items():
            result[ratio, name] = first_period(seeded_monitor(rng, **keys, **sizes), log_odds, outcome)
    return result


def _rate(results: list[Result], ratio: float, name: str) -> Estimate:
    return alarmed([result[ratio, name] for result in results])


def table(results: list[Result]) -> list[Row]:
    return [
        {"odds times": f"{ratio:.2g}", **{name: _rate(results, ratio, name) for name in CHARTS}}
        for ratio in RATIOS
    ]


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(7, 3.3)
    axes = figure.add_subplot(xlabel="The odds are multiplied by", ylabel="Share of runs alarmed")
    for place, name in enumerate(CHARTS):
        rates = [_rate(results, ratio, name).value for ratio in RATIOS]
        axes.bar(np.arange(len(RATIOS)) + 0.2 * place - 0.3, rates, 0.2, label=name)
    axes.set_xticks(range(len(RATIOS)), [f"{ratio:.2g}" for ratio in RATIOS])
    axes.axhline(0.1, **ALPHA_LINE)
    figure.legend(loc="outside upper center", ncols=len(CHARTS))


STUDY = Study("Does a period chart heed tolerance and direction?", 300, run, table, draw)
