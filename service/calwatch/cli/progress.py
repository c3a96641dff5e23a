"""Progress of long runs, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LINE_EVERY_SECONDS = 5.0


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

    done, last_line = 0, time.monotonic()

    def advance(amount: int) -> None:
        nonlocal done, last_line
        done += amount
        if time.monotonic() - last_line >= _LINE_EVERY_SECONDS:
            print(f"{task}: {done:,} of {total:,}", file=sys.stderr, flush=True)
            last_line = time.monotonic()

    yield advance
