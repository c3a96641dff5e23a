"""Sums up trials of a diagnosis, in a table and a figure."""

from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

from calwatch.simulation.estimates import share
from calwatch.studies.features.marking import mark_of, names_anything, places_extra_cases
from calwatch.studies.features.trials import FOLLOW_UPS, DiagnosedRun
from calwatch.studies.figures import ALPHA_LINE, plot_bars
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIRST_TARGET = 0.8
"""The least share of alarms in which the true cause should come first."""
NAMED_TARGET = 0.1
"""The most in which anything should be named, if no cause is local."""


def _by_row(trials: list[DiagnosedRun]) -> dict[str, list[DiagnosedRun]]:
    """Gather the trials of each scenario, then those of each follow-up, and then all of them."""
    rows: dict[str, list[DiagnosedRun]] = {}
    for trial in trials:
        rows.setdefault(trial.scenario, []).append(trial)
    for follow_up in FOLLOW_UPS:
        rows[f"All, {follow_up}"] = [trial for trial in trials if trial.follow_up == follow_up]
    return rows | {"All": trials}


def _count(flags: list[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}"


def local_table(trials: list[DiagnosedRun]) -> list[Row]:
    """Say how often the true cause came first."""
    rows: list[Row] = []
    for name, row_trials in _by_row(trials).items():
        alarmed = [trial for trial in row_trials if trial.has_alarm]
        marks = [mark_of(trial.first, trial.cause) for trial in alarmed]
        later = [mark_of(trial.later, trial.cause) for trial in alarmed if trial.later]
        quiet = [mark_of(trial.first, trial.cause) for trial in row_trials if not trial.has_alarm]
        misses = Counter(mark for mark in marks if mark != "right")
        rows.append(
            {
                "cause": name,
                "alarms": _count([trial.has_alarm for trial in row_trials]),
                "warned first": sum(trial.was_warned for trial in alarmed),
                "first at the alarm": share([mark == "right" for mark in marks]),
                "otherwise": ", ".join(f"{count} {mark}" for mark, count in misses.most_common()),
                "first 30 days later": share([mark == "right" for mark in later]),
                "first with no alarm": _count([mark == "right" for mark in quiet]),
            }
        )
    return rows


def not_local_table(trials: list[DiagnosedRun]) -> list[Row]:
    """Say how often something was named although no cause was local."""
    rows: list[Row] = []
    for name, row_trials in _by_row(trials).items():
        first = [trial.first for trial in row_trials if trial.has_alarm]
        later = [trial.later for trial in row_trials if trial.later]
        quiet = [trial.first for trial in row_trials if not trial.has_alarm]
        rows.append(
            {
                "change": name,
                "alarms": _count([trial.has_alarm for trial in row_trials]),
                "anything named": share([names_anything(diagnosis) for diagnosis in first]),
                "with extra cases": share([places_extra_cases(diagnosis) for diagnosis in first]),
                "says everywhere": sum(diagnosis.everywhere for diagnosis in first),
                "anything, 30 days later": share([names_anything(diagnosis) for diagnosis in later]),
                "with extra cases, later": sum(map(places_extra_cases, later)),
                "everywhere, later": sum(diagnosis.everywhere for diagnosis in later),
                "anything with no alarm": _count([names_anything(diagnosis) for diagnosis in quiet]),
            }
        )
    return rows


def draw_local(figure: "Figure", trials: list[DiagnosedRun]) -> None:
    label = "Share of alarms in which the true cause comes first"
    _draw(figure, trials, label, FIRST_TARGET, lambda trial: mark_of(trial.first, trial.cause) == "right")


def draw_not_local(figure: "Figure", trials: list[DiagnosedRun]) -> None:
    label = "Share of alarms in which anything is named"
    _draw(figure, trials, label, NAMED_TARGET, lambda trial: names_anything(trial.first))


def _draw(
    figure: "Figure",
    trials: list[DiagnosedRun],
    label: str,
    target: float,
    counts: Callable[[DiagnosedRun], bool],
) -> None:
    figure.set_size_inches(7.5, 4)
    axes = figure.add_subplot(xlabel=label, xlim=(0, 1))
    rows = _by_row(trials)
    shares = [share([counts(trial) for trial in row if trial.has_alarm]).value for row in rows.values()]
    plot_bars(axes, list(rows), {"at the alarm": shares}, height=0.6)
    axes.axvline(target, **ALPHA_LINE)
