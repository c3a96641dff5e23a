"""The outline of a monitor's episodes, as the tables and counts of an extract need it.

Under fixed follow-up an episode is one window. Under continuous follow-up it lasts while scores keep coming.
`outliner_of` is the one place in this package that tells the two apart.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.continuous.following import Following
from calwatch.episodes.continuous.scores import Scores
from calwatch.episodes.continuous.trials import trials_of_all
from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.fixed.join import join
from calwatch.episodes.fixed.openers import find_openers
from calwatch.episodes.fixed.results import Windows
from calwatch.episodes.rules import Rules
from calwatch.episodes.scoring.trials import Trials
from calwatch.episodes.subjects.numbering import Subjects
from calwatch.episodes.timeline import Indices, Times
from calwatch.events.times import NEVER


@dataclass(frozen=True)
class EpisodeSpans:
    """The time that each episode spans by its scores alone, in order of subject and then of time."""

    subjects: Subjects
    subject: Indices
    encounter: NDArray[np.uint64]
    """The encounter of its first score."""
    opened: Times
    end: Times
    """The last time at which an outcome counts."""
    treatment_end: Times
    """The last time at which a treatment counts."""


@dataclass(frozen=True)
class Outlines:
    """What became of each episode."""

    final: Episodes
    """The row that gives the monitor its fate and its outcome."""
    encounter: NDArray[np.uint64]
    first_risk: NDArray[np.float64]
    opened: Times
    stopped: Times
    """When follow-up stopped, or for an open episode when it would with no further event."""


class Outliner(Protocol):
    """Outlines the episodes of the monitors with one kind of follow-up."""

    def spans(self, scores: Facts, rules: Rules) -> EpisodeSpans:
        """Group a model's scores in force into episodes."""

    def outlines(self, facts: Facts, rules: Rules, closed_through: int) -> Outlines:
        """Join facts in force into episodes. Those that have not closed by the given time are `open`."""

    def first_scores(self, facts: Facts, rules: Rules) -> Facts:
        """Pick the score that opens each episode out of facts in force, in no set order."""

    def trials(self, facts: Facts, rules: Rules) -> tuple[Facts, Trials]:
        """Return what `first_scores` does, with the challengers' scores and the arm that go with each."""


class _FixedOutliner:
    def spans(self, scores: Facts, rules: Rules) -> EpisodeSpans:
        openers = find_openers(scores, rules)
        opened = openers.predictions.time
        return EpisodeSpans(
            subjects=openers.subjects,
            subject=openers.subject,
            encounter=openers.predictions.encounter,
            opened=opened,
            end=opened + rules.window,
            treatment_end=opened + rules.treatment_window,
        )

    def outlines(self, facts: Facts, rules: Rules, closed_through: int) -> Outlines:
        joined = join(facts, rules, closed_through)
        first_stop = np.minimum(np.minimum(joined.onset, joined.ended), joined.time + rules.window)
        return Outlines(
            final=joined.bare(),
            encounter=joined.encounter,
            first_risk=joined.risk,
            opened=joined.time,
            # An onset in the lookback comes before the opening.
            stopped=np.maximum(first_stop, joined.time),
        )

    def first_scores(self, facts: Facts, rules: Rules) -> Facts:
        return find_openers(facts, rules).predictions

    def trials(self, facts: Facts, rules: Rules) -> tuple[Facts, Trials]:
        return Windows(facts, rules, NEVER).trials()


class _ContinuousOutliner:
    def spans(self, scores: Facts, rules: Rules) -> EpisodeSpans:
        grouped = Scores.of(scores, rules)
        first = grouped.facts[grouped.first]
        end = grouped.facts.time[grouped.last] + rules.window
        return EpisodeSpans(
            subjects=grouped.subjects,
            subject=grouped.subject,
            encounter=first.encounter,
            opened=first.time,
            end=end,
            treatment_end=end,
        )

    def outlines(self, facts: Facts, rules: Rules, closed_through: int) -> Outlines:
        following = Following(facts, rules)
        first = following.scores.facts[following.scores.first]
        final = following.last_moments(np.arange(len(following.stop)))
        final.fate[following.is_open(closed_through)] = Fate.open
        return Outlines(
            final=final,
            encounter=first.encounter,
            first_risk=first.value,
            opened=following.opened,
            stopped=following.stop,
        )

    def first_scores(self, facts: Facts, rules: Rules) -> Facts:
        scores = Scores.of(facts, rules)
        return scores.facts[scores.first]

    def trials(self, facts: Facts, rules: Rules) -> tuple[Facts, Trials]:
        following = Following(facts, rules)
        return following.scores.facts[following.scores.first], trials_of_all(following)


_OUTLINERS: Mapping[str, Outliner] = {"fixed": _FixedOutliner(), "continuous": _ContinuousOutliner()}


def outliner_of(rules: Rules) -> Outliner:
    """The outliner for a monitor's kind of follow-up."""
    return _OUTLINERS[rules.monitor.follow_up]
