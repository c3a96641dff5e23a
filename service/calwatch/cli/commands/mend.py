"""`calwatch mend`."""

from pathlib import Path

import click

from calwatch.cli.options import by_option, config_option, read_config


@click.command("mend")
@click.argument("monitors", nargs=-1, metavar="[MONITOR]...")
@config_option
@by_option
def command(monitors: tuple[str, ...], config_file: Path, by: str) -> None:
    """Rechart each MONITOR and its results from Kafka, once missing records have come. The workers go on.

    With no MONITOR it takes all that have a hole, or whose configuration lists further codes. It drops the
    gaps whose records are now there, and closes an alarm that the recharted monitor does not have. If a
    feed's clock has run ahead, it sets that back and takes every monitor. A monitor that cannot be mended
    stays as it is, and the exit status is then 2.
    """
    from threadpoolctl import threadpool_limits

    from calwatch.cli.service import decoders_of
    from calwatch.errors import InputError
    from calwatch.stream.admin.mending.command import mend
    from calwatch.stream.admin.reader import connect
    from calwatch.wording.feeds.mending import report_in_words

    wanted = read_config(config_file)
    redis, _ = connect(wanted)
    with threadpool_limits(1):
        reports = mend(redis, wanted, monitors, decoders_of, by)
    if not reports:
        click.echo("No monitor has anything to mend. To take in a few late records, name their monitor.")
    for report in reports:
        if report.refusal is None:
            click.echo("\n".join(report_in_words(report, wanted.zone)))
    refused = [report for report in reports if report.refusal]
    if refused:
        raise InputError(
            "; ".join(
                f"monitor {one.monitor!r} cannot be mended, and is unchanged: {one.refusal}"
                for one in refused
            )
        )
