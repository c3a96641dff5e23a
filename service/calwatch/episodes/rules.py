"""A monitor's join settings, in the numbers that facts use."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cache
from typing import TYPE_CHECKING, Self

from calwatch.config import Config, MonitorConfig
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.episodes.deaths.names import death_names, predicts_readmission
from calwatch.episodes.facts import code_number
from calwatch.episodes.results.features import taken_by_all
from calwatch.episodes.scoring.scorers import challenger_scorers, live_scorer
from calwatch.episodes.ties.by_content import TiesByContent
from calwatch.episodes.ties.by_pseudonym import TiesByPseudonym
from calwatch.events.features import FeatureTable
from calwatch.events.features.screening import unfit_name
from calwatch.events.inputs import match_key
from calwatch.events.times import DAY, NEVER, micros

if TYPE_CHECKING:
    from calwatch.episodes.follow_up import FollowUp

DEATH_REMEMBERED = 365 * DAY
"""For so long after a death, no score puts the patient at risk. The service keeps a death as long."""

# Hardly anyone who leaves alive dies this soon, whereas the two records of one death may be this far apart.
_USUAL_DEATH_MARGIN = timedelta(hours=3)


@cache
def _follow_up_class(kind: str) -> "type[FollowUp]":
    """The class for a value of `follow_up`. This is the one place where the join tells the two apart."""
    # Both classes are written in terms of `Rules`, so they cannot be imported before it exists.
    from calwatch.episodes.continuous.follow_up import ContinuousFollowUp
    from calwatch.episodes.fixed.follow_up import FixedFollowUp

    classes: dict[str, type[FollowUp]] = {"fixed": FixedFollowUp, "continuous": ContinuousFollowUp}
    return classes[kind]


@dataclass(frozen=True)
class Rules:
    """One monitor's settings as the join uses them: codes are `code_number`s, and durations microseconds."""

    monitor: MonitorConfig
    model: int
    """The code of the scores that it watches: those of its model, or of its `version` of that."""
    snapshot_code: int
    """The code of this monitor's snapshots: the facts that stand in for a subject's deleted or late ones.

    It is stored, so its recipe cannot change.
    """
    treatments: frozenset[int]
    outcomes: frozenset[int]
    until: frozenset[int]
    """The codes of the events that end follow-up with no outcome, such as a discharge."""
    deaths: frozenset[int]
    """The codes that mean that the patient died. Those that are not among `outcomes` only end follow-up."""
    death_margin: int
    treatment_lookback: int
    treatment_window: int
    """It is 0 under continuous follow-up, where a treatment acts at its own time."""
    outcome_lookback: int
    outcome_starts: int
    window: int
    """The length of the outcome window."""
    grace: int
    covariates: frozenset[str]
    """The names of the covariates without which an episode is `incomplete`."""
    gaps: tuple[tuple[int, int], ...] = ()
    """Where a feed may be incomplete: (a, b) leaves out the episodes that open after a, up to b.

    Under continuous follow-up it also stops, at a, those that are under way.
    """
    held_at: int = NEVER
    """While a hole is suspected in one of its feeds, no feed counts as complete beyond this time."""
    retention: int = NEVER
    """`redis.retention`. A result must not depend on scores from longer than this before its opening."""
    listed_for_model: frozenset[str] = frozenset()
    """The features that any monitor of the same model lists, as they are spelled there."""

    @classmethod
    def of(cls, monitor: MonitorConfig) -> Self:
        """The rules of a monitor whose feeds have no gaps."""
        needed = [*(covariate.name for covariate in monitor.covariates), *monitor.where]
        deaths = death_names(monitor.outcome)
        outcomes = (*monitor.outcome.codes, *deaths.outcomes)
        margin = monitor.outcome.death_margin
        scorer = live_scorer(monitor)
        versions = f" {scorer.code}" if scorer.versions else ""
        return cls(
            monitor=monitor,
            model=scorer.code,
            snapshot_code=code_number(
                _follow_up_class(monitor.follow_up).snapshot_scope,
                f"{monitor.name.encode().hex()} {monitor.join_on} {monitor.model}{versions}",
            ),
            treatments=frozenset(code_number("treatments", code) for code in monitor.treatment.codes),
            outcomes=frozenset(code_number("outcomes", code) for code in outcomes),
            until=frozenset(code_number("outcomes", code) for code in monitor.outcome.until),
            deaths=frozenset(code_number("outcomes", code) for code in deaths.every),
            death_margin=micros(_USUAL_DEATH_MARGIN if margin is None else margin),
            treatment_lookback=micros(monitor.treatment.lookback),
            treatment_window=micros(monitor.treatment.window or timedelta(0)),
            outcome_lookback=micros(monitor.outcome.lookback),
            outcome_starts=micros(monitor.outcome.starts),
            window=micros(monitor.outcome.window),
            grace=micros(monitor.grace),
            covariates=frozenset(map(match_key, needed)),
        )

    @classmethod
    def under(cls, config: Config, monitor: MonitorConfig) -> Self:
        """The rules of one monitor of a whole configuration, whose feeds have no gaps."""
        of_model = (other for other in config.monitors if match_key(other.model) == match_key(monitor.model))
        listed = frozenset(name for other in of_model for name in other.listed_features)
        return replace(cls.of(monitor), retention=micros(config.redis.retention), listed_for_model=listed)

    @property
    def follow_up(self) -> "FollowUp":
        """The rules that differ between fixed and continuous follow-up."""
        return _follow_up_class(self.monitor.follow_up)(self)

    @property
    def ties(self) -> TiesByContent | TiesByPseudonym:
        """What settles the order of rows that have the same time, or the same score."""
        if isinstance(self.monitor.chart, CalendarChartSettings):
            return TiesByContent(sorted(set(map(match_key, self.monitor.covariate_names))))
        return TiesByPseudonym()

    @property
    def codes(self) -> frozenset[int]:
        """The codes of all the events that the monitor reads, on any feed."""
        return self.treatments | self.outcomes | self.until | self.deaths | {self.model}

    @property
    def challengers(self) -> dict[str, int]:
        """By name, the code of each challenger's scores. No chart reads them, so they are not in `codes`."""
        return {name: scorer.code for name, scorer in challenger_scorers(self.monitor).items()}

    @property
    def challenger_waits(self) -> dict[int, int]:
        """By the code of each challenger's scores, how long after an opening the first of them may come."""
        codes = self.challengers
        return {
            codes[challenger.name]: min(micros(challenger.within), self.window)
            for challenger in self.monitor.challengers
            if challenger.name in codes
        }

    @property
    def challenger_lasts(self) -> int:
        """A challenger's score is in force for less than this time, after which what it foretold is over."""
        return self.window

    @property
    def overlooks_deaths(self) -> bool:
        """Whether the monitor lists no death, and has not been told that there are none."""
        return not self.deaths and self.monitor.outcome.deaths is None

    @property
    def margin_after_ending(self) -> int:
        """How long after follow-up has ended a death still counts as the outcome, or 0 if none can."""
        # A second record of a death, which names another encounter, ends follow-up as a discharge does.
        can_end = self.until or self.by_encounter
        return self.death_margin if can_end and self.deaths & self.outcomes else 0

    @property
    def margin_after_score(self) -> int:
        """How long after a score at discharge a death shows that the patient never left, or else 0."""
        is_competing = self.deaths and not self.deaths & self.outcomes
        return self.death_margin if is_competing and predicts_readmission(self.monitor.outcome) else 0

    @property
    def kept_keys(self) -> list[str]:
        """The `match_key`s of the covariates that a result keeps."""
        return sorted(set(map(match_key, self.monitor.kept_names)))

    def own_features(self, features: FeatureTable) -> FeatureTable:
        """Pick this monitor's features out of those of all its model's monitors."""
        if self.monitor.features == "all":
            refused = {match_key(name) for name in self.listed_for_model if unfit_name(name)}
            return taken_by_all(features, refused, set(map(match_key, self.listed_for_model)) - refused)
        return features.with_keys(set(map(match_key, self.monitor.features)))

    @property
    def threshold(self) -> float:
        """The monitor's `threshold`, or NaN if it has none."""
        return math.nan if self.monitor.threshold is None else self.monitor.threshold

    @property
    def closes_after(self) -> int:
        """How long after its prediction an episode closes, or under continuous follow-up a moment does."""
        return self.follow_up.closes_after

    @property
    def batch(self) -> int:
        """The length of a batch. Only continuous follow-up may ask, since other batches count episodes."""
        length = self.monitor.chart.batch
        assert isinstance(length, timedelta), "this monitor's batches are not stretches of time"
        return micros(length)

    @property
    def by_encounter(self) -> bool:
        """Whether an episode belongs to one encounter, and not to the patient as a whole."""
        return self.monitor.join_on == "encounter"

    @property
    def lookback(self) -> int:
        """How long before an episode opens any event can matter to it."""
        return max(self.treatment_lookback, self.outcome_lookback)

    @property
    def needs_negatives(self) -> bool:
        """Whether an episode with no outcome counts only if a record says that none occurred."""
        return self.monitor.outcome.if_missing == "exclude"


Guard = Callable[[Rules], AbstractContextManager[object]]
"""Wraps one monitor's part in work that all monitors share. It may end that part at an error, and go on."""
