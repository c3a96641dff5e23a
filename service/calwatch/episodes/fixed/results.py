"""The results of fixed follow-up: a row for each episode whose window has closed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.covariates import undecided
from calwatch.episodes.episode import Joined, Mark
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.fixed.join import Treatments, in_chart_order, join_openers
from calwatch.episodes.fixed.openers import Openers, find_openers
from calwatch.episodes.results import JoinedResults, chart_keys
from calwatch.episodes.results.descriptions import arms_of, read_descriptions
from calwatch.episodes.results.sums import Alerts, count_alerts, flagged, seconds_since
from calwatch.episodes.rules import Rules
from calwatch.episodes.scoring.arm_history import ArmHistory
from calwatch.episodes.scoring.matching import ChallengerScores, unspoilt_before
from calwatch.episodes.scoring.trials import Trials
from calwatch.episodes.subjects.numbering import Subjects
from calwatch.episodes.timeline import Indices, Times, by_subject_and_time, moments, ranges
from calwatch.events.times import NEVER, SECOND
from calwatch.results.table import Results

# The window of an episode with one of these fates says nothing of how right its score was.
_NO_EVIDENCE = (Fate.ineligible, Fate.early_outcome, Fate.uncovered)


class _WindowCourse(NamedTuple):
    """When things happened in each of some episodes. What did not has the time `NEVER`."""

    followed_through: Times
    """The onset, an `until` event or the end of the window."""
    dosed: Times
    """The dose that makes `treatment.min_count`, even if it came after `treatment.window`."""
    treated: Times
    """That dose, if it makes the episode `treated`."""

    @property
    def scored_before(self) -> Times:
        """When the time at risk ends. A score at the instant of the treatment is taken to prompt it."""
        return np.where(self.treated <= self.followed_through, self.treated + 1, self.followed_through)


class Windows:
    """One monitor's episodes, joined once for its chart and its results. The arguments are `join`'s."""

    def __init__(self, facts: Facts, rules: Rules, closed_through: int) -> None:
        self._rules = rules
        self._facts = facts
        self._openers = find_openers(facts, rules)
        self._given = Treatments(facts, self._openers, rules)
        self._joined = join_openers(facts, self._openers, self._given, rules, closed_through)

    def episodes(self) -> Joined:
        """Return what `join` does."""
        return in_chart_order(self._joined, self._rules)

    def results(self, after: int, through: int, final_through: int = NEVER) -> JoinedResults:
        """Return the results of the episodes that opened between two times, all of which must have closed.

        Those that opened after `final_through` may still get scores, and so are not final.
        """
        rules = self._rules
        openers = self._openers
        wanted = np.flatnonzero((after < self._joined.time) & (self._joined.time <= through))
        episodes = self._joined[wanted]
        opened = episodes.time

        course = self._course(episodes, wanted)
        alerts = _alerts(openers, wanted, course.scored_before, rules)
        trials = self._trials(wanted, course)

        is_monitored = episodes.fate == Fate.monitored
        is_evidence = ~np.isin(episodes.fate, _NO_EVIDENCE)
        is_evidence &= ~undecided(episodes.covariates, rules.monitor.where)
        version, covariates = read_descriptions(
            openers.predictions.description[wanted], episodes.covariates, rules.kept_keys
        )
        rows = Results.of(
            opened // SECOND * SECOND,
            episodes.fate,
            episodes.risk,
            version,
            covariates,
            rules.own_features(openers.predictions.features[wanted]),
            trials.challengers,
            arm=trials.arm,
            switched_arm=trials.switched_arm,
            is_final=opened <= final_through,
            is_first=_are_first(openers, wanted, rules),
            is_label=episodes.is_label,
            highest_risk=alerts.highest,
            threshold=rules.threshold,
            alerts=alerts.number,
            to_alert=seconds_since(opened, alerts.first),
            to_treatment=seconds_since(opened, course.treated),
            to_late_treatment=seconds_since(opened, np.where(course.treated == NEVER, course.dosed, NEVER)),
            to_onset=seconds_since(opened, episodes.onset).clip(0),
            to_end=seconds_since(opened, course.followed_through).clip(0),
            had_onset=episodes.outcome,
            window_counts=is_evidence,
            window_onset=episodes.outcome & is_monitored,
            window_cut_short=~is_monitored,
        )
        return JoinedResults(rows, chart_keys(episodes), are_whole_windows=True)

    def trials(self) -> tuple[Facts, Trials]:
        """Return the score that opens each episode, closed or not, and what its result says of trials."""
        every = np.arange(len(self._joined))
        return self._openers.predictions, self._trials(every, self._course(self._joined, every))

    def _course(self, episodes: Joined, numbers: Indices) -> _WindowCourse:
        """Work out the course of some episodes, given their rows and the numbers of those."""
        rules = self._rules
        followed_through = np.minimum(
            np.minimum(episodes.onset, episodes.ended), episodes.time + rules.window
        )
        is_treated = episodes.treatments >= rules.monitor.treatment.min_count
        was_dosed = is_treated | (episodes.marks == Mark.late_treatment)
        dosed = np.full(len(numbers), NEVER)
        dosed[was_dosed] = self._given.decisive_times(numbers[was_dosed])
        return _WindowCourse(followed_through, dosed, np.where(is_treated, dosed, NEVER))

    def _trials(self, episodes: Indices, course: _WindowCourse) -> Trials:
        """Find these episodes' arms, and the score of each challenger that goes with them."""
        rules = self._rules
        openers = self._openers
        opened = openers.predictions.time[episodes]
        matched = {}
        for code in rules.challenger_waits:
            before = unspoilt_before(opened, course.followed_through, course.dosed)
            scores = ChallengerScores(self._facts, code, openers.subjects, rules)
            matched[code] = scores.matched(openers.subject[episodes], opened, before)
        if not rules.monitor.hold_out:
            return Trials.without_hold_out(matched, len(episodes))

        live = openers.scores.facts
        history = ArmHistory(live.patient, live.time, arms_of(live.description), rules.retention)
        arm = arms_of(openers.predictions.description[episodes])
        patient = openers.predictions.patient[episodes]
        return Trials(matched, arm, history.have_switched(patient, opened, arm, course.scored_before))


