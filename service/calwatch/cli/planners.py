"""What `calwatch plan` does differently for fixed and for continuous follow-up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

from pydantic import ValidationError

from calwatch.config import MonitorConfig
from calwatch.config.chart import CommonChartKeys
from calwatch.episodes.continuous.following import Following
from calwatch.episodes.facts import Facts
from calwatch.episodes.fixed.join import join
from calwatch.episodes.rules import Rules
from calwatch.errors import InputError
from calwatch.events.inputs import refusal_reason
from calwatch.events.times import NEVER
from calwatch.planning.advice import Sizes, suggest, suggest_durations
from calwatch.planning.continuous import ContinuousRehearsal
from calwatch.planning.fixed import FixedRehearsal
from calwatch.planning.followed import FollowedPatients, followed_as_in_file, followed_for_one_window
from calwatch.planning.patients import Patients, real_patients
from calwatch.planning.plan import Rehearsal, Shift

Chart = TypeVar("Chart", bound=CommonChartKeys)
Pool = TypeVar("Pool")


@dataclass(frozen=True)
class PlanRequest:
    """What is to be simulated, apart from the patients."""

    monitor: MonitorConfig
    tried: dict[str, float | str]
    """The keys of `chart` that were given as options."""
    shifts: Sequence[Shift]
    is_configured: bool
    """Whether the monitor comes from a configuration. If not, the suggested sizes replace its own."""


class Planner(Protocol[Pool]):
    """Sets up the simulation for one kind of follow-up. A `Pool` is the patients that it draws from."""

    lag_in_words: str
    """What follows the number in "Delays in days include the 2 ..."."""

    def pool(self, facts: Facts, rules: Rules, per_day: float | None, treated: float) -> Pool:
        """Make the patients to draw from out of a file's predictions.

        `per_day` replaces the file's own rate of episodes, and `treated` is the share that is treated.
        """

    def rehearsal(self, request: PlanRequest, pool: Pool) -> tuple[Rehearsal, Sizes]:
        """Return the simulation of a file's patients, and the sizes that are suggested for them."""

    def imagined_rehearsal(self, request: PlanRequest, patients: Patients) -> tuple[Rehearsal, Sizes]:
        """Return the simulation and the suggested sizes for patients who are imagined from a prevalence."""


class _FixedPlanner:
    """The `Planner` of `follow_up: fixed`. That class says what each method is for."""

    lag_in_words = "that an episode takes to close"

    def pool(self, facts: Facts, rules: Rules, per_day: float | None, treated: float) -> Patients:
        return real_patients(rules.monitor, join(facts, rules, NEVER), per_day, treated)

    def rehearsal(self, request: PlanRequest, pool: Patients) -> tuple[Rehearsal, Sizes]:
        suggested = suggest(pool.prevalence, pool.per_day)
        chart = request.monitor.counted_chart
        settings = _resized(chart, request.tried, None if request.is_configured else suggested)
        return FixedRehearsal(settings, pool, request.shifts), suggested

    def imagined_rehearsal(self, request: PlanRequest, patients: Patients) -> tuple[Rehearsal, Sizes]:
        return self.rehearsal(request, patients)


class _ContinuousPlanner:
    """The `Planner` of `follow_up: continuous`. That class says what each method is for."""

    lag_in_words = "of grace, and shifts act on hazards"

    def pool(self, facts: Facts, rules: Rules, per_day: float | None, treated: float) -> FollowedPatients:
        return followed_as_in_file(Following(facts, rules), per_day, treated)

    def rehearsal(self, request: PlanRequest, pool: FollowedPatients) -> tuple[Rehearsal, Sizes]:
        chart = _resized(request.monitor.chart, request.tried)
        monitor = request.monitor.model_copy(update={"chart": chart})
        return ContinuousRehearsal(monitor, pool, request.shifts), suggest_durations(pool.days_to_reach)

    def imagined_rehearsal(self, request: PlanRequest, patients: Patients) -> tuple[Rehearsal, Sizes]:
        pool = followed_for_one_window(patients, Rules.of(request.monitor))
        # Patients who are imagined from a prevalence have a risk, and no label or covariate.
        no_covariates: dict[str, object] = {"covariates": (), "subgroups": (), "subgroup_by": (), "where": {}}
        monitor = request.monitor.model_copy(update=no_covariates)
        tried = {**request.tried, "prediction": "risk"}
        return self.rehearsal(replace(request, monitor=monitor, tried=tried), pool)


_PLANNERS: dict[str, Planner[Any]] = {"fixed": _FixedPlanner(), "continuous": _ContinuousPlanner()}


def planner_of(monitor: MonitorConfig) -> Planner[Any]:
    """Return the planner for a monitor's kind of follow-up."""
    return _PLANNERS[monitor.follow_up]


def _resized(chart: Chart, tried: dict[str, float | str], suggested: Sizes | None = None) -> Chart:
    """Return a chart's settings with any suggested sizes laid over them, and the tried keys over those.

    The settings are validated afresh, so that a default which depends on a size follows it.
    """
    keys = chart.model_dump(include=chart.model_fields_set)
    if suggested:
        # The suggested batch suits only the suggested horizon.
        keys |= suggested.model_dump(exclude={"batch"} if "horizon" in tried else None)
    try:
        return chart.model_validate(keys | tried)
    except ValidationError as error:
        raise InputError(f"cannot simulate these sizes: {refusal_reason(error)}") from None
