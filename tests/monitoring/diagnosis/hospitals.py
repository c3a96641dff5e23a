"""Tables of results from a hospital in which much varies harmlessly, and one thing may go wrong."""

from dataclasses import dataclass, replace
from datetime import UTC, date, timedelta

import numpy as np
from scipy.special import expit

from calwatch.charts.calendar.chart import CalendarChart
from calwatch.charts.sample import Sample
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.episodes.fates import Fate
from calwatch.events.coded import Coded
from calwatch.events.features import FeatureTable
from calwatch.events.times import DAY, SECOND
from calwatch.monitoring.diagnosis.diagnosing import diagnose
from calwatch.results import KeptResults, Results
from tests.review.tables import START, monitor

WINDOW = 48 * 3600
UNITS = np.array(list("ABCDE"), object)
PRODUCERS = np.array(["east", "north", "west"], object)
# The model's inputs are the first features, with these weights. The first is lactate.
WEIGHTS = np.array([0.6, 0.45, 0.35, 0.3, 0.25, 0.2])


@dataclass(frozen=True)
class Hospital:
    """Seasons, weekends, units that wander, old errors, patients who come back, and a feature logged late."""

    cause: str = "none"
    seed: int = 0
    per_day: int = 60
    days: int = 500
    change: int = 400
    features: int = 12
    size: float = 1.0
    """A factor on how far the cause moves the log odds."""
    stays: bool = False
    labels: bool = False
    old_errors: bool = True
    harmless: bool = False
    """Whether two features that the model does not read shift too, at other times."""
    base: float = -2.7

    @property
    def monitor(self):
        fixed = {"follow_up": "fixed", "treatment": {"codes": ["antibiotic"], "window": "6h"}}
        follow_up = {"follow_up": "continuous"} if self.stays else fixed
        return monitor(groups=["unit"], features="all", **follow_up)

    def diagnose(self, rows=None, since_day=None, since_from="alarm", min_cell=10, **options):
        since = START + (self.change if since_day is None else since_day) * DAY
        kept = KeptResults(self.results() if rows is None else rows)
        return diagnose(kept, self.monitor, UTC, min_cell, since=since, since_from=since_from, **options)

    def results(self) -> Results:
        rng = np.random.default_rng(self.seed)
        time, patient, is_first = self._arrivals(rng)
        count = len(time)
        day = time.astype(int)
        is_after = day >= self.change
        winter = np.cos(2 * np.pi * (time / 365 + rng.random()))
        is_weekend = day % 7 >= 5
        # Unit A takes planned patients, who hardly come at weekends.
        unit = np.where(
            is_weekend & (rng.random(count) < 0.7), rng.integers(1, 5, count), rng.integers(0, 5, count)
        )
        unit = unit[patient]
        producer = rng.integers(0, 3, count)[patient]

        width = max(self.features, len(WEIGHTS) + 4)
        own = rng.standard_normal((count, width), np.float32)
        values = 0.8 * own[patient] + 0.45 * rng.standard_normal((count, width), np.float32)
        values += 0.4 * rng.standard_normal((count, 4), np.float32)[patient][:, np.arange(width) % 4]
        values += winter[:, None] * rng.normal(0, 0.2, width) + is_weekend[:, None] * rng.normal(
            0, 0.15, width
        )
        values += rng.normal(0, 0.2, (5, width))[unit]
        values += _wander(rng, self.days, 5 * width, 0.1).reshape(-1, 5, width)[day, unit]
        is_new = is_after & (rng.random(count) < 0.15)[patient] & (self.cause == "newcomers")
        values[is_new, 6] += 3
        values[is_new, 7] += 1.5
        scored = self.base + values[:, : len(WEIGHTS)] @ WEIGHTS
        truth = (
            scored + _wander(rng, self.days, 5, 0.07)[day, unit] + 0.5 * rng.normal(size=count)[patient] - 0.1
        )
        if self.old_errors:
            truth += 0.5 * (unit == 1) + 0.5 * (values[:, 8] > 1) - 0.15

        columns = {f"x{place:02}": values[:, place].astype(float) for place in range(width)}
        columns["lactate"] = np.exp(0.5 + 0.4 * columns.pop("x00")).round(1)
        columns["x03"][rng.random(count) < 0.05 + 0.25 * is_weekend] = np.nan
        columns["lactate"][rng.random(count) < 0.03] = np.nan
        columns["x04"][day < rng.integers(self.change - 100, self.change + 30)] = np.nan
        columns["x05"] = (columns["x05"] > 0.8).astype(float)
        if self.harmless:
            first, second = self.change + rng.choice([-1, 1], 2) * rng.integers(60, 250, 2)
            columns["x09"][(day >= first) & (unit == 3)] = np.nan
            columns["x02" if width < 11 else "x10"][day >= second] += 2

        hit = is_after & {"blank": unit == 2, "stuck": unit == 2, "input": producer == 0}.get(
            self.cause, True
        )
        if self.cause in ("blank", "stuck"):
            columns["lactate"][hit] = np.nan if self.cause == "blank" else 0
            scored[hit] -= WEIGHTS[0] * values[hit, 0] + 0.9 * self.size
        elif self.cause in ("measure", "input"):
            columns["lactate"][hit] *= 9
            scored[hit] += self.size * (0.6 if self.cause == "measure" else 1.1)
        truth += (
            self.size
            * is_after
            * {
                "newcomers": 1.2 * is_new,
                "coding": 0.9 * (producer == 0),
                "lost": -1.4 * (producer == 0),
                "range": 1.3 * (values[:, 7] > 1),
                "everywhere": 0.5,
                "fewer": -0.6,
                "slope": -0.6 * (scored - self.base - 0.6),
            }.get(self.cause, 0)
        )

        opened = START + (time * DAY).astype(np.int64) // SECOND * SECOND
        rows = (self._stays if self.stays else self._windows)(rng, opened, expit(scored), expit(truth))
        covariates = {
            "unit": Coded.listed(UNITS.tolist(), unit),
            "producer": Coded.listed(PRODUCERS.tolist(), producer),
        }
        table = FeatureTable.of(columns) if self.features else FeatureTable.none(count)
        return replace(rows, covariates=covariates, features=table, is_first=is_first | self.stays)

    def _arrivals(self, rng):
        """Return each episode's time in days, the row of its patient's first one, and whether it is that."""
        patients = int(self.per_day * self.days / 1.5)
        episodes = rng.geometric(1 / 1.5, patients)
        patient = np.arange(patients).repeat(episodes)
        firsts = episodes.cumsum() - episodes
        time = rng.uniform(0, self.days, patients)[patient] + 2.5 * (
            np.arange(len(patient)) - firsts[patient]
        )
        order = np.argsort(time)[: np.count_nonzero(time < self.days)]
        place = np.zeros(len(time), int)
        place[order] = np.arange(len(order))
        first_row = place[firsts[patient[order]]]
        return time[order], first_row, first_row == np.arange(len(order))

    def _windows(self, rng, opened, risk, chance):
        is_treated = rng.random(len(risk)) < 0.05 + 0.4 * (risk > 0.2)
        onset = (rng.random(len(risk)) < chance) & ~is_treated
        return Results.of(
            opened,
            np.where(is_treated, Fate.treated, Fate.monitored),
            (risk > 0.12).astype(float) if self.labels else risk,
            is_label=self.labels,
            had_onset=onset,
            window_onset=onset,
            window_cut_short=is_treated,
        )

    def _stays(self, rng, opened, risk, chance):
        """Make stays with a steady score, which end in an onset, a treatment or a discharge."""
        hazards = np.array([-np.log1p(-chance), 0.05 + 0.5 * (risk > 0.2), np.full(len(risk), 0.5)])
        times = rng.exponential(1 / hazards)
        windows = np.ceil(times.min(axis=0) * WINDOW) / WINDOW
        onset = times.argmin(axis=0) == 0
        is_treated = times.argmin(axis=0) == 1
        score = (risk > 0.12).astype(float) if self.labels else risk
        exposure = np.zeros((len(risk), 6))
        exposure[:, 0] = windows * WINDOW
        return Results.of(
            opened,
            np.where(is_treated, Fate.treated, Fate.monitored),
            score,
            is_label=self.labels,
            had_onset=onset,
            to_end=windows * WINDOW,
            predicted=(score if self.labels else -np.log1p(-risk)) * windows,
            window_onset=onset & (windows <= 1),
            window_cut_short=is_treated & (windows <= 1),
            window_followed=windows.clip(0, 1),
            exposure=exposure,
        )


