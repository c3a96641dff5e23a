"""A broker and a store that last as long as the command, and leave nothing behind."""

import secrets
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from calwatch.cli.demo.embedded import (
    Server,
    embedded_broker,
    embedded_store_program,
    free_port,
    store_command,
)
from calwatch.cli.new_file import new_file

STOPPED = "The demo has stopped its servers and removed its files."
_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def broker_and_store() -> Iterator[tuple[Server, Server]]:
    """Run the embedded broker and store, in one temporary folder.

    From here on, each signal to end raises `KeyboardInterrupt`, so that the clean-up always runs.
    """
    for number in _ENDING_SIGNALS:
        signal.signal(number, _interrupt)
    with TemporaryDirectory(prefix="calwatch-demo-") as name:
        folder = Path(name)
        port = free_port()
        with (
            Server("Valkey", store_command(embedded_store_program(), port), port, folder) as store,
            embedded_broker(folder) as broker,
        ):
            yield broker, store


def run_servers(variables_file: Path) -> None:
    """Run a broker and a store until a signal, with a new file of the shell variables that point to them.

    Their ports are free ones, so that nothing meant for them can reach a real installation.
    """
    with suppress(KeyboardInterrupt), broker_and_store() as (broker, store), ExitStack() as cleanup:
        variables = {
            "CALWATCH_KAFKA__BROKERS": broker.address,
            "CALWATCH_REDIS__URL": f"redis://{store.address}/0",
            "CALWATCH_PSEUDONYM_KEY": secrets.token_hex(32),
        }
        with new_file(variables_file) as file:
            cleanup.callback(variables_file.unlink, missing_ok=True)
            file.writelines(f"export {name}={value}\n" for name, value in variables.items())
        click.echo(f"The broker and the store are ready, and {variables_file} points to them.")
        while True:
            pause([broker, store])
    click.echo(STOPPED, err=True)


def pause(servers: Sequence[Server]) -> None:
    """Sleep for a moment, and raise `ServiceError` if one of the servers has ended."""
    time.sleep(0.2)
    for server in servers:
        server.check()


def _interrupt(*_: object) -> None:
    # A second Ctrl-C must not cut the clean-up short.
    for number in _ENDING_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
