"""`calwatch recalibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from calwatch.cli.options import Paths, config_option, file_options, files_given, json_option, read_config

if TYPE_CHECKING:
    from datetime import tzinfo

    from calwatch.events.assessment import Level, Measure, Recalibration


@click.command("recalibrate")
@click.argument("monitor")
@config_option
@click.option(
    "--from", "since", metavar="TIME", help="Fit to predictions from this time on.  [default: the change]"
)
@file_options(required=False)
@json_option
def command(
    monitor: str,
    config_file: Path,
    since: str | None,
    predictions: Paths,
    treatments: Paths,
    outcomes: Paths,
    as_of: str | None,
    skip_invalid: bool,
    as_json: bool,
) -> None:
    """Fit a correction for the risks of MONITOR's model. It changes nothing.

    It reads the files if they are given, and otherwise the running service. The correction is a line in the
    model's log odds, for the alarm's subgroup if it has one, and its slope stays 1 unless that is three
    standard errors away. Soon after an alarm it overcorrects, since its data begin with the unusual outcomes.

    If no correction can be trusted, it says why and exits with 2. That is so for a classifier, under
    constant_selection_bias or the warning treatment_timing, with under 100 untreated outcomes, where most
    are in blind spots, where the version or the scores changed, for a slope under 0.2, and where a fit to the
    first two thirds of the data does no better on the last.
    """
    from threadpoolctl import threadpool_limits

    from calwatch.cli.files import recording_of, time_option
    from calwatch.cli.progress import progress
    from calwatch.monitoring.levels.recalibration import recalibrate
    from calwatch.monitoring.replay import replay_each
    from calwatch.stream.admin.reader import Reader, connect, plain_errors

    config = read_config(config_file)
    start = time_option("--from", since, config)
    with threadpool_limits(1), plain_errors():
        if paths := files_given(predictions, treatments, outcomes, as_of):
            alone = config.model_copy(update={"monitors": (config.monitor(monitor),)})
            recording = recording_of(config, paths, as_of, skip_invalid)
            (replayed,) = replay_each(
                alone, recording.shares, recording.profiles, recording.now, recording.gaps, progress
            )
            running = replayed.running
            score_history = replayed.score_history
        else:
            redis, config = connect(config)
            running, score_history = Reader(redis, config).running(config.monitor(monitor))
        found = recalibrate(running.state, running.status(), score_history, start, config.min_cell)
    click.echo(found.model_dump_json() if as_json else _in_words(found, config.zone))


def _in_words(found: "Recalibration", zone: "tzinfo") -> str:
    """The correction, what it does to some risks, and how well it did on data that it was not fitted to."""
    from calwatch.wording.phrases import date_in_words, percent, times

    def interval(measure: "Measure", digits: int = 2) -> str:
        return f"{measure.value:.{digits}f} ({measure.low:.{digits}f} to {measure.high:.{digits}f})"

    def window(level: "Level") -> str:
        dates = " to ".join(date_in_words(time, zone) for time in (level.start, level.end))
        return f"{level.episodes:,} episodes from {dates}, with {level.observed:,} outcomes"

    def ratio(level: "Level") -> str:
        return f"{times(level.ratio)} the predicted cases ({level.low:.2f} to {level.high:.2f})"

    def example(risk: float, corrected: "Measure") -> str:
        bounds = f"{percent(corrected.low)} to {percent(corrected.high)}"
        return f"a risk of {percent(risk)} becomes {percent(corrected.value)} ({bounds})"

    scope = f", in the subgroup {found.subgroup} alone" if found.subgroup else ""
    is_slope_fitted = found.slope.low < found.slope.high
    slope = interval(found.slope) if is_slope_fitted else "kept at 1, as the data show no other"
    lines = [
        f"{found.monitor}{scope}:",
        f"  corrected log odds = {found.intercept.value:.3f} + {found.slope.value:.3f} * its log odds",
        f"  intercept  {interval(found.intercept)}",
        f"  slope      {slope}",
        *(f"  {example(risk, corrected)}" for risk, corrected in found.examples),
        f"\nFitted to {window(found.fitted_on)}. Intervals are 95%.",
        f"Held out: {window(found.held_out)}.",
        f"  uncorrected  {ratio(found.held_out)}",
        f"  corrected    {ratio(found.held_out_corrected)}, by a fit to the earlier episodes alone",
        f"  the Brier score falls by {interval(found.brier_gain, 4)}",
        *(f"Caution: {caution}" for caution in found.cautions),
    ]
    return "\n".join(lines)
