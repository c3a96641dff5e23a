"""An ordinary hospital whose monitor can be asked anything on any day."""

import json
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC

import numpy as np
from scipy.special import expit

from calwatch.config import Config
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.alarms import Alarm
from calwatch.events.coded import Coded
from calwatch.events.status import MonitorStatus
from calwatch.events.times import DAY, HOUR, to_micros
from calwatch.feeds.profiles import FeedProfile
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.replay import count_scores_of
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.scores.judging import judge_scores
from calwatch.monitoring.verdicts.reporting import Surroundings, full_status
from calwatch.results.masks import version_hash
from calwatch.simulation.ordinary import OrdinaryPatients
from calwatch.studies.proof.growing import GrowingResults

# A stay lasts for one window of two days, and its row is final well within this.
_SETTLES_IN = 7
_ACTS_FROM = 0.12
_CHANCE_OF_ACTING = 0.6


def treated_on_later_scores(
    patients: OrdinaryPatients, rules: Rules, rng: np.random.Generator
) -> OrdinaryPatients:
    """Let any high score of a stay bring treatment too, so that about four in ten patients are treated."""
    log_odds = patients.log_odds
    scored = np.arange(log_odds.shape[1]) * rules.window / HOUR / log_odds.shape[1]
    is_decided = (expit(log_odds) >= _ACTS_FROM) & (rng.random(log_odds.shape) < _CHANCE_OF_ACTING)
    hours_to_a_dose = 0 if rules.monitor.follow_up == "fixed" else 1
    treated = np.where(is_decided, scored + hours_to_a_dose, np.inf).min(axis=1)
    return replace(patients, treated=np.minimum(patients.treated, treated))


def day_of_page(alarm: Alarm) -> float:
    return to_micros(alarm.time, UTC) / DAY


class AskedHospital:
    """A monitor with its results and score history. `admitted_between` gives some days' stays as facts."""

    def __init__(self, admitted_between: Callable[[float, float], Facts], rules: Rules) -> None:
        self.rules = rules
        self.config = Config(monitors=(rules.monitor,))
        self.running = RunningMonitor(rules.monitor)
        self.scores = ScoreHistory()
        self.results = GrowingResults(
            lambda first_day, last_day: admitted_between(first_day - _SETTLES_IN, last_day),
            rules,
            _SETTLES_IN,
        )
        self.day = 0
        self._admitted_between = admitted_between

    def advance_to(self, day: int) -> list[Alarm]:
        """Let every feed reach a day, and return the pages that this brings."""
        self._count_scores(self._admitted_between(self.day, day))
        episodes = self.results.advance_to(day)
        self.day = day
        pages = []
        for alarm in self.running.update(episodes, self.scores, lambda since: self.results.kept).alarms:
            if not isinstance(alarm, Alarm):
                raise RuntimeError(alarm.summary)
            pages.append(alarm)
        return pages

    def quietly_to(self, day: int) -> None:
        """Go on to a day, and dismiss any page on the way."""
        if self.advance_to(day):
            self.running.dismiss()

    def status(self) -> MonitorStatus:
        """Return today's whole status, but for the warnings about feeds."""
        own_status = self.running.status(self.running.assess(self.results.kept, score_history=self.scores))
        around = Surroundings(
            score_warnings=judge_scores(self.scores, self.rules, FeedProfile(), self.day * DAY)
        )
        return full_status(own_status, around, self.rules, self.config)

    def _count_scores(self, facts: Facts) -> None:
        """Add some stays' scores to the history, with the versions that a reader of the feed would sight."""
        count_scores_of(self.scores, facts, self.rules)
        scores = facts.only(facts.code == self.rules.model)
        by_day = Coded.of((scores.time // DAY).tolist()).paired_with(scores.description)
        self.scores.note(
            [
                (self.rules.model, day, "version", version_hash(json.loads(description)[0]))
                for day, description in by_day.values
                if description
            ],
            self.rules,
        )
