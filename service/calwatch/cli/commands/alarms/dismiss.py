"""`calwatch dismiss`."""

from pathlib import Path

import click

from calwatch.cli.options import by_option, config_option, read_config, text_option


@click.command("dismiss")
@click.argument("monitor", metavar="MONITOR|ALARM_ID")
@config_option
@by_option
@text_option(
    "--note", required=True, help="Why it is needless. Leave out anything that identifies a patient."
)
def command(monitor: str, config_file: Path, by: str, note: str) -> None:
    """Close a calibration alarm as needless. The monitor goes on at once, with the baseline that it had.

    Use it for chance, for a change that has passed, and for a data fault that has been mended. The episodes
    that raised the alarm cannot raise another, but a change that lasts will page again. If the model or the
    practice has changed for good, use `restart`.

    A monitor's name takes its calibration alarm. An id takes that alarm only if no later one has superseded
    it; `calwatch status` lists the ids.
    """
    from threadpoolctl import threadpool_limits

    from calwatch.stream.admin.actions import dismiss
    from calwatch.stream.admin.reader import connect
    from calwatch.wording.terminal import dismissed_line

    redis, config = connect(read_config(config_file))
    with threadpool_limits(1):
        alarm = dismiss(redis, config, monitor, by, note)
    click.echo(dismissed_line(alarm))
