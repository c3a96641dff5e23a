"""Days of a hospital, as the calendar chart is given them."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from calwatch.charts.calendar.chart import CalendarChart
from calwatch.charts.sample import Sample
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.events.times import DAY
from calwatch.storage import pack, unpack

BASELINE_DAYS = 90


def day_of(rng, day, patients, odds=1.0, slope=1.0, units=()):
    """Draw a day whose true odds are `odds` times the model's, and further times those of its `units`."""
    log_odds = rng.normal(-2.5, 1, patients)
    members = np.eye(len(units) or 1, dtype=bool)[rng.integers(len(units) or 1, size=patients), : len(units)]
    truth = -1.8 + slope * (log_odds + 1.8) + np.log(odds) + members @ np.log(units)
    return Sample(
        risk=expit(log_odds),
        outcome=(rng.random(patients) < expit(truth)).astype(float),
        covariates=np.empty((patients, 0)),
        subgroups=members,
        time=day * DAY + np.sort(rng.integers(1, DAY, patients)),
        patient=np.zeros(patients, np.uint64),
    )


def joined(days):
    return replace(days[0], **{name: np.concatenate([vars(d)[name] for d in days]) for name in vars(days[0])})


class Watch:
    """A chart with its baseline behind it, and the hospital that it watches."""

    def __init__(self, patients, units=(), seed=0, **keys):
        self.rng = np.random.default_rng(seed)
        self.patients = patients
        self.settings = CalendarChartSettings(**{"sequences": 400} | keys)
        baseline = [day_of(self.rng, day, patients, units=units) for day in range(BASELINE_DAYS)]
        self.chart = CalendarChart(self.settings, joined(baseline))
        self.day = BASELINE_DAYS

    def step(self, **truth):
        batch = day_of(self.rng, self.day, self.patients, **truth)
        self.day += 1
        return self.chart.step(batch, self.day * DAY)

    def changes(self, days, **truth):
        """Go on for some days, and return the changes that they page for."""
        return [change for _ in range(days) if (change := self.step(**truth).change)]

    def reload(self):
        header, arrays = unpack(pack(*self.chart.save()))
        self.chart = CalendarChart.load(self.settings, header, arrays)
