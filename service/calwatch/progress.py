"""Callbacks by which long work reports its progress, without knowing how that is shown."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

Advance = Callable[[int], None]
"""Adds an amount to the work that a task has done."""
ShowProgress = Callable[[str, int], AbstractContextManager[Advance]]
"""Takes a task's name and total size, and returns a context that gives the task's `Advance`."""


def silently(task: str, total: int) -> AbstractContextManager[Advance]:
    """Show no progress. This is the `ShowProgress` for callers that nobody is watching."""
    return nullcontext(lambda amount: None)
