"""`calwatch plan`."""

import math
from dataclasses import replace
from pathlib import Path

import click

from calwatch.cli.options import FILE, Paths, file_options, files_given, json_option, with_only
from calwatch.errors import InputError


class _Number(click.FloatRange):
    """A number in a range. click's own type lets "nan" through, since it compares as outside no range."""

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail("nan is not a number.", param, ctx)
        return number


@click.command("plan")
@click.option(
    "--config", "config_file", type=FILE, envvar="CALWATCH_CONFIG", help="Simulate a monitor of this file."
)
@click.option("--monitor", help="Which monitor, if the configuration has several.")
@file_options(required=False)
@click.option("--model", help="Without --config: which model, if the file has several.")
@click.option("--window", metavar="DURATION", help="Without --config: the outcome window.  [default: 7d]")
@click.option(
    "--prevalence",
    type=_Number(0.001, 0.999),
    help="In place of a file: the mean risk, such as 0.08. Use it for a classifier too.",
)
@click.option(
    "--per-day", type=_Number(0.01, 1e6), help="Episodes a day, treated or not.  [default: the file's]"
)
@click.option(
    "--treated",
    type=_Number(0, 0.95),
    default=0,
    help="The share that is treated. Left at 0, delays look too short.",
)
@click.option(
    "--odds", type=_Number(0.01, 100), multiple=True, help="A shift that multiplies the odds. Repeatable."
)
@click.option(
    "--slope", type=_Number(0, 10), multiple=True, help="A shift that multiplies the slope. Repeatable."
)
@click.option(
    "--false-pages", type=_Number(0, 12, min_open=True), help="Try this budget of needless pages a year."
)
@click.option("--baseline", metavar="SIZE", help="Try this baseline, written as in the configuration.")
@click.option("--horizon", metavar="SIZE", help="Try a period chart with this horizon.")
@click.option("--batch", metavar="SIZE", help="Try this batch.")
@click.option("--alpha", type=float, help="Try a period chart with this alpha.")
@click.option(
    "--hold-out",
    type=_Number(0, 1, min_open=True, max_open=True),
    metavar="SHARE",
    help="Also time a random hold-out of this share.  [default: the monitor's]",
)
@click.option(
    "--runs", type=click.IntRange(min=1), help="Simulated runs.  [default: 20 to 400, by their cost]"
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Fixes every draw.")
@json_option
def command(
    config_file: Path | None,
    monitor: str | None,
    predictions: Paths,
    treatments: Paths,
    outcomes: Paths,
    as_of: str | None,
    model: str | None,
    window: str | None,
    skip_invalid: bool,
    prevalence: float | None,
    per_day: float | None,
    treated: float,
    odds: tuple[float, ...],
    slope: tuple[float, ...],
    hold_out: float | None,
    runs: int | None,
    seed: int,
    as_json: bool,
    **sizes: float | str | None,
) -> None:
    """Simulate a monitor's needless pages, and how soon it finds a change.

    Describe the patients with --prevalence and --per-day, or with --predictions. Add --config, --outcomes and
    any --treatments, as for replay, to take their volume, outcomes and wander from your own history.

    Each run gives the real chart a baseline, and then a sudden shift. Patients come at a steady rate, the
    odds of treatment follow the predicted odds, and --prevalence stands for a model whose log odds have a
    standard deviation of 1.1. Under continuous follow-up, a file's scores are thinned to four a window, and
    each stands for an even hazard; --batch 7d makes that quicker.

    A calendar chart is run in a hospital with seasons and wander, at several values of false_pages. A period
    chart, which --alpha and --horizon choose too, is run where nothing else moves, and without --config at
    the suggested sizes. Its bootstrap has at most 2,000 sequences, or 40 / alpha, so delays can come out a
    little long.
    """
    has_one_source = bool(predictions) != bool(prevalence)
    if not has_one_source or (prevalence and not per_day):
        raise click.UsageError("give either --predictions, or --prevalence and --per-day")
    if (config_file and (model or window)) or (monitor and not config_file):
        raise click.UsageError("--monitor goes with --config; --model and --window go without it")
    has_history = bool(treatments or outcomes or as_of)
    if has_history and not (config_file and predictions and outcomes):
        raise click.UsageError("a history needs --config, --predictions and --outcomes")
    if has_history and treated:
        raise click.UsageError("a history shows the share that is treated: leave out --treated")

    from threadpoolctl import threadpool_limits

    from calwatch.cli.plan_inputs import chosen_config, file_patients, past_patients
    from calwatch.cli.plan_output import print_plan
    from calwatch.cli.planners import PlanRequest, planner_of, simulation_of
    from calwatch.cli.progress import progress
    from calwatch.episodes.rules import Rules
    from calwatch.events.times import DAY
    from calwatch.monitoring.verdicts.budget import fleet_budget
    from calwatch.planning.hold_out import Enrolment, plan_hold_out
    from calwatch.planning.patients import imagined_patients
    from calwatch.planning.plan import Shift

    config, watched = chosen_config(config_file, monitor, window or "7d")
    rules = Rules.of(watched)
    tried = {key: value for key, value in sizes.items() if value is not None}
    shifts = [Shift("odds", size) for size in odds] + [Shift("slope", size) for size in slope]
    request = PlanRequest(watched, tried, shifts, is_configured=bool(config_file))
    planner = planner_of(watched)
    share = hold_out or (watched.hold_out.share if watched.hold_out else None)
    intake = None
    if has_history:
        files = files_given(predictions, treatments, outcomes, as_of)
        pool, history, rows = past_patients(
            planner, files, config, watched.name, as_of, per_day, skip_invalid
        )
        request = replace(request, history=history)
        intake = Enrolment.of_results(rows, per_day) if share else None
    elif predictions:
        if config_file:
            model = watched.model
        alone = with_only(config, watched.name)
        pool = file_patients(planner, predictions, alone, model, per_day, treated, skip_invalid)
    else:
        assert prevalence and per_day
        patients = imagined_patients(prevalence, per_day * (1 - watched.training_share), treated)
        if watched.covariate_names or watched.chart.prediction == "label":
            click.echo(
                "note: without --predictions, this simulates risks with no covariates or subgroups", err=True
            )
        pool = planner.imagined_pool(patients, rules)
        request = request.without_covariates()
        # Those who are set aside for training are in a trial like any others.
        intake = Enrolment.of_pool(patients, treated)._replace(per_day=per_day)

    simulation = simulation_of(planner, request, pool)
    runs = runs or simulation.usual_runs
    with threadpool_limits(1), progress("simulating runs", runs) as advance:
        plan = simulation.run(rules.closes_after / DAY, runs, seed, advance)
    plan.history = request.history
    if share:
        if has_history and not intake:
            raise InputError(
                "a hold-out cannot be planned: none or all of the first episodes have the outcome"
            )
        plan.hold_out = plan_hold_out(intake or Enrolment.of_pool(pool, treated), share, plan.lag_days, seed)
    if config_file:
        fleet = [simulation.monitor if other is watched else other for other in config.monitors]
        plan.needless_pages = fleet_budget(fleet, {watched.name: plan.monitored_per_day})
    if as_json:
        click.echo(plan.model_dump_json())
    else:
        print_plan(plan, planner.lag_in_words)
