"""The `calwatch` command: the only place where parts are wired together.

A command imports what it needs when it runs, so `--help` loads neither the numerical nor the streaming stack.
"""

from importlib import import_module
from typing import Any

import click

from calwatch.errors import CalwatchError

_COMMANDS = (
    "demo",
    "init",
    "check",
    "replay",
    "serve",
    "publish",
    "status",
    "ack",
    "restart",
    "recalibrate",
    "fill",
    "rekey",
    "explain",
    "plan",
    "study",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"{__name__}.commands.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except CalwatchError as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(error.exit_status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="calwatch")
def main() -> None:
    """Watch a clinical risk model's calibration among the patients who got standard care."""
