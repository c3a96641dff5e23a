"""Progress of long runs, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LINE_EVERY_SECONDS = 5.0
"""How often a log gets a line. A run that is shorter than this prints none."""


@contextmanager
def progress(task: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts work done. A terminal gets a bar; a log gets a line now and then."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            row = bar.add_task(escape(task), total=total)
            yield lambda amount: bar.advance(row, amount)
        return

    done = 0
    printed_at = time.monotonic()

    def advance(amount: int) -> None:
        nonlocal done, printed_at
        done += amount
        if time.monotonic() - printed_at >= _LINE_EVERY_SECONDS:
            print(f"{task}: {done:,} of {total:,}", file=sys.stderr, flush=True)
            printed_at = time.monotonic()

    yield advance
