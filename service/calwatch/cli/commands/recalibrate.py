"""`calwatch recalibrate`."""

from pathlib import Path

import click

from calwatch.cli.options import Paths, config_option, file_options, files_given, json_option, read_config


@click.command("recalibrate")
@click.argument("monitor")
@config_option
@click.option(
    "--from", "since", metavar="TIME", help="Fit to predictions from this time on.  [default: see above]"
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
    model's log odds, for the alarm's subgroup if it has one and for the version in use. Its slope stays 1
    unless that is three standard errors away. The patients who raise an alarm overstate its change, so it is
    fitted to those after the alarm once they have 100 outcomes. Until then it begins at the change, and
    warns that it overcorrects.

    If no correction can be trusted, it says why and exits with 2. That is so for a classifier, under
    constant_selection_bias or the warning treatment_timing, with under 100 untreated outcomes, where most
    are in blind spots, where the scores changed or a new version has too few cases, for a slope under 0.2,
    and where a fit to the first two thirds of the data does no better on the last.
    """
    from threadpoolctl import threadpool_limits

    from calwatch.cli.files import recording_of, time_option
    from calwatch.cli.progress import progress
    from calwatch.monitoring.levels.recalibration import recalibrate
    from calwatch.monitoring.replay import replay_each
    from calwatch.stream.admin.reader import Reader, connect, plain_errors
    from calwatch.wording.recalibration import recalibration_lines

    config = read_config(config_file)
    start = time_option("--from", since, config)
    with threadpool_limits(1), plain_errors():
        paths = files_given(predictions, treatments, outcomes, as_of)
        if paths:
            alone = config.model_copy(update={"monitors": (config.monitor(monitor),)})
            recording = recording_of(config, paths, as_of, skip_invalid)
            (replayed,) = replay_each(
                alone,
                recording.shares,
                recording.profiles,
                recording.now,
                recording.gaps,
                progress,
                holes=recording.holes,
            )
            running = replayed.running
            score_history = replayed.score_history
            results = replayed.results
        else:
            redis, config = connect(config)
            reader = Reader(redis, config)
            running, score_history = reader.running(config.monitor(monitor))
            results = reader.results(config.monitor(monitor))
        correction = recalibrate(running, results, score_history, start, config)
    if as_json:
        click.echo(correction.model_dump_json())
    else:
        click.echo("\n".join(recalibration_lines(correction, config.zone)))
