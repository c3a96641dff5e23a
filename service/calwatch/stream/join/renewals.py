"""Renewals: arrivals that cannot be late, and that leave a known episode and all before it as they are.

Nearly all the scores of a model that rescores are such. To admit one, the join needs only the patient's
latest facts, so the older chunks are not read. The leader keeps the known episodes in memory.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.arrivals import Frontier
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Indices, Times, ends_a_run
from calwatch.events.columns import Columns
from calwatch.events.times import LONG_AGO
from calwatch.stream.store.patients.loading import Patients
from calwatch.stream.store.state import JoinState


@dataclass(frozen=True)
class Ongoing(Columns):
    """Episodes of one monitor. A score of the subject after `opened`, and no later than `end`, is in it."""

    patient: Patients
    encounter: NDArray[np.uint64]
    opened: Times
    end: Times

    def one_each(self, settled: int) -> Self:
        """Keep each patient's last episode to open by a time, or else their first, in order of patient."""
        # Episodes that opened later rank below all the others, and among them the earliest ranks highest.
        rank = np.where(self.opened <= settled, self.end, LONG_AGO - self.opened)
        order = np.lexsort((rank, self.patient))
        is_last_of_patient = ends_a_run(self.patient[order])
        return self[order[is_last_of_patient]]

    def places(self, patients: Patients) -> Indices:
        """Find each patient's row in a table that is in order of patient. One who has none gets any row."""
        return self.patient.searchsorted(patients).clip(max=len(self) - 1)


class Renewals:
    """Remembers a recent episode of patients with many facts. Forgetting one only costs reading them all."""

    def __init__(self) -> None:
        self._known: dict[str, Ongoing] = {}
        """By monitor, one episode for each of some patients, in order of patient."""
        self._version: str | None = None
        """The version of the held facts that the known episodes agree with."""

    @contextmanager
    def following(self, state: JoinState) -> Iterator[None]:
        """Wrap a change to the held facts, so that the known episodes are never out of step with Redis.

        All are forgotten if another leader has changed the facts, or if an earlier change was not stored.
        """
        if state.held_version != self._version:
            self._known.clear()
        self._version = None
        yield
        self._version = state.held_version

    def known_episodes(self, facts: Facts, rules: Rules) -> tuple[Indices, Ongoing]:
        """Find the scores that come after the opening of their subject's known episode.

        Returns their row numbers, and that episode for each.
        """
        rows = np.flatnonzero(facts.code == rules.model)
        known = self._known.get(rules.monitor.name)
        if not known:
            return rows[:0], Ongoing(facts.patient[:0], facts.encounter[:0], facts.time[:0], facts.time[:0])
        episodes = known[known.places(facts.patient[rows])]
        follows = (episodes.patient == facts.patient[rows]) & (episodes.opened < facts.time[rows])
        if rules.by_encounter:
            follows &= episodes.encounter == facts.encounter[rows]
        return rows[follows], episodes.only(follows)

    def beyond(self, facts: Facts, rules: Rules) -> Facts:
        """Pick out the scores that come after the end of their subject's known episode."""
        rows, episodes = self.known_episodes(facts, rules)
        return facts[rows[facts.time[rows] > episodes.end]]

    def prolong(self, renewals: Facts, rules: Rules) -> None:
        """Put off the end of each known episode to one window after its latest score among the renewals."""
        rows = np.flatnonzero(renewals.code == rules.model)
        if len(rows):
            known = self._known[rules.monitor.name]
            np.maximum.at(known.end, known.places(renewals.patient[rows]), renewals.time[rows] + rules.window)

    def move_on(self, rules: Rules, openers: Facts) -> None:
        """Replace each patient's known episode by the window of the latest of their `openers`."""
        if len(openers):
            known = self._known[rules.monitor.name]
            places = known.places(openers.patient)
            np.maximum.at(known.opened, places, openers.time)
            known.end[places] = known.opened[places] + rules.window

    def forget(self, patients: Patients) -> None:
        """Drop these patients' known episodes, for every monitor."""
        for name, known in self._known.items():
            if len(known):
                places = known.places(patients)
                stays = np.ones(len(known), bool)
                stays[places[known.patient[places] == patients]] = False
                self._known[name] = known.only(stays)

    def remember(self, frontier: Frontier, episodes: Ongoing) -> None:
        """Add one episode each of patients who have none, and drop any that the monitor has passed."""
        if len(episodes):
            name = frontier.rules.monitor.name
            both = Ongoing.concat([self._known.get(name, episodes[:0]), episodes])
            order = np.argsort(both.patient, kind="stable")
            self._known[name] = both[order[both.end[order] > frontier.closed_through]]