def _alerts(openers: Openers, episodes: Indices, before: Times, rules: Rules) -> Alerts:
    """Sum up the opener of each of these episodes, and its repeats before a time."""
    scores = openers.scores
    first = openers.place[episodes]
    beyond = scores.moments.searchsorted(moments(openers.subject[episodes], before))
    _, places = ranges(first, np.maximum(beyond, first + 1))
    # Of several scores at one instant only the first stands, as it does among openers.
    places = places[np.append(True, scores.moments[1:] != scores.moments[:-1])[places]]

    rows = scores.order[places]
    risk = scores.facts.value[rows]
    is_flagged = flagged(risk, scores.facts.is_label[rows], rules.threshold)
    return count_alerts(risk, scores.facts.time[rows], is_flagged, places.searchsorted(first))


def _are_first(openers: Openers, episodes: Indices, rules: Rules) -> NDArray[np.bool_]:
    """Mark those of these episodes whose patient had no score in the `retention` before the opening."""
    scores = openers.scores
    in_order = scores.moments
    patient = openers.subject[episodes]
    if rules.by_encounter:
        patients = Subjects(scores.facts, by_encounter=False).of_prediction
        order = by_subject_and_time(patients, scores.facts.time)
        in_order = moments(patients[order], scores.facts.time[order])
        patient = patients[scores.order[openers.place[episodes]]]
    opened = openers.predictions.time[episodes]
    earliest = in_order.searchsorted(moments(patient, opened - rules.retention))
    are_first: NDArray[np.bool_] = in_order[earliest].imag == opened
    return are_first
