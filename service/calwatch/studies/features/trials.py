"""One trial of a diagnosis: a random hospital suffers a cause, and its events go through the product."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from calwatch.events.diagnosis import Diagnosis
from calwatch.events.diagnosis.diagnoses import Start
from calwatch.events.times import DAY, to_micros
from calwatch.monitoring.diagnosis.diagnosing import diagnose
from calwatch.monitoring.features.judging import judge_features
from calwatch.simulation.features.causes import Mishap
from calwatch.simulation.features.days import DrawDays, usual_days
from calwatch.simulation.features.hospital import LoggingHospital
from calwatch.simulation.features.scenarios import Scenario, log_uniform, one_of
from calwatch.simulation.feeds.records import day_of
from calwatch.simulation.ordinary import MILD, ROUGH, UNITS
from calwatch.studies.features.marking import naming_of
from calwatch.studies.features.replaying import ReadHospital, micros_of

FOLLOW_UPS = ("fixed", "continuous")
PATIENTS_A_DAY = (50, 160)
CHANGE_COMES_ON = (110, 450)
ALARM_WITHIN_DAYS = 120
LATER_BY_DAYS = 30
# An episode's window and its grace.
_CLOSED_WITHIN_DAYS = 3


@dataclass(frozen=True)
class DiagnosedRun:
    """What the product said in one trial."""

    scenario: str
    follow_up: str
    cause: Mishap
    first: Diagnosis
    """The diagnosis in the alarm's record. With no alarm, the last one from the true day of the change."""
    later: Diagnosis | None
    """The alarm's diagnosis 30 days on. It is None if there was no alarm."""
    was_warned: bool
    """Whether a warning had named one of the cause's features by the time of the first diagnosis."""

    @property
    def has_alarm(self) -> bool:
        return self.later is not None


def some_hospital(rng: np.random.Generator, follow_up: str, cause: Mishap, days: DrawDays) -> LoggingHospital:
    """Draw a hospital with 50 features. In half of them, trust grows at about the time of the change.

    Its model leans on the input that goes wrong. With the usual weight, such a cause seldom brings an alarm.
    """
    features = [naming.feature for naming in cause.namings() if naming.feature]
    return LoggingHospital(
        patients=log_uniform(rng, *PATIENTS_A_DAY),
        is_rescored=follow_up == "continuous",
        blank_as="mean" if rng.random() < 0.2 else "zero",
        leans_on=dict.fromkeys(features, rng.uniform(2, 4)),
        unit_shares=tuple(rng.dirichlet([12] * len(UNITS))),
        trust_grows_on=one_of(rng, (np.inf, cause.day + rng.uniform(-90, 30))),
        odds=one_of(rng, (MILD, ROUGH)),
        days=days,
        watches_units=rng.random() < 0.75,
    )


def run_trial(
    name: str, scenario: Scenario, follow_up: str, calendars: tuple[DrawDays, ...], rng: np.random.Generator
) -> DiagnosedRun:
    """Draw a hospital on one of the calendars, and a cause. Then diagnose the first alarm that follows."""
    change_day = log_uniform(rng, *CHANGE_COMES_ON)
    last_day = change_day + ALARM_WITHIN_DAYS
    causes = scenario(rng, change_day)
    hospital = some_hospital(rng, follow_up, causes[-1], one_of(rng, calendars))
    history = hospital.draw(rng, int(last_day) + LATER_BY_DAYS + _CLOSED_WITHIN_DAYS + 1, *causes)
    read = ReadHospital.of(hospital, history)
    replayed = read.replay()
    config = read.config
    features = replayed.score_history.features

    def diagnosed(since: int, since_from: Start, through: int) -> Diagnosis:
        return diagnose(
            replayed.results,
            replayed.rules.monitor,
            config.zone,
            config.min_cell,
            since=since,
            since_from=since_from,
            through=through,
            shifts=judge_features(features, replayed.rules, through, config.min_cell),
            over_time=False,
        )

    alarm = next((one for one in replayed.status.alarms if change_day < day_of(one.time) <= last_day), None)
    if alarm is None:
        first = diagnosed(micros_of(int(change_day)), "given", micros_of(last_day))
        later = None
    else:
        if alarm.diagnosis is None or alarm.diagnosis.error:
            raise RuntimeError(f"the simulated alarm has no diagnosis: {alarm.diagnosis}")
        first = alarm.diagnosis
        last_day = day_of(alarm.time)
        through = to_micros(alarm.time, config.zone) + LATER_BY_DAYS * DAY
        later = diagnosed(to_micros(alarm.change_time, config.zone), "alarm", through)

    true_features = {naming.feature for naming in causes[-1].namings()}
    was_warned = any(
        change_day < warned.first_day <= last_day and naming_of(warned.warning).feature in true_features
        for warned in read.warnings(features)
    )
    return DiagnosedRun(name, follow_up, causes[-1], first, later, was_warned)


def trials_of(
    scenarios: Mapping[str, Scenario], calendars: tuple[DrawDays, ...] = (usual_days,)
) -> list[Callable[[np.random.Generator], DiagnosedRun]]:
    """List a run for each scenario under each follow-up."""
    return [
        partial(run_trial, name, scenario, follow_up, calendars)
        for name, scenario in scenarios.items()
        for follow_up in FOLLOW_UPS
    ]
