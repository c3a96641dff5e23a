"""The reference for the commands, from what `--help` prints."""

from collections.abc import Iterator
from inspect import cleandoc

import click

from calwatch.cli import main
from calwatch.cli.reference.markdown import link, table

_SUMMARY_CHARACTERS = 200
"""Enough for the whole first sentence of any command's help, which click would otherwise cut short."""


def blocks() -> Iterator[str]:
    """Yield the page's headings, paragraphs and tables: a list of the commands, and a section for each."""
    root = click.Context(main, info_name="calwatch")
    commands = {}
    for name in main.list_commands(root):
        if command := main.get_command(root, name):
            commands[name] = command

    yield "# Commands"
    yield cleandoc(main.help or "")
    jobs = [
        (link(name), command.get_short_help_str(_SUMMARY_CHARACTERS)) for name, command in commands.items()
    ]
    yield table(("Command", "Job"), jobs)
    for name, command in commands.items():
        context = click.Context(command, root, name)
        usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
        # An argument, unlike an option, has no record.
        options = filter(None, (option.get_help_record(context) for option in command.params))
        yield f"## {name}"
        yield f"`{usage}`"
        yield cleandoc(command.help or "")
        yield table(("Option", "Meaning"), ((f"`{flags}`", text) for flags, text in options))
