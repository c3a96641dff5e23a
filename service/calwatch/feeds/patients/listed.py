"""The codes and models that a configuration lists, as facts number them and as the account labels them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config
from calwatch.episodes.facts import among, code_number
from calwatch.episodes.rules import Rules
from calwatch.episodes.scoring.scorers import Scorers
from calwatch.events.inputs import FEEDS, Feed, match_key
from calwatch.feeds.profiles import tracked

Codes = NDArray[np.uint64]


class Label(NamedTuple):
    """Listed names that the account counts together: see `feeds.profiles.tracked`."""

    feed: Feed
    name: str
    codes: Codes
    models: dict[int, str]
    """The match key of each model whose monitors list it, by the model's code number."""

    @property
    def number(self) -> int:
        """What stands for it in tables."""
        return code_number(self.feed, self.name)


class CodeIndex:
    """Looks up the feed, the labels and the monitors of a fact's code."""

    def __init__(self, config: Config) -> None:
        labels: dict[tuple[Feed, str], Label] = {}
        self.reaches: dict[int, dict[int, int]] = {}
        """By model and then by code, how long before a treatment or an outcome its prediction may be."""
        held_for = []
        for monitor in config.monitors:
            rules = Rules.under(config, monitor)
            # No answer may depend on a score that the service could have deleted.
            held_for.append(rules.closes_after - rules.grace + rules.retention)
            reaches = self.reaches.setdefault(rules.model, {})
            for code in rules.codes - {rules.model}:
                reaches[code] = max(reaches.get(code, 0), min(rules.window, held_for[-1]))
            for feed in FEEDS:
                for names in monitor.listed(feed):
                    for name, members in tracked(names).items():
                        codes = np.array([code_number(feed, member) for member in members], np.uint64)
                        label = labels.setdefault((feed, name), Label(feed, name, codes, {}))
                        label.models[rules.model] = match_key(monitor.scorer_name)
                        # Two long lists can have one label.
                        labels[feed, name] = label._replace(codes=np.union1d(label.codes, codes))

        self.shadow_codes = Scorers(config.monitors).shadow_codes
        self.labels = [labels[key] for key in sorted(labels)]
        self.label_numbers = np.array([label.number for label in self.labels], np.uint64)
        self.longest_reach = max(max(reaches.values()) for reaches in self.reaches.values())
        self.scores_held_for = min(held_for)
        """How long before an event that comes on time the service still holds every score."""
        self.grace = min(Rules.of(monitor).grace for monitor in config.monitors)
        """The least `grace` of any monitor."""
        self.of_feed = {feed: self._codes_on(feed) for feed in FEEDS}
        """The code numbers of each feed."""
        self._of_events = np.append(self.of_feed["treatments"], self.of_feed["outcomes"])
        self._codes = np.unique(np.concatenate(list(self.of_feed.values())))
        self._first_labels = np.zeros(len(self._codes) + 1, np.min_scalar_type(len(self.labels)))
        self._first_labels[-1] = len(self.labels)
        for place, label in reversed(list(enumerate(self.labels))):
            self._first_labels[self._codes.searchsorted(label.codes)] = place

    def by_label(self, code: Codes) -> Iterator[tuple[Label, NDArray[np.intp]]]:
        """Yield each label that some rows have, with their numbers. A row may have several labels."""
        for label in self.labels:
            rows = np.flatnonzero(among(code, label.codes))
            if len(rows):
                yield label, rows

    def are_events(self, code: Codes) -> NDArray[np.bool_]:
        """Mark the codes of treatments and outcomes."""
        # Most rows are scores, and most configurations have one model, so one comparison settles most.
        is_event: NDArray[np.bool_] = code != self.of_feed["predictions"][0]
        rows = np.flatnonzero(is_event)
        is_event[rows] = among(code[rows], self._of_events)
        return is_event

    def first_label(self, code: Codes) -> NDArray[np.unsignedinteger]:
        """Give each code the place in `labels` of the first that has it, or else the number of labels."""
        place = self._codes.searchsorted(code)
        place[self._codes.take(place, mode="clip") != code] = len(self._codes)
        return self._first_labels[place]

    def _codes_on(self, feed: Feed) -> Codes:
        lists = [label.codes for label in self.labels if label.feed == feed]
        return np.unique(np.concatenate([np.zeros(0, np.uint64), *lists]))
