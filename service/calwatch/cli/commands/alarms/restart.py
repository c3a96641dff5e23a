"""`calwatch restart`."""

import sys
from pathlib import Path

import click

from calwatch.cli.options import by_option, config_option, read_config, text_option


@click.command("restart")
@click.argument("monitor")
@config_option
@click.option(
    "--from", "since", metavar="TIME", help="Take the baseline from predictions made from this time on."
)
@by_option
@text_option("--note", default="", help="Why. Leave out anything that identifies a patient.")
@click.option("--yes", is_flag=True, help="In a terminal, do not ask before taking a wrong model as normal.")
def command(monitor: str, config_file: Path, since: str | None, by: str, note: str, yes: bool) -> None:
    """Close MONITOR's alarm or failure, and start a new baseline. Earlier periods stay readable.

    It begins with the next episode to close, or at --from. That may be up to kafka.max_leap ahead of the
    feed, or as far back as the monitor remembers, which can give an alarm at once. If the model is
    miscalibrated it warns first, since the new baseline takes that as normal.

    If the configuration has other settings for the monitor than those in use, it takes them on, and a raised
    alarm stays raised. Workers with the old settings then stop, and must be started with the new.

    A monitor that has kept the period chart of an earlier release gets its calendar chart, unless it sets
    alpha, horizon, known or method. Its alarm is closed as usual, and the workers go on.
    """
    from threadpoolctl import threadpool_limits

    from calwatch.cli.files import time_option
    from calwatch.config.defaults import gains_calendar_chart
    from calwatch.episodes.scoring.scorers import live_scorer
    from calwatch.monitoring.levels.assessment import errors_since
    from calwatch.monitoring.verdicts.containment import Attempt
    from calwatch.stream.admin.actions import restart
    from calwatch.stream.admin.reader import Reader, connect
    from calwatch.wording.phrases import Subject
    from calwatch.wording.terminal import restart_lines, warning_before_restart

    config = read_config(config_file)
    redis, in_force = connect(config)
    running = in_force.monitor(monitor)
    start = time_option("--from", since, config)
    # A monitor that has left the file, and runs on because its alarm is raised, keeps its settings.
    wanted = next((configured for configured in config.monitors if configured.name == monitor), running)
    with threadpool_limits(1):
        errors = []
        # This only serves a warning. An error in it may be the very failure that the restart is to clear.
        with Attempt("reviewing"):
            reader = Reader(redis, in_force)
            stored, _ = reader.running(running)
            errors = errors_since(stored.state, reader.results(running), start, config.zone, config.min_cell)
        # The errors of one model or version say nothing of the next one's baseline.
        if errors and live_scorer(wanted) == live_scorer(running):
            click.echo(f"warning: {warning_before_restart(errors, Subject.of(running, config))}", err=True)
            if sys.stdin.isatty() and not yes:
                click.confirm("Restart even so?", abort=True, err=True)
        action = restart(redis, config, wanted, by, note, start)
    for line in restart_lines(monitor, action, since):
        click.echo(line)
    if gains_calendar_chart(running, wanted):
        click.echo("It now has a calendar chart, which allows for wander and keeps watching after an alarm.")
