"""A plan in words."""

import click

from calwatch.charts.calendar.wander import USUAL_WANDER
from calwatch.cli.tables import print_table
from calwatch.planning.advice import Sizes
from calwatch.planning.history import FEWEST_OUTCOMES_A_WEEK, History
from calwatch.planning.hold_out import HoldOutPlan, Wait
from calwatch.planning.plan import CalendarPlan, Figure, Plan
from calwatch.wording.chart.budget import budget_in_words, pages_a_year
from calwatch.wording.phrases import percent, two_digits


def print_plan(plan: Plan, lag_in_words: str) -> None:
    """Print the patients, how often and how soon the chart pages, and the sum for the whole configuration.

    `lag_in_words` says what the plan's `lag_days` are spent on.
    """
    if plan.history:
        click.echo(_history_in_words(plan.history))
    click.echo(
        f"{round(plan.monitored_per_day, 2):,g} monitored episodes a day, "
        f"{plan.prevalence:.1%} with the outcome."
    )
    if plan.calendar:
        _print_budgets(plan, plan.calendar)
    else:
        _print_period(plan)
    click.echo(
        f"\nDelays in days include the {plan.lag_days:.3g} {lag_in_words}. "
        f"A dash is past the {'year' if plan.calendar else 'period'}'s end.\n"
        f"In brackets: 95% confidence intervals from {plan.runs:,} runs. --runs narrows them."
    )
    if plan.hold_out:
        _print_hold_out(plan.hold_out, counts_repeats=plan.history is None)
    if plan.needless_pages:
        click.echo(f"\n{budget_in_words(plan.needless_pages)}")


def _print_hold_out(plan: HoldOutPlan, *, counts_repeats: bool) -> None:
    """Print how long a hold-out takes to give an answer, at each size of benefit."""

    def cell(wait: Wait) -> str:
        if wait.patients is None or wait.days is None:
            return "over a century"
        return f"{two_digits(wait.patients):,.0f} patients, {two_digits(wait.days):,.0f} days"

    click.echo(
        f"\nA hold-out of {percent(plan.share)}, among {round(plan.patients_per_day, 1):,g} new patients "
        f"a day, {plan.prevalence:.1%} with the outcome.\n"
        "Read every week, the review says that the alerts help after:"
    )
    print_table(
        ["cases prevented", "in half of trials", "in four of five"],
        [[percent(row.prevented), cell(row.median), cell(row.four_in_five)] for row in plan.answers],
    )
    if counts_repeats:
        click.echo("Each episode is taken for a new patient. Repeats do not count, and add to the days.")
    click.echo("Hiding alerts needs ethical approval.")


def _history_in_words(history: History) -> str:
    """What the files hold, and what they show of the hospital's wander."""
    if history.wander_unknown == "too_short":
        wander = "That is too short to tell wander from the seasons, which takes a year."
    elif history.wander_unknown == "too_thin":
        wander = f"To tell wander from chance takes more: {FEWEST_OUTCOMES_A_WEEK} outcomes a week."
    elif history.wander == USUAL_WANDER.spread:
        wander = f"Their log odds wander by no more than the usual {history.wander:g}."
    else:
        wander = f"Their log odds wander by about {history.wander:g}, and {USUAL_WANDER.spread:g} is usual."
    return (
        f"The files have {history.monitored:,} monitored episodes in {history.days:,.0f} days, "
        f"{history.outcomes:,} with the outcome, and {history.treated:,} treated ones.\n{wander}"
    )


def _print_budgets(plan: Plan, calendar: CalendarPlan) -> None:
    """Print a calendar chart's needless pages against its delays."""
    seasons = (
        f"its odds swing by {calendar.swing:.0%} with the seasons" if calendar.swing else "it has no seasons"
    )
    click.echo(f"The simulated hospital's log odds wander by {calendar.wander:g}, and {seasons}.")
    if calendar.suggested_wander:
        click.echo(
            f"Suggested  chart: {{wander: {calendar.suggested_wander:g}}}\n"
            "That was simulated. Left at auto, the chart pages more until it has learned it, in a year.\n"
            "Two or more real changes in the files also read as wander, and too much wander hides changes.\n"
            "So if `calwatch replay` of these files alarms for real changes, leave it at auto."
        )
    click.echo(
        f"The baseline takes {plan.baseline_days:,.0f} days.\n\n"
        "If calibration shifts in the year after the baseline:"
    )
    rows = []
    for place, shift in enumerate(plan.shifts):
        for budget in calendar.budgets:
            found = budget.shifts[place]
            power = _with_interval(found.power, ".0%")
            rows.append(
                [shift.shift, f"{budget.false_pages:g}", _with_interval(found.delay_days, ",.0f"), power]
            )
    print_table(["shift", "false_pages", "median delay, days", "found within a year"], rows)
    simulated = next(
        budget.simulated_false_pages
        for budget in calendar.budgets
        if budget.false_pages == calendar.false_pages
    )
    click.echo(
        f"\nThis monitor allows {pages_a_year(calendar.false_pages)}.\n"
        f"The runs had {_with_interval(simulated, '.2f')} a year."
    )


def _print_period(plan: Plan) -> None:
    """Print a period chart's sizes, its chance of a false alarm, and a table of how it finds each shift."""
    click.echo(f"Suggested  {_as_yaml(plan.suggested)}")
    if plan.chart != plan.suggested:
        click.echo(f"Simulated  {_as_yaml(plan.chart)}")

    false_alarms = f"{_with_interval(plan.simulated_false_alarm_per_year, '.0%')} in simulation"
    if plan.false_alarm_per_year is not None:
        false_alarms = f"{plan.false_alarm_per_year:.1%} by design, {false_alarms}"
    click.echo(
        f"The baseline takes {plan.baseline_days:,.0f} days and a period {plan.period_days:,.0f}.\n\n"
        f"Chance of a false alarm in a year: {false_alarms}.\n"
        "That holds only where nothing else moves.\n\n"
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
