"""`calwatch review`."""

from pathlib import Path

import click

from calwatch.cli.options import (
    Paths,
    config_option,
    file_options,
    files_given,
    json_option,
    monitor_option,
    read_config,
    report_option,
    with_only,
)
from calwatch.errors import MonitorsFailedError


@click.command("review")
@config_option
@file_options(required=False)
@click.option(
    "--every",
    type=click.Choice(["month", "quarter", "year"]),
    default="quarter",
    show_default=True,
    help="The length of a period.",
)
@click.option("--from", "first_day", metavar="DATE", help="Leave out episodes that opened before this day.")
@click.option("--to", "last_day", metavar="DATE", help="Leave out episodes that opened after this day.")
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
    every: str,
    first_day: str | None,
    last_day: str | None,
    as_json: bool,
    report: Path | None,
    only: str | None,
) -> None:
    """Say how good each model is, for whom, at what cost in alerts, and whether that is changing.

    It reads the files if they are given, and otherwise the service's results. Its figures are corrected for
    treatment. Write a DATE as 2026-03-31: it is a day in the configured timezone, and is itself included.
    --report writes the document for a committee. If a monitor cannot be reviewed, the others still are, and
    the exit status is 1.
    """
    from calwatch.cli.commands.results.reviewing import review_files, review_service
    from calwatch.cli.commands.results.showing import refuse_to_overwrite, show_review
    from calwatch.cli.files import recording_of
    from calwatch.monitoring.reviews import ReviewScope

    scope = ReviewScope.read(every, first_day, last_day, names=("--every", "--from", "--to"))
    config = read_config(config_file)
    chosen = with_only(config, only)
    files = files_given(predictions, treatments, outcomes, as_of)
    if report:
        refuse_to_overwrite(report, [config_file, *predictions, *treatments, *outcomes])
    # Only words need the monitors' alarms and verdicts, and from files those take every chart to be run.
    needs_status = report is not None or not as_json
    if files:
        recording = recording_of(config, files, as_of, skip_invalid, warns=False)
        reviewed = review_files(chosen, recording, scope, needs_status=needs_status)
    else:
        reviewed = review_service(config, only, scope, needs_status=needs_status)
    failures = show_review(reviewed, as_json=as_json, report=report)
    if failures:
        raise MonitorsFailedError(failures)
