"""What `calwatch plan` does differently for each kind of follow-up, and for each kind of chart."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol, Self, TypeVar

from pydantic import ValidationError

from calwatch.config import MonitorConfig
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.config.chart_choice import PERIOD_KEYS, chart_settings
from calwatch.episodes.episode import Joined
from calwatch.episodes.facts import Facts
from calwatch.episodes.fixed.join import in_chart_order, join
from calwatch.episodes.rules import Rules
from calwatch.errors import InputError
from calwatch.events.inputs import refusal_reason
from calwatch.events.times import NEVER
from calwatch.planning.advice import Sizes, suggest, suggest_durations
from calwatch.planning.calendar.rehearsal import CALENDAR_SHIFTS, CalendarRehearsal
from calwatch.planning.calendar.wards import ContinuousWard, FixedWard, LivingWard
from calwatch.planning.continuous import ContinuousRehearsal
from calwatch.planning.fixed import FixedRehearsal
from calwatch.planning.followed import FollowedPatients, followed_as_in_file, followed_for_one_window
from calwatch.planning.history import History
from calwatch.planning.patients import Patients, real_patients
from calwatch.planning.plan import USUAL_SHIFTS, Plan, Rehearsal, Shift, make_plan

Pool = TypeVar("Pool", Patients, FollowedPatients)


class Simulation(NamedTuple):
    """A plan that is ready to be made, for either kind of chart."""

    monitor: MonitorConfig
    """The monitor, with the chart that is simulated."""
    usual_runs: int
    run: Callable[[float, int, int, Callable[[int], None]], Plan]
    """Takes the `lag_days`, `runs`, `seed` and `advance` of `make_plan`."""


@dataclass(frozen=True)
class PlanRequest:
    """What is to be simulated, apart from the patients."""

    monitor: MonitorConfig
    tried: dict[str, float | str]
    """The keys of `chart` that were given as options."""
    shifts: Sequence[Shift]
    """The shifts that were given as options, if any."""
    is_configured: bool
    """Whether the monitor comes from a configuration. If not, a period chart gets the suggested sizes."""
    history: History | None = None

    @property
    def has_period_chart(self) -> bool:
        """Options choose the chart as the same keys of `chart` would. With none, it is the monitor's own."""
        if any(key in self.tried for key in PERIOD_KEYS):
            return True
        return "false_pages" not in self.tried and not isinstance(self.monitor.chart, CalendarChartSettings)

    def resized(self, suggested: Sizes | None = None) -> MonitorConfig:
        """Return the monitor with any suggested sizes laid over its chart's, and the tried keys over those.

        The settings are validated afresh, so that a default which depends on a size follows it.
        """
        chart = self.monitor.chart
        keys = chart.model_dump(include=chart.model_fields_set)
        for key_of_other_chart in ("false_pages",) if self.has_period_chart else PERIOD_KEYS:
            keys.pop(key_of_other_chart, None)
        if suggested:
            # The suggested batch suits only the suggested horizon.
            keys |= suggested.model_dump(exclude={"batch"} if "horizon" in self.tried else None)
        try:
            resized = chart_settings(self.monitor.follow_up, keys | self.tried)
        except ValueError as error:
            reason = refusal_reason(error) if isinstance(error, ValidationError) else error
            raise InputError(f"cannot simulate these sizes: {reason}") from None
        return self.monitor.model_copy(update={"chart": resized})

    def without_covariates(self) -> Self:
        """Return the request for patients who are imagined: they have a risk, and no label or covariate."""
        no_covariates: dict[str, object] = {"covariates": (), "subgroups": (), "subgroup_by": (), "where": {}}
        monitor = self.monitor.model_copy(update=no_covariates)
        return replace(self, monitor=monitor, tried={**self.tried, "prediction": "risk"})


