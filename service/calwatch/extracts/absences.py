"""Finds the columns that a configuration names and the files do not have."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.facts import Facts, code_number
from calwatch.episodes.results.descriptions import arms_of, has_value
from calwatch.errors import InputError
from calwatch.events.features.cells import BLANK
from calwatch.events.features.screening import Unfit
from calwatch.events.inputs import FEEDS, Feed, match_key
from calwatch.formats.cells.presence import HIDDEN, Presence
from calwatch.results.arms import Arm
from calwatch.wording.feeds import absences as wording

# Nearly always, a value is found among so many scores, and the others need no look.
_FIRST_FEW = 100
_NOT_BY_NAME = (Unfit.VALUES, Unfit.OWN_VALUES, Unfit.OVER_THE_LIMIT)


class Absences:
    """Gathers what the files had, a part at a time, and then says what they lacked.

    A model here is a monitor's `scorer_name`, so the scores of other versions neither fill nor lack anything.
    """

    def __init__(self, config: Config) -> None:
        self._monitors = config.monitors
        self._presence = {feed: Presence() for feed in FEEDS}
        self._unfilled = {
            (monitor.scorer_name, name) for monitor in config.monitors for name in _read_by(monitor)
        }
        """The pairs of a model and a name for which none of its scores has had a value."""
        self._scored: set[str] = set()
        """Those of their models that have had a score."""
        self._featureless = {monitor.scorer_name for monitor in config.monitors if monitor.features == "all"}
        """The models that take all features, and have had none."""
        self._arms = {monitor.scorer_name: Counter[int]() for monitor in config.monitors if monitor.hold_out}
        """For each model with a hold-out, how many of its scores are in each `Arm`."""

    def add(self, feed: Feed, presence: Presence, facts: Facts) -> None:
        self._presence[feed].add(presence)
        if feed != "predictions":
            return
        for model, counts in self._arms.items():
            arms = arms_of(facts.description[(facts.code == code_number(feed, model)) & ~facts.retracted])
            counts.update(dict(enumerate(np.bincount(arms).tolist())))
        for model in {model for model, _ in self._unfilled} | self._featureless:
            scores = facts.only((facts.code == code_number(feed, model)) & ~facts.retracted)
            if len(scores):
                self._scored.add(model)
            if model in self._featureless and (scores.features.cells != BLANK).any():
                self._featureless.remove(model)
            names = [name for of_model, name in self._unfilled if of_model == model]
            self._unfilled -= {
                (model, name) for name in names if _has(scores[:_FIRST_FEW], name) or _has(scores, name)
            }

    def require_cohorts(self) -> None:
        """Raise `InputError` if no file has a column by which a monitor's `where` picks its patients."""
        for monitor in self._monitors:
            for name in monitor.where:
                is_absent = name not in self._presence["predictions"].found
                if is_absent and self._is_unfilled(monitor.scorer_name, name):
                    raise InputError(wording.no_cohort_column(monitor.name, name))

    def left_out(self, over_the_limit: Iterable[str]) -> tuple[list[str], list[str]]:
        """Say what `features: all` left out. `over_the_limit` are columns for which other files left no room.

        Returns a remark on those that their names rule out, and a warning of the others, which may surprise.
        """
        unfit = dict.fromkeys(over_the_limit, Unfit.OVER_THE_LIMIT) | self._presence["predictions"].unfit
        others = {name: reason for name, reason in unfit.items() if reason in _NOT_BY_NAME}
        by_name = {name: reason for name, reason in unfit.items() if name not in others}
        remarks = [wording.not_features(by_name)] if by_name else []
        return remarks, [wording.not_features(others)] if others else []

    def warnings(self) -> list[str]:
        """Return a sentence for each other thing that is absent."""
        return list(dict.fromkeys(self._sentences()))

    def _sentences(self) -> Iterator[str]:
        lacking = self._presence["predictions"].lacking
        for monitor in self._monitors:
            for name, key in sorted(_read_by(monitor).items()):
                if self._is_unfilled(monitor.scorer_name, name):
                    yield wording.never_filled(monitor.scorer_name, name, key)
                elif file := lacking.get((monitor.scorer_name, name)):
                    yield wording.absent_from_a_file(file, name, key)
        for model, arms in self._arms.items():
            if arms[Arm.unknown]:
                yield wording.arm_unknown(model, arms[Arm.unknown])
            elif arms.total() and not arms[Arm.hidden]:
                yield wording.none_hidden(model)
            if arms[Arm.hidden] and (file := lacking.get((model, HIDDEN))):
                yield wording.hidden_absent_from_a_file(file)
        yield from map(wording.no_features, sorted(self._featureless & self._scored))
        for feed, presence in self._presence.items():
            for setting in sorted(presence.unset.keys() - presence.found):
                yield wording.never_set(feed, setting, presence.unset[setting])

    def _is_unfilled(self, model: str, name: str) -> bool:
        return model in self._scored and (model, name) in self._unfilled


def _read_by(monitor: MonitorConfig) -> dict[str, wording.MonitorKey]:
    """Return the further columns that a monitor reads of a score, each with the key that needs it most."""
    keys: dict[str, wording.MonitorKey] = dict.fromkeys(monitor.listed_features, "features")
    keys |= dict.fromkeys(monitor.groups, "groups")
    keys |= dict.fromkeys(monitor.covariate_names, "subgroups")
    keys |= dict.fromkeys((covariate.name for covariate in monitor.covariates), "covariates")
    keys |= dict.fromkeys(monitor.where, "where")
    if monitor.join_on == "encounter":
        keys["encounter_id"] = "join_on"
    return keys


def _has(scores: Facts, name: str) -> bool:
    """Tell whether any of some scores has a value for a covariate, a feature or `encounter_id`."""
    if name == "encounter_id" and scores.encounter.any():
        return True
    if (scores.features.column(match_key(name)) != BLANK).any():
        return True
    return bool(len(scores) and has_value(scores, match_key(name)).any())
