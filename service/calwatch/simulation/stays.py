"""Simulated stays, in which scores, treatment and the outcome come at times of their own."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.times import HOUR, LONG_AGO

_STAY_HOURS = 48
"""How long a stay on a rescored ward lasts, unless the patient goes home sooner."""
_CORRELATION = 0.97
"""The correlation of a patient's severity from one hour to the next."""
BENEFIT = 0.4
"""What treatment multiplies the hazard by."""


@dataclass(frozen=True)
class Stays:
    """What happened in some stays. Times are in hours since admission, and infinite for what never came."""

    scored_stay: NDArray[np.intp]
    """For each score, the index of its stay."""
    scored: Floats
    """For each score, its time."""
    risk: Floats
    """For each score, its value."""
    treated: Floats
    """For each stay, the time of its treatment."""
    onset: Floats
    """For each stay, the time of its outcome."""
    discharged: Floats
    """For each stay, the time of its end."""

    def highest_before_onset(self) -> Floats:
        """Return each stay's highest score before any onset, whether or not it was treated."""
        is_before = self.scored < self.onset[self.scored_stay]
        highest = np.zeros(len(self.onset))
        np.maximum.at(highest, self.scored_stay[is_before], self.risk[is_before])
        return highest

    def facts(self, admitted: NDArray[np.int64], rules: Rules) -> Facts:
        """Turn the stays into the facts that the join takes, with the scores first. Each stay is a patient.

        `admitted` has the time at which each stay begins. An event gets one of the codes that the monitor
        lists for its kind, and is left out if the monitor lists none.
        """
        kinds = [(rules.model, self.scored_stay, self.scored, self.risk)]
        for listed, times in (
            (rules.treatments, self.treated),
            (rules.outcomes, self.onset),
            (rules.until, self.discharged),
        ):
            if listed:
                stays = np.flatnonzero(np.isfinite(times))
                kinds.append((min(listed), stays, times[stays], np.ones(len(stays))))
        codes, stays_by_kind, hours_by_kind, values_by_kind = zip(*kinds, strict=True)
        code = np.repeat(np.array(codes, np.uint64), list(map(len, stays_by_kind)))
        stay = np.concatenate(stays_by_kind)
        hours = np.concatenate(hours_by_kind)
        patient = stay.astype(np.uint64) + np.uint64(1)
        time = admitted[stay] + np.ceil(hours * HOUR).astype(np.int64)
        return replace(
            Facts.bare(patient, time, code),
            value=np.concatenate(values_by_kind),
            recorded_at=np.full(len(stay), LONG_AGO),
        )


@dataclass(frozen=True)
class RescoredWard:
    """Stays of 48 hours, in which severity wanders and a model scores what it can see of it.

    Severity is an AR(1) process with unit variance. The hourly hazard is exp(`level` + 1.1 severity), and 0.4
    times that once treated. Chances are hourly, and any number may be an array with one for each stay.
    """

    level: float | Floats = -6.6
    """The log of the hourly hazard of an untreated patient of average severity."""
    noise: float = 0
    """The standard deviation of the model's error in seeing severity."""
    trust: float | Floats = 0.02
    """The chance of treatment while what the model last saw is above `threshold`, on top of `routine`."""
    threshold: float | Floats = 0.8
    """The severity, as the model sees it, above which it alerts."""
    sight: float | Floats = 0
    """A further chance of treatment while true severity is above 1.2."""
    delay: float = 0
    """The mean hours from a decision to its dose."""
    going_home: float | Floats = 0
    """The chance of discharge while true severity is below 0."""
    every: int = 1
    """Hours between scores."""
    hourly_above: float = np.inf
    """The true severity above which a patient is scored every hour regardless."""
    routine: float = 0.002
    """The chance of treatment at any time."""

    def admit(self, rng: np.random.Generator, count: int, hazard_ratio: float | Floats = 1) -> Stays:
        """Draw `count` stays, whose hazards are multiplied by `hazard_ratio`.

        The arrays in here have a row for each hour and a column for each stay.
        """
        shape = (_STAY_HOURS, count)
        hour = np.arange(_STAY_HOURS)[:, None]

        # 1. How ill each patient is, and what the model saw of that when it last scored.
        shocks = rng.standard_normal(shape)
        shocks[1:] *= np.sqrt(1 - _CORRELATION**2)
        severity = lfilter([1], [1, -_CORRELATION], shocks, axis=0)
        seen = severity + self.noise * rng.standard_normal(shape) if self.noise else severity
        is_scored = (hour % self.every == 0) | (severity > self.hourly_above)
        if self.every > 1:
            last_scored = np.maximum.accumulate(hour * is_scored)
            seen = np.take_along_axis(seen, last_scored, axis=0)

        # 2. Treatment, discharge and the outcome. Nothing is recorded after discharge.
        chance = self.routine + self.trust * (seen > self.threshold) + self.sight * (severity > 1.2)
        decided = _first_event(rng, -np.log1p(-chance))
        treated = decided + self.delay * rng.gamma(4, 1 / 4, count)
        discharged = np.full(count, float(_STAY_HOURS))
        if np.any(self.going_home):
            went_home = _first_event(rng, np.where(severity < 0, self.going_home, 0))
            discharged = np.minimum(went_home, _STAY_HOURS)
        hazard = np.exp(self.level + 1.1 * severity) * np.where(hour > treated, BENEFIT, 1) * hazard_ratio
        onset = _first_event(rng, hazard)
        treated[treated > discharged] = np.inf
        onset[onset > discharged] = np.inf

        # 3. The scores. The model shrinks what it sees towards the mean, to allow for its noise.
        stay, scored = np.nonzero((is_scored & (hour < discharged)).T)
        risk = expit(-2.4 + 0.65 * seen[scored, stay] / (1 + self.noise**2))
        return Stays(stay, scored.astype(np.float64), risk, treated, onset, discharged)


def _first_event(rng: np.random.Generator, hazard: Floats) -> Floats:
    """Draw the time in hours of each stay's first event, or infinity if it has none.

    `hazard` has a row for each hour and a column for each stay. The event comes when the cumulative hazard
    reaches a standard exponential draw.
    """
    cumulative = hazard.cumsum(axis=0)
    needed = rng.exponential(size=len(hazard.T))
    times = np.full(len(needed), np.inf)
    stays = np.flatnonzero(cumulative[-1] > needed)
    hour = (cumulative[:, stays] > needed[stays]).argmax(axis=0)
    times[stays] = hour + 1 - (cumulative[hour, stays] - needed[stays]) / hazard[hour, stays]
    return times


def scored_once(
    rng: np.random.Generator,
    risk: Floats,
    treated: Floats,
    window: float,
    *,
    shape: float = 0.7,
    hazard_ratio: float | Floats = 1,
) -> Stays:
    """Draw stays that have one score, on admission, and no discharge.

    `risk` is each patient's predicted chance of the outcome within `window` hours if untreated, and `treated`
    is the hour of their treatment. Onsets follow a Weibull distribution of this `shape`, whose hazard is
    `hazard_ratio` times the one that the risk implies.
    """
    # The cumulative hazard that brings the onset, as a share of that of a whole untreated window.
    needed = rng.exponential(size=len(risk)) / (hazard_ratio * -np.log1p(-risk))
    before_treatment = np.minimum((treated / window) ** shape, needed)
    onset = window * (before_treatment + (needed - before_treatment) / BENEFIT) ** (1 / shape)
    onset[onset > window] = np.inf
    return Stays(np.arange(len(risk)), np.zeros(len(risk)), risk, treated, onset, np.full(len(risk), np.inf))
