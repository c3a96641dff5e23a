"""`calwatch recalibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from calwatch.cli.new_file import new_file, refuse_if_taken
from calwatch.cli.options import (
    FILE,
    Paths,
    config_option,
    file_options,
    files_given,
    json_option,
    read_config,
)
from calwatch.errors import InputError

if TYPE_CHECKING:
    from datetime import tzinfo

    from calwatch.config import Config
    from calwatch.events.proof.recalibration import Recalibration
    from calwatch.extracts.recording import Recording

_ENDINGS = (".csv", ".json", ".txt")


@click.command("recalibrate")
@click.argument("monitor")
@config_option
@click.option(
    "--from",
    "since",
    metavar="TIME",
    help="Fit plainly to the predictions from this time on, without waiting.  [default: see above]",
)
@click.option(
    "--output",
    "outputs",
    type=FILE,
    multiple=True,
    help="Also write this new file: a lookup table if it ends in .csv, JSON for a challenger in .json, or "
    "the text with the formula in .txt. It can be repeated.",
)
@file_options(required=False)
@json_option
def command(
    monitor: str,
    config_file: Path,
    since: str | None,
    outputs: Paths,
    predictions: Paths,
    treatments: Paths,
    outcomes: Paths,
    as_of: str | None,
    skip_invalid: bool,
    as_json: bool,
) -> None:
    """Fit a correction for the risks of MONITOR's model. It changes nothing.

    It reads the files if they are given, and otherwise the running service. The correction is a line in the
    model's log odds, for the alarm's subgroup if it has one and for the version in use. It comes with its
    effect on the alerts, the threshold that keeps today's workload, and the lines for `challengers`.

    The patients who raise an alarm overstate its change, so it is fitted to those after the alarm. It waits
    until they are enough to bring later patients within a tenth, given the hospital's wander and seasons, and
    says about how long that will take. With --from it takes only 100 untreated outcomes, and gives cautions.

    If it gives no correction, it says why and exits with 2. That is so while it waits, where none is needed,
    for a classifier, under constant_selection_bias, under the warnings treatment_timing and versions_mixed,
    while a feed has a hole, where most outcomes are in blind spots, where the scores changed, and for a slope
    under 0.2.
    """
    from threadpoolctl import threadpool_limits

    from calwatch.cli.files import recording_of, time_option
    from calwatch.stream.admin.reader import plain_errors

    config = read_config(config_file)
    start = time_option("--from", since, config)
    _check_outputs(outputs)
    with threadpool_limits(1), plain_errors():
        if paths := files_given(predictions, treatments, outcomes, as_of):
            # A misspelt name is refused before the files are read.
            alone = config.model_copy(update={"monitors": (config.monitor(monitor),)})
            found = _from_files(alone, recording_of(config, paths, as_of, skip_invalid), start)
        else:
            found, config = _from_service(config, monitor, start)
    click.echo(found.model_dump_json() if as_json else _as_text(found, config.zone))
    for path in dict.fromkeys(outputs):
        with new_file(path) as file:
            file.write(_contents(path, found, config.zone))


def _check_outputs(outputs: Paths) -> None:
    """Refuse a file that cannot be written, before any work is done or another is written."""
    for path in outputs:
        if path.suffix.lower() not in _ENDINGS:
            raise InputError(f"--output {path}: end the name in .csv, .json or .txt, to say what to write")
        refuse_if_taken(path)
        if not path.parent.is_dir():
            raise InputError(f"--output {path}: there is no folder {path.parent}")


def _from_files(config: "Config", recording: "Recording", start: int | None) -> "Recalibration":
    """Replay a configuration's only monitor, and fit its correction."""
    from calwatch.cli.progress import progress
    from calwatch.monitoring.recalibration.fitting import recalibrate
    from calwatch.monitoring.replay import replay_each

    (replayed,) = replay_each(
        config,
        recording.shares,
        recording.profiles,
        recording.now,
        recording.gaps,
        progress,
        holes=recording.holes,
        counts=recording.counts,
        placeholders=recording.placeholders,
    )
    warnings = replayed.status.warnings
    return recalibrate(
        replayed.running, replayed.results, replayed.score_history, start, config, warnings, recording.holes
    )


def _from_service(config: "Config", name: str, start: int | None) -> tuple["Recalibration", "Config"]:
    """Fit a running monitor's correction. Returns it, and the configuration as it is running."""
    from calwatch.monitoring.recalibration.fitting import recalibrate
    from calwatch.stream.admin.reader import Reader, connect

    redis, config = connect(config)
    reader = Reader(redis, config)
    monitor = config.monitor(name)
    running, score_history = reader.running(monitor)
    (status,) = reader.status(charts=False, only=monitor.name).monitors
    results = reader.results(monitor)
    found = recalibrate(
        running, results, score_history, start, config, status.warnings, reader.holes(monitor)
    )
    return found, config


def _as_text(found: "Recalibration", zone: "tzinfo") -> str:
    from calwatch.wording.recalibration.report import recalibration_lines

    return "\n".join(recalibration_lines(found, zone))


def _contents(path: Path, found: "Recalibration", zone: "tzinfo") -> str:
    """Write the form of a correction that a file's ending asks for."""
    from calwatch.config.trials.corrections import Correction
    from calwatch.monitoring.recalibration.lookup import lookup_table

    match path.suffix.lower():
        case ".csv":
            return lookup_table(Correction(intercept=found.intercept.value, slope=found.slope.value))
        case ".json":
            return found.model_dump_json(indent=2) + "\n"
    return _as_text(found, zone) + "\n"
