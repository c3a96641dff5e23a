"""The patients that `calwatch plan` draws from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from calwatch.config import MonitorConfig
from calwatch.episodes.episode import Episodes
from calwatch.episodes.fates import Fate
from calwatch.errors import InputError
from calwatch.events.times import DAY
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.observations import Observations, covariate_keys
from calwatch.monitoring.requirements import Requirements
from calwatch.monitoring.subgroups import members
from calwatch.simulation.ward import GENERAL_WARD

Floats = NDArray[np.float64]

RAREST = 0.001
_LOWEST_RISK = 1e-4
FEWEST_EPISODES = 50


@dataclass(frozen=True)
class Patients:
    """A pool of episodes, some more likely than others to go untreated and so be monitored."""

    risk: Floats
    columns: Floats
    members: NDArray[np.bool_]
    chance: Floats
    """Each one's share of the monitored episodes."""
    per_day: float
    """Monitored episodes a day."""
    encoding: Encoding | None = None
    """How covariates became `columns`, if the episodes are real."""

    @property
    def prevalence(self) -> float:
        return float(self.chance @ self.risk)


def imagined_patients(prevalence: float, per_day: float, treated: float) -> Patients:
    """Patients of a model with typical discrimination, `prevalence` being its mean risk."""
    size = 10_000
    risk = GENERAL_WARD.typical_risks(size, prevalence)
    none = np.empty((size, 0))
    return Patients(
        risk, none, none.astype(np.bool_), chance_untreated(risk, treated), per_day * (1 - treated)
    )


def real_patients(
    config: MonitorConfig, episodes: Episodes, per_day: float | None, treated: float
) -> Patients:
    """Patients like those of a file. `per_day` stands in for the file's own number of episodes a day."""
    pool = Observations.of(episodes, np.flatnonzero(episodes.fate == Fate.monitored), covariate_keys(config))
    pool = pool[Requirements.of(config).met_by(pool)]
    if len(pool) < FEWEST_EPISODES:
        raise InputError(
            f"model {config.model} has {len(episodes):,} episodes, of which {len(pool):,} could be monitored "
            f"(not for training, no covariate missing), and a plan needs {FEWEST_EPISODES}"
        )
    encoding = Encoding.settle(config, pool)
    if encoding.labels:
        raise InputError(
            "labels do not tell how common the outcome is: give --prevalence and --per-day instead"
        )
    pool = pool[encoding.requirements.met_by(pool)]
    if not RAREST <= pool.risk.mean() <= 1 - RAREST:
        raise InputError(f"the mean risk is {pool.risk.mean():.2g}, too near 0 or 1 to plan for")
    risk = pool.risk.clip(_LOWEST_RISK, 1 - _LOWEST_RISK)
    volume = (per_day or daily_volume(episodes.time)) * len(pool) / len(episodes) * (1 - treated)
    return Patients(
        risk,
        encoding.columns(pool)[0],
        members(encoding.grouped(config), pool),
        chance_untreated(risk, treated),
        volume,
        encoding,
    )


def daily_volume(times: NDArray[np.int64]) -> float:
    # The middle 90%, so that neither a slow start nor a mistyped year thins the volume out.
    first, last = np.quantile(times, [0.05, 0.95])
    if last - first < DAY:
        raise InputError("the predictions span too short a time to tell the daily volume: give --per-day")
    return float(0.9 * len(times) * DAY / (last - first))


def chance_untreated(risk: Floats, treated: float) -> Floats:
    """The odds of being treated follow the odds of the outcome."""
    log_odds = logit(risk)
    spared = 1 - GENERAL_WARD.treating(treated, log_odds).chance_of_treatment(log_odds)
    return spared / float(spared.sum())
