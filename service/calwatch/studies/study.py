"""What a study is, and how one is run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from calwatch.errors import CalwatchError, InputError
from calwatch.studies.figures import save_figure
from calwatch.studies.tables import Row, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Result = TypeVar("Result")

_FULL_RUN_EVERY = 5


@dataclass(frozen=True)
class Study(Generic[Result]):
    """An experiment: independent runs, summed up in a table and a figure."""

    summary: str
    """One line, for the list of studies and the head of the table."""
    runs: int
    """How many runs the figures in the docs come from."""
    run: Callable[[np.random.Generator], Result] | Sequence[Callable[[np.random.Generator], Result]]
    """One run of every cell of the table, or runs of some cells each, which are taken in turn.

    All of a run's randomness comes from the generator.
    """
    table: Callable[[list[Result]], list[Row]]
    """Sums up the results of all the runs."""
    draw: Callable[["Figure", list[Result]], None]
    """Fills an empty figure, and sets its size."""
    needs: tuple[str, ...] = ()
    """Modules of the `studies` extra that it imports, besides matplotlib."""
    full_run: Callable[[np.random.Generator], Result] | None = None
    """Stands in for the first `run` of every five, and adds the cells that are too dear for all."""

    def run_numbered(self, number: int) -> Callable[[np.random.Generator], Result]:
        """Return what the run of this number does, counting from 0."""
        if self.full_run and number % _FULL_RUN_EVERY == 0:
            return self.full_run
        return self.run if callable(self.run) else self.run[number % len(self.run)]


@dataclass(frozen=True)
class Report:
    """The table that a study came to, and the files that were written."""

    rows: list[Row]
    table: Path
    figure: Path


def run_study(
    study: Study[Result], name: str, *, runs: int, seed: int, out: Path, advance: Callable[[int], None]
) -> Report:
    """Run a study and write `name`.csv and `name`.png in `out`.

    A run depends on the seed and its own number alone, so more runs extend a study and never reshuffle it.
    """
    missing = [module for module in ("matplotlib", *study.needs) if find_spec(module) is None]
    if missing:
        raise CalwatchError(
            f"study {name} needs {' and '.join(missing)}: install calwatch with its extra, calwatch[studies]"
        )
    table = out / f"{name}.csv"
    figure = out / f"{name}.png"
    try:
        # It is better to find this out now than after minutes of simulation.
        out.mkdir(parents=True, exist_ok=True)
        for path in (table, figure):
            _check_writable(path)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from error

    results = []
    # The matrices are tiny, so BLAS threads only get in each other's way.
    with threadpool_limits(1):
        for number in range(runs):
            run = study.run_numbered(number)
            results.append(run(np.random.default_rng([seed, number])))
            advance(1)

    rows = study.table(results)
    write_csv(rows, table)
    save_figure(lambda canvas: study.draw(canvas, results), figure)
    return Report(rows, table, figure)


def _check_writable(path: Path) -> None:
    """Raise `OSError` if a file cannot be written. It leaves the file as it was."""
    existed = path.exists()
    path.open("a").close()
    if not existed:
        path.unlink()
