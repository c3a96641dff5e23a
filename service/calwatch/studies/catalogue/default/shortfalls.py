"""Four worlds that break a plain calibration line, although the model never changes.

Events go through the join at 25 untreated episodes a day, with a baseline of 1,000, a horizon of 9,000,
batches of 250, 999 sequences and alpha 0.1. In the first two worlds, clinicians begin midway to treat most
high-risk patients, and the remedy is the chart's spline. For swings over the year it is `seasonal: true`.
For repeated episodes it is the chart's design effect, and without it each has another patient's id.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.events.times import DAY
from calwatch.simulation.alarms import day_of_alarm
from calwatch.simulation.estimates import median, share
from calwatch.simulation.stays import Stays
from calwatch.simulation.ward import Ward, draw_outcomes
from calwatch.studies.figures import plot_alarm_times
from calwatch.studies.study import Study
from calwatch.studies.tables import Row
from calwatch.studies.wards import monitor

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BASELINE = 1000
HORIZON = 9000
PER_DAY = 25
_CHANGE = 3000
"""The episodes from the baseline's end to the real change by which a remedy's cost is measured."""
_COUNT = BASELINE + HORIZON
_DAYS = (1 + np.arange(_COUNT)) / PER_DAY
"""The day of each episode."""


class ShortfallSeries(NamedTuple):
    """Untreated episodes, evenly spread over time."""

    risk: Floats
    outcome: Floats
    patient: NDArray[np.intp] = np.arange(_COUNT)


def _moving(rng: np.random.Generator, before: Ward, after: Ward) -> Floats:
    """Draw untreated patients' log odds from one ward up to mid-period, and from another after it."""
    return np.concatenate(
        [before.untreated(rng, BASELINE + HORIZON // 2), after.untreated(rng, HORIZON // 2)]
    )


def bent(rng: np.random.Generator) -> ShortfallSeries:
    """Draw a series whose calibration curve is bent."""
    log_odds = _moving(rng, Ward(-1, 1.3, trust=0.3, eagerness=-1), Ward(-1, 1.3, trust=2.5, eagerness=3))
    return ShortfallSeries(expit(log_odds), draw_outcomes(rng, log_odds + 0.15 * (log_odds + 1) ** 2))


def zeros(rng: np.random.Generator) -> ShortfallSeries:
    """Draw a series from a right model that reports risks under about 5% as 0."""
    log_odds = _moving(
        rng, Ward(-2.2, 1.1, trust=0.3, eagerness=-1), Ward(-2.2, 1.1, trust=2.5, eagerness=4.5)
    )
    return ShortfallSeries(np.where(log_odds < -3, 0, expit(log_odds)), draw_outcomes(rng, log_odds))


def seasons(ratio: float, doubled_at: int = _COUNT) -> Callable[[np.random.Generator], ShortfallSeries]:
    """Return a world whose odds swing by `ratio` over the year, and double from the episode `doubled_at`."""

    def world(rng: np.random.Generator) -> ShortfallSeries:
        log_odds = Ward(-2, 1.1).predict(rng, _COUNT)
        angle = 2 * np.pi * (_DAYS / 365.25 + rng.random())
        shift = np.log(ratio) * np.sin(angle) + np.log(2) * (np.arange(_COUNT) >= doubled_at)
        return ShortfallSeries(expit(log_odds), draw_outcomes(rng, log_odds + shift))

    return world


def repeats(rng: np.random.Generator) -> ShortfallSeries:
    """Draw a series in which each patient has four episodes, three days apart, and a hidden frailty."""
    episode = np.arange(_COUNT)
    apart = 3 * PER_DAY
    patient = episode // (4 * apart) * apart + episode % apart
    log_odds = Ward(-2, 1.1).predict(rng, _COUNT)
    frailty = rng.standard_normal(_COUNT)[patient]
    return ShortfallSeries(expit(log_odds), draw_outcomes(rng, log_odds + frailty), patient)


class Shortfall(NamedTuple):
    """A world that breaks a plain line, and the keys of `chart` with and without its remedy."""

    world: Callable[[np.random.Generator], ShortfallSeries]
    chart: dict[str, Any]
    without: dict[str, Any] | None
    """The chart without the remedy. None is the same chart, with each episode under another patient's id."""


_LINE = {"curve": "line"}
_SEASONAL = {"seasonal": True}
CELLS = {
    "A bent curve": Shortfall(bent, {}, _LINE),
    "Scores under 5% reported as 0": Shortfall(zeros, {}, _LINE),
    "Odds swing by a tenth": Shortfall(seasons(1.1), _SEASONAL, {}),
    "Odds swing by a fifth": Shortfall(seasons(1.2), _SEASONAL, {}),
    "Four episodes for each patient": Shortfall(repeats, {}, None),
}
COSTS = {"No seasons, odds doubled at 3,000": Shortfall(seasons(1, BASELINE + _CHANGE), _SEASONAL, {})}
SIDES = ("with the remedy", "without")

Result = dict[str, list[float]]
"""For each world, the episodes from the baseline's end to the alarm, on each of the `SIDES`."""


def _episodes_to_alarm(rng: np.random.Generator, world: ShortfallSeries, chart: dict[str, Any]) -> float:
    """Join and chart a series. Returns the episodes from the baseline's end to the alarm, or infinity."""
    sizes = {"baseline": BASELINE, "horizon": HORIZON, "batch": 250, "sequences": 999}
    rules = monitor(rng, sizes | chart, treatment_window="0h")
    never = np.full(_COUNT, np.inf)
    stays = Stays(
        scored_stay=np.arange(_COUNT),
        scored=np.zeros(_COUNT),
        risk=world.risk,
        treated=never,
        onset=np.where(world.outcome, 24, never),
        discharged=never,
    )
    facts = stays.facts((_DAYS * DAY).astype(np.int64), rules)
    facts.patient[:] = 1 + world.patient[facts.patient - 1]
    day = day_of_alarm(facts, rules, _DAYS[-1] + 5) - rules.closes_after / DAY
    return day * PER_DAY - BASELINE


def run_cell(rng: np.random.Generator, cell: Shortfall) -> list[float]:
    """Draw one series, and return the episodes to its alarm with the remedy and without."""
    world = cell.world(rng)
    other = ShortfallSeries(world.risk, world.outcome) if cell.without is None else world
    return [_episodes_to_alarm(rng, world, cell.chart), _episodes_to_alarm(rng, other, cell.without or {})]


def run(rng: np.random.Generator) -> Result:
    return {name: run_cell(rng, cell) for name, cell in (CELLS | COSTS).items()}


def _times(results: list[Result], name: str, side: str) -> Floats:
    return np.array([result[name][SIDES.index(side)] for result in results])


def table(results: list[Result]) -> list[Row]:
    rows: list[Row] = [
        {"world": name, "figure": "false alarms"}
        | {side: share(np.isfinite(_times(results, name, side))) for side in SIDES}
        for name in CELLS
    ]
    for name in COSTS:
        waits = {side: _times(results, name, side) - _CHANGE for side in SIDES}
        delays = {side: median(wait[wait > 1]) for side, wait in waits.items()}
        rows.append({"world": name, "figure": "median delay"} | delays)
    return rows


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(10, 6)
    for place, name in enumerate(CELLS | COSTS, 1):
        times = {side: _times(results, name, side) for side in SIDES}
        plot_alarm_times(figure.add_subplot(2, 3, place, title=name), times, HORIZON, alpha=0.1)


STUDY = Study("Does a period chart hold alpha where a plain line does not?", 500, run, table, draw)
