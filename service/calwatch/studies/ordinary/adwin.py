"""river's ADWIN (Bifet and Gavaldà, 2007), as a rival to the calendar chart.

It reads one number a day: the cases less those predicted, over their standard deviation. At the same rate of
needless pages, that was about as quick as a residual for each episode, or quicker. Its scale and its delta
were chosen for each volume, on other seeds, for the shortest delays at 0.03 pages a year in the rough
hospital.
"""

import math

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.episodes.rules import Rules
from calwatch.events.times import HOUR
from calwatch.simulation.ordinary import YEAR, OrdinaryPatients
from calwatch.studies.ordinary.sites import BASELINE

# By the episodes a day: what the numbers are multiplied by, and the log of delta.
_TUNING = {10: (1, -6.7), 60: (100, -30.4), 300: (100, -85.3)}


def daily_residuals(patients: OrdinaryPatients, rules: Rules) -> Floats:
    """Return the number that ADWIN reads for each day, from the untreated patients, who are scored once."""
    stays = patients.stays(rules.window / HOUR)
    is_monitored = np.isinf(stays.treated)
    day = patients.admitted[is_monitored].astype(np.intp)
    risk = stays.risk[is_monitored]
    excess = np.bincount(day, np.isfinite(stays.onset[is_monitored]) - risk)
    variance = np.bincount(day, risk * (1 - risk))
    residuals: Floats = excess / np.sqrt(variance.clip(1e-9))
    return residuals


def adwin_pages(residuals: Floats, a_day: int) -> list[float]:
    """Return the end of each day after the baseline on which ADWIN reports a drift. It then starts anew."""
    from river.drift import ADWIN

    scale, log_delta = _TUNING[a_day]
    detector = ADWIN(delta=math.exp(log_delta), clock=1, min_window_length=1)
    pages: list[float] = []
    for day, residual in enumerate(residuals.tolist(), 1):
        detector.update(scale * residual)
        if detector.drift_detected and day > BASELINE:
            pages.append(day)
    return pages


def adwin_delay(residuals: Floats, a_day: int, day: float) -> float:
    """Return the days from a change on `day` to ADWIN's page, or infinity if a year brings none."""
    pages = adwin_pages(residuals[: math.floor(day) + YEAR], a_day)
    return min((page - day for page in pages if page > day), default=math.inf)
