"""The join under continuous follow-up: who is at risk when, and under which score.

A patient is at risk from their first score, and each new score takes over from the one before. Follow-up
stops at the first `Cause`: the outcome, a treatment, a discharge, or a whole window with no further score.
Where it stops for a treatment, the patient is still observed, for the onset that their result records.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.continuous.doses import counted_doses
from calwatch.episodes.continuous.scores import Scores
from calwatch.episodes.covariates import failing, lacking
from calwatch.episodes.deaths.endings import Endings
from calwatch.episodes.episode import Episodes, Moments
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate, settle_unknown_cohorts
from calwatch.episodes.pseudonyms import set_aside
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Indices, Times, not_before
from calwatch.events.coded import taken
from calwatch.events.columns import Columns
from calwatch.events.moments import MomentColumns
from calwatch.events.times import LONG_AGO, NEVER


class Cause(IntEnum):
    """What stops follow-up. Of two at one instant, the lower number wins. Snapshots store the numbers."""

    set_aside = 0
    """The patient is in the training share, or the episode's first score is marked `used_for_training`."""
    early_onset = 1
    """The outcome began in the lookback, or before `outcome.starts`."""
    treatment = 2
    """The patient had the dose that makes `treatment.min_count`, and so left standard care."""
    onset = 3
    """The outcome began."""
    until = 4
    """An event listed in `outcome.until` came, such as a discharge, or a death that is not the outcome."""
    training_score = 5
    """A later score is marked `used_for_training`."""
    end = 6
    """The last score's window ran out."""
    gap = 7
    """A feed may be incomplete from here. It wins over all others for an episode that opens in the gap."""
    dead = 8
    """The patient had died when the episode opened. It wins over all others but a gap."""


# The causes that keep an episode's last moment off the chart. After any other, it is `monitored`.
_FATES = {
    Cause.set_aside: Fate.training,
    Cause.early_onset: Fate.early_outcome,
    Cause.treatment: Fate.treated,
    Cause.training_score: Fate.training,
    Cause.gap: Fate.uncovered,
    Cause.dead: Fate.ineligible,
}
# The causes that end observation too. After any other, an onset is still awaited.
_ENDS_OBSERVATION = [Cause.early_onset, Cause.onset, Cause.until, Cause.end, Cause.gap, Cause.dead]


@dataclass(frozen=True)
class Pieces(Columns):
    """Time at risk, cut at each score. A piece includes its finish and not its start."""

    score: Indices
    """The row in `Following.scores` of the score in force."""
    start: Times
    finish: Times


@dataclass(frozen=True)
class InForce(Columns):
    """Scores, each with all that is needed to describe a moment at which it is in force."""

    patient: NDArray[np.uint64]
    opened: Times
    """When its episode opened."""
    scored: Times
    """When the score was made."""
    risk: NDArray[np.float64]
    is_label: NDArray[np.bool_]
    covariates: NDArray[np.object_]
    recent: NDArray[np.float32]
    earlier: NDArray[np.float32]
    """With `recent`, the two columns of `Scores.history`."""

    def at(self, time: Times, window: int) -> Moments:
        """Return a moment under each score, with the fate `open`, no outcome and no exposure."""
        count = len(self)
        episodes = Episodes(
            time=time,
            fate=np.full(count, Fate.open, np.uint8),
            risk=self.risk,
            is_label=self.is_label,
            outcome=np.zeros(count, np.bool_),
            covariates=self.covariates,
            patient=self.patient,
            marks=np.zeros(count, np.uint8),
        )
        columns = MomentColumns(
            exposure=np.zeros(count, np.float32),
            since_opening=((time - self.opened) / window).astype(np.float32),
            since_score=((time - self.scored).clip(0) / window).astype(np.float32),
            recent=self.recent,
            earlier=self.earlier,
        )
        return Moments.of(episodes, columns)


