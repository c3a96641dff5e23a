"""The patients that `calwatch plan` draws from, who are imagined or come from a file of predictions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from calwatch.config import MonitorConfig
from calwatch.episodes.episode import Episodes
from calwatch.episodes.fates import Fate
from calwatch.errors import InputError
from calwatch.events.risks import bounded
from calwatch.events.times import DAY
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.observations import Observations, covariate_keys
from calwatch.monitoring.requirements import Requirements
from calwatch.monitoring.subgroups import members
from calwatch.simulation.ward import GENERAL_WARD

Floats = NDArray[np.float64]

RAREST = 0.001
"""A plan needs a prevalence at least this far from 0 and from 1."""
FEWEST_EPISODES = 50
"""A file with fewer episodes than this does not show what a model's risks are like."""
_IMAGINED_PATIENTS = 10_000

LABELS_WILL_NOT_DO = "labels do not tell how common the outcome is: give --prevalence and --per-day instead"


@dataclass(frozen=True)
class Patients:
    """A pool of episodes, some more likely than others to go untreated and so be monitored."""

    risk: Floats
    """The model's prediction for each episode."""
    columns: Floats
    """The covariates of each episode, as the chart takes them."""
    covariates: NDArray[np.object_]
    """The covariates of each episode, packed as in facts."""
    members: NDArray[np.bool_]
    """For each episode, whether it is in each subgroup."""
    chance: Floats
    """The chance that a monitored episode is this one. They add up to 1."""
    per_day: float
    """Monitored episodes a day."""
    encoding: Encoding | None = None
    """How covariates became `columns`, if the episodes are real."""

    @property
    def prevalence(self) -> float:
        """The mean risk of the monitored episodes."""
        return float(self.chance @ self.risk)


def imagined_patients(prevalence: float, per_day: float, treated: float) -> Patients:
    """Imagine the patients of a model with typical discrimination, whose mean risk is `prevalence`.

    There are `per_day` episodes a day, of which the share `treated` are treated and so not monitored.
    """
    risk = GENERAL_WARD.typical_risks(_IMAGINED_PATIENTS, prevalence)
    return Patients(
        risk=risk,
        columns=np.empty((len(risk), 0)),
        covariates=np.full(len(risk), "", object),
        members=np.empty((len(risk), 0), np.bool_),
        chance=chance_untreated(risk, treated),
        per_day=per_day * (1 - treated),
    )


def real_patients(
    config: MonitorConfig, episodes: Episodes, per_day: float | None, treated: float
) -> Patients:
    """Make a pool of the `episodes` of a file, or raise `InputError` if they are no ground for a plan.

    `per_day`, if given, stands in for the file's own number of episodes a day. The share `treated` of them
    are taken to be treated.
    """
    monitored = np.flatnonzero(episodes.fate == Fate.monitored)
    candidates = Observations.of(episodes, monitored, covariate_keys(config))
    is_usable = Requirements.of(config).met_by(candidates)
    pool = candidates[is_usable]
    if len(pool) < FEWEST_EPISODES:
        raise InputError(
            f"model {config.model} has {len(episodes):,} episodes, of which {len(pool):,} could be monitored "
            f"(not for training, no covariate missing), and a plan needs {FEWEST_EPISODES}"
        )
    encoding = Encoding.settle(config, pool)
    if encoding.labels:
        raise InputError(LABELS_WILL_NOT_DO)
    is_usable &= encoding.requirements.met_by(candidates)
    pool = candidates[is_usable]
    require_plannable(pool.risk)
    risk = bounded(pool.risk)
    return Patients(
        risk=risk,
        columns=encoding.columns(pool)[0],
        covariates=episodes.covariates[monitored[is_usable]],
        members=members(encoding.grouped(config), pool),
        chance=chance_untreated(risk, treated),
        per_day=(per_day or daily_volume(episodes.time)) * len(pool) / len(episodes) * (1 - treated),
        encoding=encoding,
    )


def require_plannable(risk: Floats) -> None:
    """Raise `InputError` if one of the two outcomes would be too rare to simulate."""
    if not RAREST <= risk.mean() <= 1 - RAREST:
        raise InputError(f"the mean risk is {risk.mean():.2g}, too near 0 or 1 to plan for")


def daily_volume(times: NDArray[np.int64]) -> float:
    """Estimate the number of episodes a day from the times at which they opened."""
    # The middle 90%, so that neither a slow start nor a mistyped year thins the volume out.
    first, last = np.quantile(times, [0.05, 0.95])
    if last - first < DAY:
        raise InputError("the predictions span too short a time to tell the daily volume: give --per-day")
    return float(0.9 * len(times) * DAY / (last - first))


def chance_untreated(risk: Floats, treated: float) -> Floats:
    """Return each episode's share of the untreated ones, if the share `treated` of all are treated.

    The odds of being treated are taken to be in proportion to the odds of the outcome.
    """
    log_odds = logit(risk)
    spared = 1 - GENERAL_WARD.treating(treated, log_odds).chance_of_treatment(log_odds)
    return spared / float(spared.sum())


def draw_episodes(chance: Floats, count: int, random: np.random.Generator) -> NDArray[np.intp]:
    """Draw so many rows of a pool, each by its `chance`."""
    return chance.cumsum()[:-1].searchsorted(random.random(count))
