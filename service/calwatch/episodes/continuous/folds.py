"""Folds: one fact that stands for all that a subject's earlier ones did to its episode.

A fold lets old scores be deleted. One that is marked `late` pins an episode as it was charted, so that a late
event acts from the time that it arrived and does not rewrite the past.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calwatch.episodes.facts import Facts, among, mix
from calwatch.episodes.rules import Rules


class Fold(NamedTuple):
    """It is stored as a JSON list in place of its fact's covariates, so the fields' order cannot change.

    The fact has the time of the latest score, and the value of the one in force.
    """

    through: int
    opened: int
    stop: int | None
    """When follow-up stopped, if it has."""
    cause: int
    doses: list[tuple[int, int]]
    """The code and time of each treatment that counts so far."""
    history: list[float]
    covariates: str
    first: tuple[float, str] | None = None
    """The first score and its covariates. Format 3 has none."""


def as_facts(scores: Facts, folds: Sequence[Fold], rules: Rules) -> Facts:
    """Each fold, in the row of its subject's score."""
    cleared = np.zeros(len(scores), np.bool_)
    return replace(
        scores,
        code=np.full_like(scores.code, rules.saved_opener),
        encounter=scores.encounter * (rules.monitor.join_on == "encounter"),
        event_id=np.zeros_like(scores.event_id),
        recorded_at=np.array([fold.through for fold in folds], np.int64),
        used_for_training=cleared,
        late=cleared,
        covariates=np.array([json.dumps(fold, separators=(",", ":")) for fold in folds], object),
    )


def read_folds(facts: Facts) -> list[Fold]:
    return [Fold(*values) for values in json.loads(f"[{','.join(facts.covariates)}]")]


def with_folds(facts: Facts, new: Facts, *, pins: bool) -> Facts:
    """Add folds in place of their subjects' earlier ones. A pin takes the place of pins alone."""
    if not len(new):
        return facts
    same = among(mix(facts.patient, facts.encounter, facts.code), mix(new.patient, new.encounter, new.code))
    outdated = same & (facts.recorded_at <= new.recorded_at[0]) & (facts.late | (not pins))
    return Facts.concat([facts[~outdated], replace(new, late=np.full(len(new), pins))])