class Following:
    """One monitor's episodes, each followed from its opening until it stops.

    `facts` are those in force (see `calwatch.episodes.versions`), and must hold all of each patient's. What
    this says of the time up to any moment rests on the facts up to that moment alone, but for a death within
    the monitor's margin after it. Episodes that opened by `starts_after`, before the monitor was added, are
    followed but never charted.

    Episodes are numbered from 0, in order of subject and then of time. The attributes have an entry for each.
    """

    def __init__(self, facts: Facts, rules: Rules, starts_after: int = LONG_AGO) -> None:
        self.rules = rules
        self.scores = Scores.of(facts, rules)
        self.facts_for_trials = facts if rules.monitor.challengers or rules.monitor.hold_out else None
        """The facts, for `trials.py`. A monitor that has no use for them lets their memory go."""
        score_times = self.scores.facts.time

        self.opened: Times = score_times[self.scores.first]
        """The time of the episode's first score."""
        self.resumes = np.zeros(len(self.opened), bool)
        """Whether it resumes from a snapshot."""
        for episode, snapshot in self.scores.snapshots.items():
            self.opened[episode] = snapshot.opened
            self.resumes[episode] = True
        self.end: Times = score_times[self.scores.last] + rules.window
        """When its last score's window runs out. Until then a new score belongs to it, even if it stopped."""
        self.counts: NDArray[np.bool_] = self.opened > starts_after
        """Whether the monitor charts it."""
        self.doses = counted_doses(facts, rules, self.scores, self.opened, self.end)

        endings = Endings(facts, rules, self.scores.subjects, self.scores.subject, self.opened)
        ending = endings.first(self.end)
        onset = self._onsets(facts)
        self.ended_in_death: NDArray[np.bool_] = ending.is_fatal & (onset > ending.time)
        """Whether the onset is a death that was stamped just after the `until` event, and has its time."""
        onset = np.where(self.ended_in_death, ending.time, onset)
        self.died = endings.deaths_before_risk(onset)
        """The time of a death that kept it from ever being at risk, or `NEVER`."""

        # A cause that lies in the lookback stops the episode as it opens.
        times = np.maximum(self._times_of_causes(onset, ending.time), self.opened)
        self.cause: Indices = times.argmin(axis=0)
        """The `Cause` that stops it, or that will if no further event comes."""
        self.cause[self.died != NEVER] = Cause.dead
        self.cause[times[Cause.gap] == self.opened] = Cause.gap
        self.stop: Times = times.min(axis=0)
        """When follow-up stops."""
        self.caused: Times = self.stop.copy()
        """When the cause happened. It is before `stop` if word of it came late."""
        self.observed_until: Times = times[_ENDS_OBSERVATION].min(axis=0)
        """When observation ends, whether or not a treatment came first. Its result is then final."""
        self.ends_with_onset: NDArray[np.bool_] = times[Cause.onset] == self.observed_until
        """Whether it is the onset that ends observation."""
        self.end_caused: Times = self.observed_until.copy()
        """When what ends observation happened. It is before `observed_until` if word of it came late."""
        self._keep_to_snapshots()

    def _times_of_causes(self, onset: Times, ended: Times) -> Times:
        """When each cause would stop each episode, or `NEVER`: `times[cause, episode]`."""
        rules = self.rules
        scores = self.scores
        opened = self.opened
        times = np.full((len(Cause), len(opened)), NEVER)
        times[Cause.end] = self.end
        is_dead = self.died != NEVER
        times[Cause.dead, is_dead] = LONG_AGO
        times[Cause.onset, ~is_dead] = onset[~is_dead]
        is_early = onset < opened + rules.outcome_starts
        times[Cause.early_onset, is_early] = onset[is_early]

        # A discharge that has only a date comes at the end of its day, so that an onset on that day counts.
        times[Cause.until] = ended

        decisive = self.doses[self.doses.number == rules.monitor.treatment.min_count]
        times[Cause.treatment, decisive.episode] = decisive.time

        marked = np.flatnonzero(scores.facts.used_for_training)
        np.minimum.at(times[Cause.training_score], scores.episode[marked], scores.facts.time[marked])
        in_training_share = set_aside(scores.facts.patient[scores.first], rules.monitor.training_share)
        times[Cause.set_aside, in_training_share | (times[Cause.training_score] == opened)] = LONG_AGO

        for after, through in rules.gaps:
            times[Cause.gap] = np.minimum(times[Cause.gap], np.where(opened <= through, after, NEVER))
        return times

    def _onsets(self, facts: Facts) -> Times:
        """Find each episode's first outcome from its lookback to its end, or `NEVER`.

        One that has only a date begins at the start of its day, so that no score of that day explains it.
        """
        rules = self.rules
        happened = facts.with_code(rules.outcomes) & (facts.value != 0)
        events = self.scores.subjects.timeline(facts, happened, rules.monitor.outcome.encounter)
        day_start, day_end = events.first(self.scores.subject, self.opened - rules.outcome_lookback, self.end)
        return not_before(self.opened, day_start, day_end)

    def _keep_to_snapshots(self) -> None:
        """Make each episode that resumes from a snapshot agree with it, whatever has come since."""
        for episode, snapshot in self.scores.snapshots.items():
            if snapshot.stop is None:
                # It was charted as at risk up to there, so an earlier cause is one that came late.
                self.stop[episode] = max(self.stop[episode], snapshot.through + 1)
            else:
                self.stop[episode] = snapshot.stop
                self.cause[episode] = snapshot.cause
                self.caused[episode] = min(snapshot.stop, snapshot.through)
            if snapshot.observed_until is None:
                self.observed_until[episode] = max(self.observed_until[episode], snapshot.through + 1)
            else:
                self.observed_until[episode] = snapshot.observed_until
                self.ends_with_onset[episode] = snapshot.ends_with_onset
                self.end_caused[episode] = min(snapshot.observed_until, snapshot.through)
            # The snapshot of an earlier release says only how follow-up stopped.
            if snapshot.tally is None and snapshot.stop is not None and snapshot.cause in _ENDS_OBSERVATION:
                self.observed_until[episode] = snapshot.stop
                self.ends_with_onset[episode] = snapshot.cause in (Cause.early_onset, Cause.onset)
                self.end_caused[episode] = self.caused[episode]

    @property
    def first_window_end(self) -> Times:
        """When the window of each episode's first score ends, or follow-up stops inside it."""
        return np.minimum(self.stop, self.opened + self.rules.window)

    @cached_property
    def final_score(self) -> Indices:
        """For each episode, the row of the score that is in force as its follow-up stops."""
        return self.scores.in_force(np.arange(len(self.stop)), self.stop)

    @cached_property
    def history(self) -> NDArray[np.float64]:
        """`Scores.history` for every score under which a patient is followed."""
        return self.scores.history(self.final_score, self.rules.window)

    @cached_property
    def fate(self) -> NDArray[np.uint8]:
        """The `Fate` that each episode has once it has stopped."""
        fate = np.array([_FATES.get(cause, Fate.monitored) for cause in Cause], np.uint8)[self.cause]
        covariates = self.scores.facts.covariates[self.final_score]
        fate[lacking(covariates, self.rules.covariates) & (fate == Fate.monitored)] = Fate.incomplete
        fate[failing(covariates, self.rules.monitor.where)] = Fate.ineligible
        settle_unknown_cohorts(fate, covariates, self.rules)
        return fate

    def is_open(self, time: int) -> NDArray[np.bool_]:
        """Mark the episodes that are charted after this time, including those that have yet to open."""
        return self.counts & (self.stop > time)

    def is_observed(self, time: int) -> NDArray[np.bool_]:
        """Mark the episodes whose results are not final by this time, and those that have yet to open."""
        return self.counts & (self.observed_until > time)

    def is_chartable(self, score: Indices) -> NDArray[np.bool_]:
        """Mark those of some scores that have every covariate, and meet the monitor's `where`."""
        covariates = self.scores.facts.covariates[score]
        return ~(lacking(covariates, self.rules.covariates) | failing(covariates, self.rules.monitor.where))

    def time_at_risk(self, after: int, through: int) -> Pieces:
        """The time at risk between two times, in order of episode and then of time.

        Time under a score that lacks a covariate, or that does not meet the monitor's `where`, is left out.
        """
        scores = self.scores.facts
        episode = self.scores.episode
        next_scored = np.append(scores.time, NEVER)[1:]
        next_scored[self.scores.last] = NEVER
        at_risk_from = np.maximum(self.opened + self.rules.outcome_starts, after)
        at_risk_through = np.minimum(self.stop, through)
        start = np.maximum(scores.time, at_risk_from[episode])
        finish = np.minimum(next_scored, at_risk_through[episode])
        rows = np.flatnonzero((start < finish) & self.counts[episode])
        if self.rules.covariates:
            rows = rows[self.is_chartable(rows)]
        return Pieces(rows, start[rows], finish[rows])

    def in_force(self, score: Indices) -> InForce:
        """Gather what is known of the scores in these rows."""
        scores = self.scores.facts
        history = self.history.take(score, axis=0).astype(np.float32)
        return InForce(
            patient=scores.patient[score],
            opened=self.opened[self.scores.episode[score]],
            scored=scores.time[score],
            risk=scores.value[score],
            is_label=taken(scores.is_label, score),
            covariates=taken(scores.covariates, score),
            recent=history[:, 0],
            earlier=history[:, 1],
        )

    def at(self, score: Indices, time: Times) -> Moments:
        """Make a row for each of some moments, given the row of the score in force at each."""
        return self.in_force(score).at(time, self.rules.window)

    def last_moments(self, episodes: Indices) -> Moments:
        """Make a row for the moment at which each of these episodes stops, with its fate and its outcome."""
        moments = self.at(self.final_score[episodes], self.stop[episodes])
        return replace(moments, fate=self.fate[episodes], outcome=self.cause[episodes] == Cause.onset)
