"""Runs the command in a process of its own, forked from one that has already imported the service.

A new interpreter spends two seconds on imports, and the tests start hundreds.
"""

import gc
import multiprocessing
import os
import signal
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

from calwatch.cli import main

_FORK_SERVER = multiprocessing.get_context("forkserver")
_FORK_SERVER.set_forkserver_preload(["calwatch.cli.service", __name__])
# An exit status can be read only once, and to start any process reads those of all the others.
_READING_STATUS = threading.Lock()


class Forked:
    """A running `calwatch`, with as much of `subprocess.Popen` as a `Server` uses.

    It appends what it prints to the files `stdout` and `stderr`, which may be the same.
    """

    def __init__(self, args, *, cwd, env, stdout, stderr):
        self.args = list(map(str, args))
        for file in (stdout, stderr):
            file.touch()
        self._process = _FORK_SERVER.Process(
            target=_become_the_command, args=(self.args, cwd, env, stdout, stderr), daemon=True
        )
        with _READING_STATUS:
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        with _READING_STATUS:
            return self._process.exitcode

    def wait(self, timeout):
        deadline = time.monotonic() + timeout
        while (status := self.poll()) is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired(self.args, timeout)
            time.sleep(0.01)
        return status

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def run_forked(args, *, env, timeout):
    """Run `calwatch` to its end, and return what `subprocess.run` would."""
    with tempfile.TemporaryDirectory() as folder:
        stdout = Path(folder, "stdout")
        stderr = Path(folder, "stderr")
        process = Forked(args, cwd=Path.cwd(), env=env, stdout=stdout, stderr=stderr)
        try:
            status = process.wait(timeout)
        finally:
            process.kill()
        return subprocess.CompletedProcess(process.args, status, stdout.read_text(), stderr.read_text())


def _become_the_command(args, cwd, env, stdout, stderr):
    # A collection would copy every page that is shared with the fork server.
    gc.freeze()
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    time.tzset()
    for descriptor, file in enumerate((stdout, stderr), start=1):
        with file.open("ab") as opened:
            os.dup2(opened.fileno(), descriptor)
    main(args, prog_name="calwatch")
