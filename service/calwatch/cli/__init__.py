"""The `calwatch` command: the only place where parts are wired together.

A command imports what it needs when it runs, so `--help` loads neither the numerical nor the streaming stack.
"""

from importlib import import_module
from typing import Any

import click

from calwatch.errors import CalwatchError
from calwatch.threads import exit_if_tasks_run

_COMMANDS = (
    "demo",
    "init",
    "check",
    "replay",
    "diagnose",
    "review",
    "export",
    "serve",
    "publish",
    "status",
    "ack",
    "dismiss",
    "restart",
    "recalibrate",
    "fill",
    "mend",
    "rekey",
    "explain",
    "plan",
    "study",
)
_FOLDERS = {
    "diagnose": "commands.results",
    "review": "commands.results",
    "export": "commands.results",
    "ack": "commands.alarms",
    "dismiss": "commands.alarms",
    "restart": "commands.alarms",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        package = _FOLDERS.get(cmd_name, "commands")
        command: click.Command = import_module(f"{__name__}.{package}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            result = super().invoke(ctx)
        except MemoryError:
            click.echo(
                "error: out of memory; docs/reference/formats/files.md lists what is held whole", err=True
            )
            exit_if_tasks_run(1)
            ctx.exit(1)
        except CalwatchError as error:
            click.echo(f"error: {error}", err=True)
            exit_if_tasks_run(error.exit_status)
            ctx.exit(error.exit_status)
        exit_if_tasks_run(0)
        return result


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="calwatch")
def main() -> None:
    """Watch a clinical risk model's calibration among the patients who got standard care.

    Results go to standard output, and progress and logs to standard error. The exit status is 0 if the
    command ran, alarm or not; 1 if a server, a port, memory or the temporary disk failed it, or a monitor
    failed in `replay`, `diagnose`, `review`, `export` or `explain`; and 2 for bad input or configuration.
    """
