"""Runs a demo whose files and processes can be accounted for."""

import json
import os
import re
import signal
import subprocess
from contextlib import contextmanager, suppress

import psutil
import pytest

from tests.servers import eventually
from tests.servers.site import CALWATCH, clean_environment

_PATIENCE = 300


class Demo:
    def __init__(self, folder, command, variables):
        self.temporary, self._files = folder / "tmp", (folder / "stdout", folder / "stderr")
        self.temporary.mkdir()
        environment = clean_environment({"TMPDIR": str(self.temporary), **variables})
        with self._files[0].open("w") as stdout, self._files[1].open("w") as stderr:
            # A group of its own, which a signal can reach as a terminal's Ctrl-C does.
            self.process = subprocess.Popen(
                command, cwd=folder, env=environment, stdout=stdout, stderr=stderr, process_group=0
            )

    @property
    def stdout(self):
        return self._files[0].read_text()

    @property
    def stderr(self):
        return self._files[1].read_text()

    def await_text(self, text):
        def guard():
            assert self.process.poll() is None, self.stderr

        eventually(lambda: text in self.stdout + self.stderr, repr(text), timeout=_PATIENCE, guard=guard)

    def servers(self):
        return psutil.Process(self.process.pid).children()

    def alarms(self):
        return [
            json.loads(text) for text in re.findall(r"^\{$.*?^\}$", self.stdout, re.MULTILINE | re.DOTALL)
        ]

    def ends_cleanly(self):
        """Wait for the exit status, and check that no process, file or traceback is left."""
        status = self.process.wait(_PATIENCE)
        with pytest.raises(ProcessLookupError):
            os.killpg(self.process.pid, 0)
        assert list(self.temporary.iterdir()) == []
        assert "Traceback" not in self.stderr
        return status


@contextmanager
def running_demo(folder, *options, program=CALWATCH, variables=None):
    demo = Demo(folder, [*program, "demo", *options], variables or {})
    try:
        yield demo
    except BaseException:
        print(demo.stdout, demo.stderr)
        with suppress(ProcessLookupError):
            os.killpg(demo.process.pid, signal.SIGKILL)
        demo.process.wait()
        raise
