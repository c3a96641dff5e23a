"""Whose scores a monitor reads: its model's or some versions', and its challengers'."""

import json
from collections.abc import Sequence
from typing import NamedTuple, Self

from calwatch.config import MonitorConfig
from calwatch.episodes.facts import code_number
from calwatch.events.codes.book import fits
from calwatch.events.inputs import match_key


class Scorer(NamedTuple):
    """A model, or some of its versions. A score becomes a fact for each scorer that it belongs to."""

    model: str
    """In the form that `match_key` gives, as are the versions."""
    versions: tuple[str, ...]
    """Patterns in which `*` is any text. With none, every score of the model is meant."""

    @classmethod
    def of(cls, model: str, versions: Sequence[str]) -> Self:
        """Make the scorer that a configuration names, so that two spellings of it are equal."""
        return cls(match_key(model), tuple(sorted(set(map(match_key, versions)))))

    @property
    def code(self) -> int:
        """The code of its facts. The numbers are stored, so this cannot change."""
        if not self.versions:
            return code_number("predictions", self.model)
        return code_number("versions", json.dumps(self))

    def has_version(self, version: str | None) -> bool:
        """Tell whether a score of the model, with this `model_version`, is meant.

        >>> [Scorer.of("sepsis", ["V2.*"]).has_version(version) for version in ("v2.1", "v3", None)]
        [True, False, False]
        """
        return not self.versions or any(fits(pattern, match_key(version or "")) for pattern in self.versions)


def live_scorer(monitor: MonitorConfig) -> Scorer:
    """Return the model, or the versions of it, that a monitor watches."""
    return Scorer.of(monitor.model, monitor.version)


def challenger_scorers(monitor: MonitorConfig) -> dict[str, Scorer]:
    """Return, by name, the scorer of each of a monitor's challengers that has scores of its own."""
    return {
        challenger.name: Scorer.of(challenger.model or monitor.model, challenger.version)
        for challenger in monitor.challengers
        if challenger.has_own_scores
    }


def scorers_by_model(monitors: Sequence[MonitorConfig]) -> dict[str, list[Scorer]]:
    """List the scorers that the monitors read of each model, with those that they chart first."""
    live = sorted(set(map(live_scorer, monitors)))
    in_shadow = sorted({scorer for monitor in monitors for scorer in challenger_scorers(monitor).values()})
    by_model: dict[str, list[Scorer]] = {}
    for scorer in dict.fromkeys([*live, *in_shadow]):
        by_model.setdefault(scorer.model, []).append(scorer)
    return by_model
