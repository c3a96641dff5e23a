"""`calwatch restart`."""

import getpass
from pathlib import Path

import click

from calwatch.cli.options import config_option, read_config, text_option


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


@click.command("restart")
@click.argument("monitor")
@config_option
@click.option(
    "--from", "since", metavar="TIME", help="Take the baseline from predictions made from this time on."
)
@text_option("--by", default=_login, help="Who restarts it.  [default: your login]")
@text_option("--note", default="", help="Why. Leave out anything that identifies a patient.")
def command(monitor: str, config_file: Path, since: str | None, by: str, note: str) -> None:
    """Lower MONITOR's alarm and start a new baseline. Earlier periods and alarms stay readable.

    If the configuration has other settings for the monitor than those in use, it takes them on. Workers
    with the old settings then stop, and must be started with the new.
    """
    from threadpoolctl import threadpool_limits

    from calwatch.cli.files import time_option
    from calwatch.stream.admin.actions import restart
    from calwatch.stream.connections import connect_redis

    config = read_config(config_file)
    named, start = config.monitor(monitor), time_option("--from", since, config)
    with threadpool_limits(1):
        restart(connect_redis(config.redis), config, named, by, note, start)
    click.echo(
        f"Restarted {monitor}. Its new baseline begins "
        + (f"at {since}." if since else "with the next episode to close.")
    )
