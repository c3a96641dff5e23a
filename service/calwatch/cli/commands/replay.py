"""`calwatch replay`."""

from functools import partial
from pathlib import Path

import click

from calwatch.cli.options import (
    Paths,
    config_option,
    details_option,
    file_options,
    files_given,
    json_option,
    monitor_option,
    read_config,
    report_option,
    with_only,
)
from calwatch.errors import MonitorsFailedError


@click.command("replay")
@config_option
@file_options(required=True)
@details_option
@json_option
@report_option
@monitor_option
def command(
    config_file: Path,
    predictions: Paths,
    treatments: Paths,
    outcomes: Paths,
    as_of: str | None,
    skip_invalid: bool,
    details: bool,
    as_json: bool,
    report: Path | None,
    only: str | None,
) -> None:
    """Run the monitors over files, with no servers.

    It runs the service's own join and monitors; docs/explanation/delivery.md says when the two results can
    differ. Without --as-of, now is the latest time in the files, and episodes that a file falls short of are
    left out. If a monitor fails, the others are still reported, and the exit status is 1.
    """
    from calwatch.cli.files import recording_of
    from calwatch.cli.output import show
    from calwatch.cli.progress import progress
    from calwatch.extracts.replaying import replay_recording
    from calwatch.monitoring.holes.records import feed_records

    config = read_config(config_file)
    chosen = with_only(config, only)
    files = files_given(predictions, treatments, outcomes, as_of)
    recording = recording_of(config, files, as_of, skip_invalid, warns=False)
    status = replay_recording(chosen, recording, progress)
    records = partial(feed_records, recording.counts, recording.holes)
    failures = show(
        status,
        config,
        as_json=as_json,
        report=report,
        details=details,
        records=records,
        as_of=recording.as_of,
    )
    if failures:
        raise MonitorsFailedError(failures)