class Planner(Protocol[Pool]):
    """Sets up the simulation for one kind of follow-up. A `Pool` is the patients that it draws from."""

    lag_in_words: str
    """What follows the number in "Delays in days include the 2 ..."."""

    def pool(self, shares: Iterable[Facts], rules: Rules, per_day: float | None, treated: float) -> Pool:
        """Make the patients to draw from out of a file's predictions in force, some whole patients at a time.

        `per_day` replaces the file's own rate of episodes, and `treated` is the share that is treated.
        """

    def imagined_pool(self, patients: Patients, rules: Rules) -> Pool:
        """Make the patients to draw from out of those who are imagined from a prevalence."""

    def suggested(self, pool: Pool) -> Sizes:
        """Return the sizes that would suit a period chart."""

    def period_rehearsal(self, request: PlanRequest, pool: Pool) -> tuple[Rehearsal, MonitorConfig]:
        """Return the simulation of a period chart, and the monitor with that chart."""

    def ward(self, monitor: MonitorConfig, pool: Pool) -> LivingWard:
        """Return the ward in which a calendar chart is simulated."""


class _FixedPlanner:
    """The `Planner` of `follow_up: fixed`. That class says what each method is for."""

    lag_in_words = "that an episode takes to close"

    def pool(self, shares: Iterable[Facts], rules: Rules, per_day: float | None, treated: float) -> Patients:
        episodes = in_chart_order(Joined.concat([join(facts, rules, NEVER) for facts in shares]), rules)
        return real_patients(rules.monitor, episodes, per_day, treated)

    def imagined_pool(self, patients: Patients, rules: Rules) -> Patients:
        return patients

    def suggested(self, pool: Patients) -> Sizes:
        return suggest(pool.prevalence, pool.per_day)

    def period_rehearsal(self, request: PlanRequest, pool: Patients) -> tuple[Rehearsal, MonitorConfig]:
        monitor = request.resized(None if request.is_configured else self.suggested(pool))
        return FixedRehearsal(monitor.counted_chart, pool, request.shifts or USUAL_SHIFTS), monitor

    def ward(self, monitor: MonitorConfig, pool: Patients) -> LivingWard:
        return FixedWard(monitor, pool)


class _ContinuousPlanner:
    """The `Planner` of `follow_up: continuous`. That class says what each method is for."""

    lag_in_words = "of grace, and shifts act on hazards"

    def pool(
        self, shares: Iterable[Facts], rules: Rules, per_day: float | None, treated: float
    ) -> FollowedPatients:
        return followed_as_in_file(shares, rules, per_day, treated)

    def imagined_pool(self, patients: Patients, rules: Rules) -> FollowedPatients:
        return followed_for_one_window(patients, rules)

    def suggested(self, pool: FollowedPatients) -> Sizes:
        return suggest_durations(pool.days_to_reach)

    def period_rehearsal(
        self, request: PlanRequest, pool: FollowedPatients
    ) -> tuple[Rehearsal, MonitorConfig]:
        monitor = request.resized()
        return ContinuousRehearsal(monitor, pool, request.shifts or USUAL_SHIFTS), monitor

    def ward(self, monitor: MonitorConfig, pool: FollowedPatients) -> LivingWard:
        return ContinuousWard(monitor, pool)


_PLANNERS: dict[str, Planner[Any]] = {"fixed": _FixedPlanner(), "continuous": _ContinuousPlanner()}


def planner_of(monitor: MonitorConfig) -> Planner[Any]:
    """Return the planner for a monitor's kind of follow-up."""
    return _PLANNERS[monitor.follow_up]


def simulation_of(planner: Planner[Pool], request: PlanRequest, pool: Pool) -> Simulation:
    """Set up the simulation of whichever chart the request is for."""
    suggested = planner.suggested(pool)
    if request.has_period_chart:
        rehearsal, monitor = planner.period_rehearsal(request, pool)
        return Simulation(monitor, rehearsal.usual_runs, partial(make_plan, rehearsal, suggested))
    monitor = request.resized()
    shifts = request.shifts or CALENDAR_SHIFTS
    calendar = CalendarRehearsal(planner.ward(monitor, pool), shifts, request.history)
    return Simulation(monitor, calendar.usual_runs, partial(calendar.plan, suggested))
