"""Runs the command in this process, which is far quicker than starting one."""

import json

from click.testing import CliRunner

from calwatch.cli import main


def run(*args, status=0):
    """Any exception that the command does not turn into a message fails the test."""
    result = CliRunner().invoke(main, [str(arg) for arg in args], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def status_of(replay):
    """What `replay --json` printed, without the account of its files, which the service does not have."""
    return {"monitors": json.loads(replay.stdout)["monitors"]}
