"""`calwatch plan`."""

import math
from pathlib import Path

import click

from calwatch.cli.options import FILE, json_option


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
@click.option(
    "--predictions", type=click.Path(path_type=Path), help="File of predictions to draw patients from."
)
@click.option("--model", help="Without --config: which model, if the file has several.")
@click.option("--window", metavar="DURATION", help="Without --config: the outcome window.  [default: 7d]")
@click.option("--skip-invalid", is_flag=True, help="Count bad rows and go on, instead of stopping.")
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
    "--baseline",
    metavar="SIZE",
    help="Try this baseline: episodes, or a duration under continuous follow-up.",
)
@click.option("--horizon", metavar="SIZE", help="Try this horizon.")
@click.option("--batch", metavar="SIZE", help="Try this batch.")
@click.option("--alpha", type=float, help="Try this alpha.")
@click.option(
    "--runs", type=click.IntRange(min=1), help="Simulated periods.  [default: 20 to 400, by their cost]"
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Fixes every draw.")
@json_option
def command(
    config_file: Path | None,
    monitor: str | None,
    predictions: Path | None,
    model: str | None,
    window: str | None,
    skip_invalid: bool,
    prevalence: float | None,
    per_day: float | None,
    treated: float,
    odds: tuple[float, ...],
    slope: tuple[float, ...],
    runs: int | None,
    seed: int,
    as_json: bool,
    **sizes: float | str | None,
) -> None:
    """Suggest a chart's sizes, and simulate its false alarms, power and delay.

    Describe the patients with --predictions, or with --prevalence and --per-day. Without --config, the
    suggested sizes are the ones simulated.

    Each run gives the real chart a baseline and a period, with a sudden shift near the middle. Patients come
    at a steady rate, the odds of treatment follow the predicted odds, and --prevalence stands for a model
    whose log odds have a standard deviation of 1.1. The bootstrap has at most 2,000 sequences, or 40 / alpha,
    so delays can come out a little long. Under continuous follow-up, a file's scores are thinned to four a
    window, and each stands for an even hazard; --batch 7d makes that quicker.
    """
    has_one_source = (predictions is None) != (prevalence is None)
    if not has_one_source or (prevalence and not per_day):
        raise click.UsageError("give either --predictions, or --prevalence and --per-day")
    if (config_file and (model or window)) or (monitor and not config_file):
        raise click.UsageError("--monitor goes with --config; --model and --window go without it")

    from threadpoolctl import threadpool_limits

    from calwatch.cli.plan_inputs import chosen_config, file_patients
    from calwatch.cli.plan_output import print_plan
    from calwatch.cli.planners import PlanRequest, planner_of
    from calwatch.cli.progress import progress
    from calwatch.episodes.rules import Rules
    from calwatch.events.times import DAY
    from calwatch.planning.patients import imagined_patients
    from calwatch.planning.plan import USUAL_SHIFTS, Shift, make_plan

    config = chosen_config(config_file, monitor, window or "7d")
    watched = config.monitors[0]
    tried = {key: value for key, value in sizes.items() if value is not None}
    shifts = [Shift("odds", size) for size in odds] + [Shift("slope", size) for size in slope]
    request = PlanRequest(watched, tried, shifts or USUAL_SHIFTS, is_configured=bool(config_file))
    planner = planner_of(watched)
    if predictions:
        if config_file:
            model = watched.model
        pool = file_patients(planner, predictions, config, model, per_day, treated, skip_invalid)
        rehearsal, suggested = planner.rehearsal(request, pool)
    else:
        assert prevalence and per_day
        patients = imagined_patients(prevalence, per_day * (1 - watched.training_share), treated)
        if watched.covariate_names or watched.chart.prediction == "label":
            click.echo(
                "note: without --predictions, this simulates risks with no covariates or subgroups", err=True
            )
        rehearsal, suggested = planner.imagined_rehearsal(request, patients)

    runs = runs or rehearsal.usual_runs
    lag_days = Rules.of(watched).closes_after / DAY
    with threadpool_limits(1), progress("simulating periods", runs) as advance:
        plan = make_plan(rehearsal, suggested, lag_days, runs, seed, advance)
    if as_json:
        click.echo(plan.model_dump_json())
    else:
        print_plan(plan, planner.lag_in_words)
