"""Whose scores a monitor reads: its model's or some versions', and its challengers'."""

from collections.abc import Sequence
from itertools import count, filterfalse
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.config.trials.versions import matches, scorer_name, version_key
from calwatch.episodes.facts import UNNAMED, Facts, code_number
from calwatch.events.codes import CodeBook
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import match_key

# A fact's `event_id` is its event's, with the last bits flipped by its scorer's slot. So the facts of a score
# are siblings (see `versions.py`), and any correction ends them all, whatever the configuration has become.
# A whole model that is charted has the slot 0. A challenger's is apart from every live one's, so that it
# displaces no live score that was sent with the same id. The slots are stored, so these cannot change.
_SLOTS_OF_VERSIONS = range(1, 29)
_SLOTS_OF_CHALLENGERS = range(32, 60)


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
        self._slots = {scorer.code: self._slot(scorer) for scorer in self._live | in_shadow}
        self.are_whole_models = not any(self._slots.values())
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

    def codes_and_slots(self, scores: EventColumns) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
        """Return a row for each score with the codes of its facts and then `UNNAMED`, and their slots."""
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

    def ids_of_rivals(self, facts: Facts) -> NDArray[np.uint64]:
        """Return a row for each fact with the ids that a copy or a correction of it may have, and else 0s."""
        if self.are_whole_models:
            return facts.event_id[:, None]
        own = np.zeros(len(facts), np.uint64)
        may_be_score = facts.code == UNNAMED
        for code, slot in self._slots.items():
            rows = facts.code == code
            own[rows] = slot
            may_be_score |= rows
        slots = np.array(sorted({0, *self._slots.values()}), np.uint64)
        is_wanted = (facts.event_id != 0)[:, None] & (may_be_score[:, None] | (slots == 0))
        ids: NDArray[np.uint64] = ((facts.event_id ^ own)[:, None] ^ slots) * is_wanted
        return ids

    def _facts_of(self, model: str, version: str | None, is_retraction: bool) -> list[tuple[int, int]]:
        """List the code and the slot of each fact of a score. A retraction need not repeat the version."""
        facts: dict[int, int] = {}
        for scorer in self.of_model(model):
            if scorer.has_version(version) or (is_retraction and not version):
                taken = set(facts.values())
                facts[scorer.code] = next(filterfalse(taken.__contains__, count(self._slots[scorer.code])))
        return list(facts.items())

    def _slot(self, scorer: Scorer) -> int:
        if scorer in self._live and not scorer.versions:
            return 0
        slots = _SLOTS_OF_VERSIONS if scorer in self._live else _SLOTS_OF_CHALLENGERS
        return slots[scorer.code % len(slots)]
