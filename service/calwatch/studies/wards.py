"""The monitors that the studies of wards compare."""

from typing import Any

import numpy as np

from calwatch.config import MonitorConfig
from calwatch.config.subgroups import Covariate, Range, Subgroup
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.feeds.profiles import FeedProfile
from calwatch.simulation.ordinary import watching
from calwatch.simulation.seasons import COVARIATE, SeasonalWard


def monitor(
    rng: np.random.Generator,
    chart: dict[str, Any],
    *,
    window: str = "48h",
    treatment_window: str | None = None,
    discharges: bool = True,
) -> Rules:
    """Return the rules of a monitor with these keys of a period chart, and a seed drawn from `rng`.

    Its follow-up is continuous unless it has a `treatment_window`. With `discharges`, one ends an episode.
    """
    until = ["discharge"] if discharges else []
    settings = {
        "name": "study",
        "model": "model",
        "treatment": {"codes": ["treatment"], "window": treatment_window},
        "outcome": {"codes": ["outcome"], "window": window, "until": until},
        "grace": "12h",
        "chart": {"method": "combined", **chart, "seed": int(rng.integers(2**63))},
    }
    return Rules.of(MonitorConfig.model_validate(settings))


def watched(ward: SeasonalWard, subgroups: int = 0) -> Rules:
    """Return the rules of a monitor for the studies of warnings, with so many `subgroups` by decade of age.

    It has the default chart, and a covariate, so that scores can lack one.
    """
    rules = watching("continuous" if ward.is_rescored else "fixed")
    groups = tuple(
        Subgroup(name=f"{age}s", where={COVARIATE: Range(min=age, max=age + 10)})
        for age in range(20, 20 + 10 * subgroups, 10)
    )
    return Rules.of(
        rules.monitor.model_copy(update={"covariates": (Covariate(name=COVARIATE),), "subgroups": groups})
    )


def heard_daily(days: int) -> FeedProfile:
    """Return the profile of a predictions feed that other models keep moving on each of so many days."""
    profile = FeedProfile()
    profile.producer(None).add_times(np.arange(days) * DAY)
    return profile
