"""What the service does differently for the two kinds of follow-up.

The join's rules are pure functions of a patient's facts. To apply them to a stream, the service must also
know whose facts to read when the clocks move, and how many episodes are open. A tracker keeps the index in
Redis that answers the first, and the count that answers the second. It holds nothing itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

from calwatch.episodes.arrivals import Frontier
from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import Facts
from calwatch.episodes.results import JoinedResults
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Indices, Times
from calwatch.events.times import NEVER
from calwatch.stream.join.renewals import Ongoing, Renewals
from calwatch.stream.store.patients.loading import Mask
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step


class Closed(NamedTuple):
    """What one monitor is given when it closes some more time."""

    rules: Rules
    episodes: Episodes | None
    """It is None if no patient had anything in that time, or if the monitor's join failed."""
    through: int
    """The time through which the monitor has now closed."""
    results: JoinedResults | None
    """The rows that became final in that time, and all the monitor's rows that are not final as of `through`.
    It is None if no row has changed, or if the monitor's join failed."""
    awaits_scores_after: int = NEVER
    """As `ResultsProgress.awaits_scores_after`."""


def done_through(state: JoinState, rules: Rules) -> int:
    """The time through which a monitor has closed, and needs no more of its episodes' scores."""
    entry = state.monitors[rules.monitor.name]
    return min(entry.closed_through, entry.results.awaits_scores_after)


@dataclass(frozen=True)
class FactChange:
    """Some arrivals, and the facts in force that were read of their patients, before and after them."""

    arriving: Facts
    before: Facts
    after: Facts

    @cached_property
    def before_by_code(self) -> dict[int, Indices]:
        """The rows of each code in `before`, found once for all monitors."""
        return self.before.by_code()

    @cached_property
    def after_by_code(self) -> dict[int, Indices]:
        """The rows of each code in `after`, found once for all monitors."""
        return self.after.by_code()


class Tracker(Protocol):
    """Keeps the index and the count of open episodes for the monitors with one kind of follow-up."""

    def note_arrivals(self, step: Step, rules: Rules, arriving: Facts) -> None:
        """Index whatever can be indexed from the arrivals alone, whether or not they are renewals."""

    def recount(self, step: Step, frontier: Frontier, change: FactChange) -> Ongoing:
        """Bring the index and the count up to date for patients who were read whole.

        Returns all their episodes, from which one for each patient may be remembered for renewals.
        """

    def openings_settled_through(self, step: Step, rules: Rules) -> int:
        """The time up to which an episode's opening can be relied on when one is chosen to be remembered."""

    def are_renewals(self, scored: Times, known: Ongoing, frontier: Frontier) -> Mask:
        """Mark the scores that need no earlier facts. Each is later than the opening of its `known` row."""

    def renew(self, step: Step, frontier: Frontier, renewals: Renewals, change: FactChange) -> None:
        """Bring the index, the count and the known episodes up to date for arrivals that are renewals."""

    def close(self, step: Step, monitors: Sequence[Rules]) -> Iterator[Closed]:
        """Close what the clocks have passed, or as much of it as one step may read.

        `monitors` are all those with this kind of follow-up. One that has nothing due is passed over. One
        whose join raises is failed, and moves on all the same, so that it does not hold up pruning.
        """

    def rebuild(self, step: Step, rules: Rules, facts: Facts) -> None:
        """Index and count a monitor's open episodes afresh, from all the facts in force that it needs."""
