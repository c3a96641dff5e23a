"""Joins one monitor's episodes from what was read again, a share of the patients at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from calwatch.episodes.arrivals import Frontier
from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import Facts
from calwatch.episodes.results import JoinedResults
from calwatch.episodes.retention import Retention
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Times
from calwatch.episodes.versions import in_force
from calwatch.events.inputs import Feed
from calwatch.events.times import LONG_AGO, NEVER
from calwatch.feeds.clocks import Clock
from calwatch.monitoring.charting import charting_of
from calwatch.monitoring.charting.shares import ClosingSpan, ShareReader
from calwatch.monitoring.replay import count_scores_of
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.stream.admin.past.follow_ups import past_follow_up
from calwatch.stream.admin.reread import Reread
from calwatch.stream.store.patients.loading import Patients


@dataclass(frozen=True)
class Seam:
    """Where what is redone meets what stays as it was charted. By default nothing stays."""

    opened_after: int = LONG_AGO
    """The episodes that opened after this time are redone."""
    charted: Episodes | None = None
    """All that the monitor was given after the checkpoint from which it is recharted."""
    sampled_through: int = LONG_AGO
    """Up to this time, the moments that stand for time at risk stay too.

    They are drawn from all patients at once, so they can be drawn as before only once the stays that opened
    by `opened_after` have ended.
    """
    is_cut: bool = False
    """Whether Kafka has deleted some of the model's scores."""


@dataclass(frozen=True)
class OpenFacts:
    """What Redis must hold for a monitor to go on."""

    frontier: Frontier
    """Where the monitor stands."""
    facts: Facts
    under_way: Patients
    """The patients with an episode that opened by the seam. Only Redis knows how that began."""


def openings(rows: Episodes, rules: Rules) -> Times:
    """Return the time at which the episode of each row opened."""
    observed = charting_of(rules.monitor).observations.of(rows, np.arange(len(rows)), [])
    return observed.opened(rules.window)


def step_end_by(time: int, rules: Rules) -> int:
    """Return the latest time, up to this one, at which the rows that a monitor is given may be parted."""
    return rules.follow_up.closed_by(time + rules.closes_after)


class Rejoining:
    """One monitor's join of all that was read again, as far as the `clocks` and a `limit` allow."""

    def __init__(
        self, reread: Reread, rules: Rules, seam: Seam, clocks: Mapping[Feed, Clock], limit: int
    ) -> None:
        self.rules = rules
        self._reread = reread
        self._seam = seam
        self._follow_up = past_follow_up(rules)
        self._shares = ShareReader(len(reread.shares), lambda index: in_force(self._standing(index)))
        self._charted_now = seam.charted
        """The charted rows, under the pseudonyms that their patients have by now."""
        if seam.charted is not None and seam.is_cut:
            self._charted_now = replace(seam.charted, patient=reread.merged(seam.charted.patient))
        due = self._follow_up.due(self._shares, rules, clocks)
        self.span = ClosingSpan(min(due.through, limit), seam.opened_after, due.final_through)

    @property
    def awaits_scores_after(self) -> int:
        """As `ResultsProgress.awaits_scores_after`, once the monitor has closed the span."""
        return self.span.final_through if self.span.final_through < self.span.through else NEVER

    def close(self) -> tuple[Iterator[Episodes], JoinedResults]:
        """Return all that the monitor is to be given, in parts, and the results of the redone episodes."""
        closed = charting_of(self.rules.monitor).close(self._shares, self.rules, self.span)
        return self._with_those_that_stay(closed.parts), closed.results

    def score_history(self) -> ScoreHistory:
        """Count the model's scores."""
        history = ScoreHistory()
        for index in range(self._shares.number):
            count_scores_of(history, self._shares.read(index), self.rules)
        history.note(self._reread.sightings, self.rules)
        return history

    def open_facts(self, starts_after: int, progress: int) -> OpenFacts:
        """Gather the facts that still matter at the join's `progress`. `starts_after` is as in `Frontier`."""
        retention = Retention([self.rules], self.rules.retention)
        frontier = Frontier(
            self.rules, starts_after, self.span.through, retention.held_from(self.rules, progress)
        )
        parts = []
        under_way = []
        for index in range(self._shares.number):
            facts = self._standing(index)
            parts.append(retention.prune(facts, progress))
            under_way.append(
                self._follow_up.under_way(
                    in_force(facts), self.rules, self.span.opened_after, self.span.through
                )
            )
        return OpenFacts(frontier, Facts.concat(parts), np.concatenate(under_way))

    def _standing(self, index: int) -> Facts:
        """Read a share's standing facts."""
        facts = self._reread.shares[index]
        if self._charted_now is None or not self._seam.is_cut:
            return facts
        return self._follow_up.resumed(facts, self.rules, self._charted_now, self._seam.opened_after)

    def _with_those_that_stay(self, redone: Iterator[Episodes]) -> Iterator[Episodes]:
        """Merge the redone rows with the charted ones that stay, in the order in which a join gives them."""
        seam = self._seam
        if seam.charted is None:
            yield from redone
            return
        charted = seam.charted[seam.charted.time <= self.span.through]
        stays = openings(charted, self.rules) <= seam.opened_after
        staying = charted[stays | (charted.is_at_risk & (charted.time <= seam.sampled_through))]
        before_seam = int(staying.time.searchsorted(step_end_by(seam.opened_after, self.rules), "right"))
        yield staying[:before_seam]
        staying = staying[before_seam:]

        for part in redone:
            part = part.only(~(part.is_at_risk & (part.time <= seam.sampled_through)))
            if len(part):
                end = charting_of(self.rules.monitor).point_time(part.time[-1])
                count = int(staying.time.searchsorted(end, "right"))
                yield self._in_order(staying[:count], part)
                staying = staying[count:]
        yield staying

    def _in_order(self, staying: Episodes, redone: Episodes) -> Episodes:
        """Merge two tables by time. Of one instant's rows, those that stand for time at risk come first."""
        if not len(staying):
            return redone
        rows = redone.concat([staying, redone])
        endings = rows[~rows.is_at_risk]
        endings = self.rules.ties.in_time_order(endings[np.argsort(endings.patient, kind="stable")])
        rows = rows.concat([rows[rows.is_at_risk], endings])
        return rows[np.argsort(rows.time, kind="stable")]