def _wander(rng, days, count, spread):
    """Return slow waves with a standard deviation of `spread`, as `waves[day, which]`."""
    periods = rng.uniform(120, 900, (3, 1, count))
    phases = np.arange(days)[:, None] / periods + rng.random((3, 1, count))
    return spread * np.sqrt(2 / 3) * np.sin(2 * np.pi * phases).sum(axis=0)


def first_alarm(hospital: Hospital, rows: Results, false_pages: float = 0.03) -> tuple[int, int] | None:
    """Run the calendar chart over the whole first windows, up to its first alarm since the change.

    Returns the day to which it dates the change, and the day after its last batch.
    """
    seen = rows[~rows.window_cut_short]
    none = np.empty((len(seen), 0), bool)
    outcome = seen.window_onset.astype(float)
    sample = Sample(
        seen.first_risk, outcome, none.astype(float), none, seen.opened, np.zeros(len(seen), np.uint64)
    )
    first_rows = seen.opened.searchsorted(START + DAY * np.arange(hospital.days + 1))
    charted_from = hospital.change - 60
    settings = CalendarChartSettings(false_pages=false_pages, sequences=200)
    chart = CalendarChart(settings, sample[: first_rows[charted_from]])
    for day in range(charted_from, hospital.days):
        batch = sample[first_rows[day] : first_rows[day + 1]]
        change = chart.step(batch, START + (day + 1) * DAY).change if len(batch) else None
        if change and day >= hospital.change:
            return (change.start - START) // DAY, day + 1
        chart.dismiss()
    return None


def day(number: int) -> date:
    return date(2024, 1, 1) + timedelta(number)


def named(diagnosis) -> list[tuple]:
    return [(lead.feature, lead.what, lead.by, lead.group) for lead in diagnosis.findings]


def with_features(rows: Results, **columns) -> Results:
    """Add features, each given as a value for every row."""
    added = FeatureTable.of(columns)
    keys = (*rows.features.keys, *added.keys)
    cells = np.hstack([rows.features.cells, added.cells])[:, np.argsort(keys)]
    return replace(rows, features=FeatureTable(tuple(sorted(keys)), cells, added.spellings))
