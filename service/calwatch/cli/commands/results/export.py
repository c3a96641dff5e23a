"""`calwatch export`."""

from pathlib import Path

import click

from calwatch.cli.options import FILE, Paths, config_option, file_options, files_given, read_config, with_only
from calwatch.errors import InputError, MonitorsFailedError


@click.command("export")
@click.argument("output", metavar="FILE", type=FILE)
@config_option
@file_options(required=False)
@click.option("--monitor", "only", metavar="NAME", help="Write this monitor's rows alone.")
def command(
    output: Path,
    config_file: Path,
    predictions: Paths,
    treatments: Paths,
    outcomes: Paths,
    as_of: str | None,
    skip_invalid: bool,
    only: str | None,
) -> None:
    """Write a row for each closed episode to FILE, a new file whose name ends in .parquet or .csv.

    It reads the files if they are given, and otherwise the service's results. A row has no id and no time of
    day, but it is still health data. docs/reference/review.md lists the columns. If a monitor fails, the
    others are still written, and the exit status is 1.
    """
    from calwatch.cli.commands.results.exporting import Export
    from calwatch.cli.files import recording_of
    from calwatch.cli.new_file import whole_new_file
    from calwatch.extracts.export import WRITERS

    write = WRITERS.get(output.suffix.lower())
    if write is None:
        raise InputError(f"{output}: end the name with {' or '.join(WRITERS)}, which chooses the format")
    config = read_config(config_file)
    chosen = with_only(config, only)
    files = files_given(predictions, treatments, outcomes, as_of)
    export = Export()
    with whole_new_file(output) as file:
        if files:
            export.add_files(chosen, recording_of(config, files, as_of, skip_invalid, warns=False))
        else:
            export.add_service(config, only)
        table = export.table()
        write(table, file)
    click.echo(f"wrote {len(table):,} episodes to {output}", err=True)
    if export.failures:
        raise MonitorsFailedError(export.failures)
