"""Episodes and configurations for the tests of `monitoring`."""

import json
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.covariates import pack_covariates
from calwatch.episodes.episode import Episodes
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.coded import Coded
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.verdicts.reporting import Surroundings, full_status
from calwatch.results import KeptResults, Results
from calwatch.simulation.ward import Ward, draw_outcomes

HOUR = 3_600_000_000
START = 1_704_067_200_000_000  # 2024-01-01


def config(*, chart=None, **keys):
    return MonitorConfig.model_validate(
        {
            "name": "ward",
            "model": "risk-1",
            "treatment": {"codes": ["drug"], "window": "6h"},
            "outcome": {"codes": ["death"], "window": "2d"},
            "grace": "1d",
            "chart": {"baseline": 200, "horizon": 600, "batch": 50, "alpha": 0.01, "sequences": 1000}
            | (chart or {}),
        }
        | keys
    )


def ward(count, *, seed=0, change=None, odds=6.0, only_unit=None, treated=0.0):
    """An episode an hour from a calibrated model. From the index `change` on, the odds are multiplied."""
    random = np.random.default_rng(seed)
    simulated = Ward(-1, 1, eagerness=logit(treated))
    log_odds = simulated.predict(random, count)
    age, unit = random.integers(20, 95, count), random.choice(["medical", "surgical", "icu"], count)
    changed = np.arange(count) >= (count if change is None else change)
    if only_unit:
        changed &= unit == only_unit
    episodes = Episodes(
        time=START + HOUR * np.arange(count),
        fate=np.where(simulated.treat(random, log_odds), Fate.treated, Fate.monitored).astype(np.uint8),
        risk=expit(log_odds),
        is_label=np.zeros(count, bool),
        outcome=draw_outcomes(random, log_odds + np.log(odds) * changed) == 1,
        covariates=np.full(count, "", object),
        patient=np.arange(1, count + 1, dtype=np.uint64),
        marks=np.zeros(count, np.uint8),
    )
    return with_covariates(episodes, age=age.tolist(), unit=unit.tolist())


def with_covariates(episodes, **columns):
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    return replace(
        episodes, covariates=np.array([pack_covariates(row, set(columns)) for row in rows], object)
    )


def as_labels(episodes):
    return replace(episodes, risk=(episodes.risk > 0.35).astype(float), is_label=np.ones(len(episodes), bool))


def results_of(episodes, versions=None):
    """The results of whole episodes, each of which was scored once."""
    records = [json.loads(text or "{}") for text in episodes.covariates]
    is_monitored = episodes.fate == Fate.monitored
    rows = Results.of(
        episodes.time,
        episodes.fate,
        episodes.risk,
        None if versions is None else Coded.of(list(versions)),
        {key: Coded.of([record.get(key) for record in records]) for key in records[0]},
        is_label=episodes.is_label,
        had_onset=episodes.outcome,
        window_onset=episodes.outcome & is_monitored,
        window_cut_short=~is_monitored,
    )
    return KeptResults(rows)


def assessed(watch, episodes, versions=None):
    """The status of a monitor that has been given these episodes, with the figures from their results."""
    return watch.status(watch.assess(results_of(episodes, versions)))


def worded(monitor, episodes, versions=None):
    """The whole status of a new monitor that is given these episodes, verdict and all."""
    watch = RunningMonitor(monitor)
    watch.update(episodes)
    own_status = assessed(watch, episodes, versions)
    return full_status(own_status, Surroundings(), Rules.of(monitor), Config(monitors=[monitor]))
