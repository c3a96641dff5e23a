"""A plan in words."""

import click

from calwatch.cli.tables import print_table
from calwatch.planning.advice import Sizes
from calwatch.planning.plan import Figure, Plan


def print_plan(plan: Plan, lag_in_words: str) -> None:
    """Print the chart's sizes, its chance of a false alarm, and a table of how it finds each shift.

    `lag_in_words` says what the plan's `lag_days` are spent on.
    """
    click.echo(
        f"{round(plan.monitored_per_day, 2):,g} monitored episodes a day, "
        f"{plan.prevalence:.1%} with the outcome.\n"
        f"Suggested  {_as_yaml(plan.suggested)}"
    )
    if plan.chart != plan.suggested:
        click.echo(f"Simulated  {_as_yaml(plan.chart)}")

    false_alarms = f"{_with_interval(plan.simulated_false_alarm_per_year, '.0%')} in simulation"
    if plan.false_alarm_per_year is not None:
        false_alarms = f"{plan.false_alarm_per_year:.1%} by design, {false_alarms}"
    click.echo(
        f"The baseline takes {plan.baseline_days:,.0f} days and a period {plan.period_days:,.0f}.\n\n"
        f"Chance of a false alarm in a year: {false_alarms}.\n\n"
        "If calibration shifts halfway through a period:"
    )
    print_table(
        ["shift", "found in that period", "median delay, days", "median delay, episodes"],
        [
            [
                row.shift,
                _with_interval(row.power, ".0%"),
                _with_interval(row.delay_days, ",.0f"),
                _with_interval(row.delay_episodes, ",.0f"),
            ]
            for row in plan.shifts
        ],
    )

    click.echo(
        f"\nDelays in days include the {plan.lag_days:.3g} {lag_in_words}. "
        "A dash is past the period's end.\n"
        f"In brackets: 95% confidence intervals from {plan.runs:,} runs. --runs narrows them."
    )


def _as_yaml(sizes: Sizes) -> str:
    """The sizes as a line that can be pasted into a monitor's configuration."""
    return "chart: {" + ", ".join(f"{key}: {value}" for key, value in sizes) + "}"


def _with_interval(figure: Figure, number_format: str) -> str:
    """A figure and its confidence interval, with a dash for any number that is not known."""

    def text(number: float | None) -> str:
        return "-" if number is None else format(number, number_format)

    if figure.value is None:
        return "-"
    return f"{text(figure.value)} ({text(figure.low)} to {text(figure.high)})"
