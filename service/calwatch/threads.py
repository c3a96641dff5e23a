"""Threads that may still be at work when the process ends."""

import os
import sys
import threading


class Task(threading.Thread):
    """A daemon of the worker. Nothing waits for it, since it may hang on a server that is down."""


def exit_if_tasks_run(status: int) -> None:
    """Skip the interpreter's shutdown, which aborts the process if it ends a thread inside C++ code."""
    if any(isinstance(thread, Task) for thread in threading.enumerate()):
        try:
            sys.stdout.flush()
            sys.stderr.flush()
        finally:
            os._exit(status)
