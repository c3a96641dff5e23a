"""`calwatch diagnose`."""

from pathlib import Path

import click

from calwatch.cli.options import (
    Paths,
    config_option,
    file_options,
    files_given,
    json_option,
    read_config,
    report_option,
    with_only,
)
from calwatch.errors import MonitorsFailedError


@click.command("diagnose")
@click.argument("monitor")
@config_option
@file_options(required=False)
@click.option("--since", metavar="DATE", help="Compare the episodes from this day on with those before.")
@json_option
@report_option
def command(
    monitor: str,
    config_file: Path,
    predictions: Paths,
    treatments: Paths,
    outcomes: Paths,
    as_of: str | None,
    skip_invalid: bool,
    since: str | None,
    as_json: bool,
    report: Path | None,
) -> None:
    """Say where MONITOR's extra cases sit, and what moved at that time.

    It reads the files if they are given, and otherwise the service's results. Without --since, it starts from
    the raised alarm's change. With none raised, it starts from the last alarm's change or the latest warning
    features_shifted, whichever is newer, and with neither it looks at all the results. Write a DATE as
    2026-03-31: it is a day in the configured timezone. --report writes a plot of each finding.
    """
    from calwatch.cli.commands.results.diagnosing import diagnose_files, diagnose_service, show_diagnosis
    from calwatch.cli.commands.results.showing import refuse_to_overwrite
    from calwatch.cli.files import recording_of
    from calwatch.monitoring.reviews import given_day

    day = given_day("--since", since)
    config = read_config(config_file)
    config.monitor(monitor)  # An unknown name is refused before any file is read.
    files = files_given(predictions, treatments, outcomes, as_of)
    if report:
        refuse_to_overwrite(report, [config_file, *predictions, *treatments, *outcomes])
    if files:
        recording = recording_of(config, files, as_of, skip_invalid, warns=False)
        diagnosis = diagnose_files(with_only(config, monitor), recording, day)
    else:
        diagnosis = diagnose_service(config, monitor, day)
    show_diagnosis(diagnosis, config, as_json=as_json, report=report)
    if diagnosis.error is not None:
        raise MonitorsFailedError({monitor: diagnosis.error})
