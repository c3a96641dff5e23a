"""A ward in which it is known what each model sees, and what would have happened without treatment.

>>> stays = TrialWard().admit(np.random.default_rng(0), days=364)
>>> round(float(stays.traits.untreated_risk.mean()), 1)
0.1
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.episodes.facts import Facts
from calwatch.episodes.results.descriptions import with_arm
from calwatch.episodes.rules import Rules
from calwatch.events.coded import Coded
from calwatch.events.times import DAY, HOUR, LONG_AGO
from calwatch.simulation.alerted import THRESHOLD
from calwatch.simulation.stays import BENEFIT, Stays
from calwatch.simulation.ward import Mask

WINDOW_HOURS = 48
SHORTEST_STAY_HOURS = 36
LIVE_ERROR = 0.3
"""The standard deviation of the noise in the live model's log odds."""

_LONGEST_STAY_HOURS = 96
_HOURS_BETWEEN_SCORES = 12
_MOST_SCORES = _LONGEST_STAY_HOURS // _HOURS_BETWEEN_SCORES
_HOURS_TO_A_DOSE = 0.5
_ROUTINE = 0.01
_DAYS_OF_GROWING_TRUST = 364
# A patient's next stay comes after so many days' admissions.
_DAYS_BETWEEN_RETURNS = 21
# The stays of one patient share this much of the variance of each part of their risk.
_LASTING = 0.8


class Traits(NamedTuple):
    """What makes up each stay's risk. The first four add up to the true log odds."""

    common: Floats
    """The part that every model sees."""
    charted: Floats
    """The part that the live model sees too."""
    uncharted: Floats
    """A part of the same size, which the live model's first score does not see."""
    unseen: Floats
    """The part that no model sees."""
    live_error: Floats
    spare: Floats
    """Standard normal noise that bears on nothing, from which a challenger may make its own error."""
    hazard: Floats
    """The hourly hazard if untreated."""
    hours: Floats
    """How long the stay would last without alerts."""

    @property
    def live(self) -> Floats:
        """The log odds of the live model's first score."""
        return self.common + self.charted + self.live_error

    @property
    def informed(self) -> Floats:
        """The best log odds that a model could give."""
        return self.common + self.charted + self.uncharted

    @property
    def untreated_risk(self) -> Floats:
        """The true chance of an onset within the first window and before discharge, if untreated."""
        return -np.expm1(-self.hazard * np.minimum(self.hours, WINDOW_HOURS))


@dataclass(frozen=True)
class TrialStays:
    """Some stays, in the order of admission."""

    stays: Stays
    admitted: NDArray[np.int64]
    patient: NDArray[np.intp]
    traits: Traits
    is_hidden: Mask
    """For each score, whether it is sent as hidden."""

    def facts(self, rules: Rules, challengers: Mapping[str, Floats] | None = None) -> Facts:
        """Turn the stays into facts. Each challenger has a risk for each stay, or NaN if it sends none."""
        facts = self.stays.facts(self.admitted, rules)
        if rules.monitor.hold_out:
            hidden = np.zeros(len(facts), np.intp)
            hidden[: len(self.is_hidden)] = self.is_hidden
            arms = with_arm(facts.description, Coded.listed([None, True], hidden), facts.code == rules.model)
            facts = replace(facts, description=arms)
        parts = [facts]
        for name, risk in (challengers or {}).items():
            scored = np.flatnonzero(~np.isnan(risk))
            code = np.full(len(scored), rules.challengers[name], np.uint64)
            bare = Facts.bare((scored + 1).astype(np.uint64), self.admitted[scored], code)
            parts.append(replace(bare, value=risk[scored], recorded_at=np.full(len(scored), LONG_AGO)))
        facts = Facts.concat(parts)
        return replace(facts, patient=(self.patient[facts.patient.astype(np.intp) - 1] + 1).astype(np.uint64))


