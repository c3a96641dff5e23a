"""What calwatch uses of redis-py beyond its documented interface."""

from typing import Any

import hiredis
from redis.client import Pipeline
from redis.connection import parse_url


def is_watching(pipeline: Pipeline) -> bool:
    """Whether the pipeline's WATCH still stands.

    A pipeline whose connection has failed forgets its WATCH, and would then run a transaction unguarded.
    """
    return bool(pipeline.watching)


def execute_queued(watching: Pipeline, queued: Pipeline) -> None:
    """Run the commands that wait in `queued` as one transaction, on the connection of `watching`.

    One pipeline cannot both read and queue: after `multi` it no longer reads. With two, a caller can mix
    reads and writes freely. Raises `WatchError`, with nothing written, if a watched key has changed.
    """
    watching.multi()
    watching.command_stack = queued.command_stack
    watching.execute()


def options_in_url(url: str) -> dict[str, Any]:
    """The connection keywords that a Redis URL gives, apart from those that say how to reach the server.

    They are the login, the database number and the options after the `?`. They serve a client that has its
    address from a sentinel, which redis-py cannot make from a URL.
    """
    address_keywords = ("host", "port", "connection_class")
    return {key: value for key, value in parse_url(url).items() if key not in address_keywords}


def direct_packing() -> dict[str, Any]:
    """The connection keywords that have hiredis encode a command's arguments, and not Python.

    redis-py's packer first encodes each argument in Python, and one command here can have thousands.
    """
    return {"command_packer": _DirectPacker()}


class _DirectPacker:
    def pack(self, command: str | bytes, *arguments: Any) -> list[bytes]:
        """The bytes to send. A command's name may be two words, which Redis takes as two arguments."""
        return [hiredis.pack_command((*command.split(), *arguments))]
