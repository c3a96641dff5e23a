"""Whose scores a monitor reads: its model's or some versions', and its challengers'."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.config.trials.versions import matches, scorer_name, version_key
from calwatch.episodes.facts import UNNAMED, code_number
from calwatch.events.codes import CodeBook
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import match_key


class Scorer(NamedTuple):
    """A model, or some of its versions. A score becomes a fact for each scorer that it belongs to."""

    model: str
    """In the form that `match_key` gives."""
    versions: tuple[str, ...]
    """Patterns, in the form that `version_key` gives. With none, every score of the model is meant."""

    @classmethod
    def of(cls, model: str, versions: Sequence[str]) -> Self:
        """Make the scorer that a configuration names, so that two spellings of it are equal."""
        return cls(match_key(model), tuple(sorted(set(map(version_key, versions)))))

    @property
    def name(self) -> str:
        """What the account of the feeds' health lists it as."""
        return scorer_name(self.model, self.versions)

    @property
    def code(self) -> int:
        """The code of its facts."""
        return code_number("predictions", self.name)

    def has_version(self, version: str | None) -> bool:
        """Tell whether a score of the model, with this `model_version`, is meant.

        >>> [Scorer.of("sepsis", ["V2.*"]).has_version(version) for version in ("v2.1", "v3", None)]
        [True, False, False]
        """
        return not self.versions or any(matches(pattern, version) for pattern in self.versions)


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


class Scorers:
    """The scorers of all the monitors. One is **live** if some monitor charts it, and else in **shadow**."""

    def __init__(self, monitors: Sequence[MonitorConfig]) -> None:
        self._live = set(map(live_scorer, monitors))
        challengers = {scorer for monitor in monitors for scorer in challenger_scorers(monitor).values()}
        in_shadow = challengers - self._live
        self.shadow_codes = sorted(scorer.code for scorer in in_shadow)
        self._by_model: dict[str, list[Scorer]] = {}
        for scorer in (*sorted(self._live), *sorted(in_shadow)):
            self._by_model.setdefault(scorer.model, []).append(scorer)
        self.book = CodeBook([(model,) for model in self._by_model], exact=True)
        """The models whose scores are read."""
        self.have_versions = any(scorer.versions for scorer in self._live | in_shadow)
        self.are_whole_models = not (self.have_versions or in_shadow)
        """Whether no monitor has a `version` or a challenger's scores, so only a score's model counts."""

    def of_model(self, model: str) -> list[Scorer]:
        """List the scorers of the model that a score names, the live ones first."""
        return [scorer for name in self.book.chosen(model) for scorer in self._by_model[name]]

    def charting(self, model: str, version: str | None, *, is_lost: bool = False) -> list[Scorer]:
        """List the live scorers that a score belongs to.

        One that `is_lost` may have lost its version too. Unless a challenger names none, it counts for all.
        """
        scorers = self.of_model(model)
        found = [scorer for scorer in scorers if scorer.has_version(version)]
        if is_lost and not version and self._live.issuperset(found):
            found = scorers
        return [scorer for scorer in found if scorer in self._live]

    def are_uncharted(self, scores: EventColumns) -> NDArray[np.bool_]:
        """Mark the scores of challengers, and of the versions of a listed model that nobody charts."""
        pairs = scores.code.paired_with(scores.model_version)
        return pairs.map(lambda pair: bool(self.of_model(pair[0])) and not self.charting(*pair), bool)

    def codes_and_salts(self, scores: EventColumns) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
        """Return a row for each score with the codes of its facts and then `UNNAMED`, and their salts.

        A fact's `event_id` is its event's, with the bits of its salt flipped.
        """
        kinds = scores.code.paired_with(scores.model_version)
        found = [
            self._facts_of(model, version, is_retraction)
            for is_retraction in (False, True)
            for model, version in kinds.values
        ]
        places = kinds.places + len(kinds.values) * scores.retracted
        width = max([1, *(len(found[place]) for place in np.flatnonzero(np.bincount(places)).tolist())])
        table = np.full((len(found), width, 2), (UNNAMED, 0), np.uint64)
        for place, facts in enumerate(found):
            for column, fact in enumerate(facts[:width]):
                table[place, column] = fact
        return table[:, :, 0][places], table[:, :, 1][places]

    def are_read(self, scores: EventColumns) -> NDArray[np.bool_]:
        """Mark the scores of the models that some scorer names, whatever their versions."""
        return scores.code.used().map(lambda model: bool(self.of_model(model)), bool)

    def _facts_of(self, model: str, version: str | None, is_retraction: bool) -> list[tuple[int, int]]:
        """List the code and the salt of each fact of a score. A retraction need not repeat the version.

        A scoring service may send one request id with the scores of all its models. So a challenger, or some
        versions of a model, has ids of its own, and no other's score passes for a correction of its own. The
        whole models that are charted share theirs, as in every release. Ids are stored, so this is fixed.
        """
        is_of_every_version = is_retraction and not version
        scorers = [each for each in self.of_model(model) if is_of_every_version or each.has_version(version)]
        whole = [each for each in scorers if each in self._live and not each.versions]
        return [(each.code, whole.index(each) if each in whole else each.code) for each in scorers]