@dataclass(frozen=True)
class TrialWard:
    """Stays of 36 to 96 hours with a steady hazard. Trust in the alerts grows during the first year.

    Under fixed follow-up a patient is scored once. Under continuous follow-up they are scored every twelve
    hours, and the live model slowly comes to see what its first score did not. Each score brings a decision.
    """

    follow_up: str = "fixed"
    a_day: float = 25
    mean_log_odds: float = -2.6
    threshold: float = THRESHOLD
    trust: float = 0.8
    """The share of patients who end up treated, after a year, if their first three scores are all flags."""
    growth: float = 4
    """By what factor that share has grown since the first day."""
    insight: float = 0
    """What each unit of the `uncharted` log odds adds to the log odds of a decision to treat."""
    instinct: float = 0
    """The same for the `unseen` log odds."""
    benefit: float = BENEFIT
    """What treatment multiplies the hazard by."""
    stays_each: int = 1
    hidden_share: float = 0
    """The share of patients whose scores nobody sees."""
    flagged_stay: float = 1
    """What a first score that is shown and flagged multiplies the length of the stay by."""
    hours_at_risk: float = math.inf
    """No onset comes later in a stay than this."""

    @property
    def settles_in(self) -> float:
        """The days after admission by which a stay's result is final."""
        return (_LONGEST_STAY_HOURS * max(self.flagged_stay, 1) + WINDOW_HOURS) / 24 + 2

    def under(self, follow_up: str) -> Self:
        return replace(self, follow_up=follow_up)

    def monitor(self, **keys: Any) -> MonitorConfig:
        """Return the ward's monitor, with some more keys."""
        settings = {
            "name": "trial",
            "model": "model",
            "treatment": {"codes": ["treatment"], "window": "1h" if self.follow_up == "fixed" else None},
            "outcome": {"codes": ["outcome"], "window": f"{WINDOW_HOURS}h", "until": ["discharge"]},
            "grace": "12h",
            "threshold": self.threshold,
        }
        return MonitorConfig.model_validate(settings | keys)

    def traits(self, rng: np.random.Generator, patient: NDArray[np.intp]) -> Traits:
        """Draw what makes up the risk of some stays, given the number of each one's patient."""
        parts = rng.standard_normal((6, len(patient)))
        if self.stays_each > 1:
            lasting = rng.standard_normal((6, patient.max() + 1))[:, patient]
            parts = math.sqrt(_LASTING) * lasting + math.sqrt(1 - _LASTING) * parts
        common, charted, uncharted, unseen, error, spare = parts * np.c_[[0.8, 0.5, 0.5, 0.3, LIVE_ERROR, 1]]
        common += self.mean_log_odds
        hazard = np.logaddexp(0, common + charted + uncharted + unseen) / WINDOW_HOURS
        hours = rng.uniform(SHORTEST_STAY_HOURS, _LONGEST_STAY_HOURS, len(patient))
        return Traits(common, charted, uncharted, unseen, error, spare, hazard, hours)

    def admit(self, rng: np.random.Generator, days: int) -> TrialStays:
        """Draw the stays that begin in the first days of 1970. Tables in here have a row for each stay."""
        # 1. Who comes, and whose scores are hidden.
        count = round(self.a_day * days)
        admitted = np.sort(rng.integers(1, days * 24 * 60, count)) * (HOUR // 60)
        between_returns = round(self.a_day * _DAYS_BETWEEN_RETURNS)
        block, place = np.divmod(np.arange(count), between_returns)
        patient = block // self.stays_each * between_returns + place
        traits = self.traits(rng, patient)
        is_hidden = (rng.random(count) < self.hidden_share)[patient]

        # 2. The scores, and the decisions that follow those which are shown.
        step = np.arange(1 if self.follow_up == "fixed" else _MOST_SCORES)
        wander = (0.25 * rng.standard_normal((count, len(step))) * (step > 0)).cumsum(axis=1)
        risk = expit(traits.live[:, None] + traits.uncharted[:, None] * step / _MOST_SCORES + wander)
        is_alert = (risk >= self.threshold) & ~is_hidden[:, None]
        hours = traits.hours * np.where(is_alert[:, 0], self.flagged_stay, 1)
        scored = (step * _HOURS_BETWEEN_SCORES).astype(np.float64)
        is_scored = scored < hours[:, None]
        is_decided = is_scored & (rng.random(risk.shape) < self._chances(admitted, traits, is_alert))
        treated = np.where(is_decided, scored, np.inf).min(axis=1) + _HOURS_TO_A_DOSE * rng.random(count)

        # 3. The onset. Nothing is recorded from discharge on.
        onset = rng.exponential(size=count) / traits.hazard
        onset += (onset - treated).clip(0) * (1 / self.benefit - 1)
        onset[onset >= np.minimum(hours, self.hours_at_risk)] = np.inf
        treated[treated >= hours] = np.inf
        stay, score = np.nonzero(is_scored & (scored < onset[:, None]))
        stays = Stays(stay, scored[score], risk[stay, score], treated, onset, hours)
        return TrialStays(stays, admitted, patient, traits, is_hidden[stay])

    def _chances(self, admitted: NDArray[np.int64], traits: Traits, is_alert: Mask) -> Floats:
        """Return the chance that each decision is to treat."""
        trust = self.trust * self.growth ** np.minimum(admitted / (_DAYS_OF_GROWING_TRUST * DAY) - 1, 0)
        if self.follow_up != "fixed":
            trust = 1 - (1 - trust) ** (1 / 3)
        chance = np.where(is_alert, trust[:, None], _ROUTINE)
        odds_ratio = np.exp(self.insight * traits.uncharted + self.instinct * traits.unseen)[:, None]
        heeded: Floats = chance * odds_ratio / (1 - chance + chance * odds_ratio)
        return heeded
