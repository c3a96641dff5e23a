"""A plan in words."""

import click

from calwatch.cli.tables import print_table
from calwatch.planning.advice import Sizes
from calwatch.planning.plan import Figure, Plan


def print_plan(plan: Plan) -> None:
    click.echo(
        f"{round(plan.monitored_per_day, 2):,g} monitored episodes a day, "
        f"{plan.prevalence:.1%} with the outcome.\n"
        f"Suggested  {_as_yaml(plan.suggested)}"
    )
    if plan.chart != plan.suggested:
        click.echo(f"Simulated  {_as_yaml(plan.chart)}")
    allowed = plan.false_alarm_per_year
    click.echo(
        f"The baseline takes {plan.baseline_days:,.0f} days and a period {plan.period_days:,.0f}.\n\n"
        "Chance of a false alarm in a year: "
        + ("" if allowed is None else f"{allowed:.1%} by design, ")
        + f"{_text(plan.simulated_false_alarm_per_year, '.0%')} in simulation.\n\n"
        "If calibration shifts halfway through a period:"
    )
    print_table(
        ["shift", "found in that period", "median delay, days", "median delay, episodes"],
        [
            [
                row.shift,
                _text(row.power, ".0%"),
                _text(row.delay_days, ",.0f"),
                _text(row.delay_episodes, ",.0f"),
            ]
            for row in plan.shifts
        ],
    )
    lag = (
        "of grace, and shifts act on hazards"
        if isinstance(plan.chart.batch, str)
        else "that an episode takes to close"
    )
    click.echo(
        f"\nDelays in days include the {plan.lag_days:.3g} {lag}. "
        "A dash is past the period's end.\n"
        f"In brackets: 95% confidence intervals from {plan.runs:,} runs. --runs narrows them."
    )


def _as_yaml(sizes: Sizes) -> str:
    return "chart: {" + ", ".join(f"{key}: {value}" for key, value in sizes) + "}"


def _text(figure: Figure, form: str) -> str:
    value, low, high = ("-" if number is None else format(number, form) for _, number in figure)
    return "-" if figure.value is None else f"{value} ({low} to {high})"
