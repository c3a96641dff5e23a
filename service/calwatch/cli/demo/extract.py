"""Writes the simulated hospital as the three files of an extract."""

import csv
from contextlib import ExitStack
from pathlib import Path

from calwatch.errors import InputError
from calwatch.events.inputs import FEEDS
from calwatch.simulation import story

_PREDICTION_COLUMNS = (
    "patient_id",
    "time",
    "model",
    "model_version",
    "risk",
    "age",
    "unit",
    *story.LOGGED_INPUTS,
)
_CODED_COLUMNS = ("patient_id", "time", "code")
"""The columns of the treatments and of the outcomes."""


def write_extract(folder: Path) -> list[Path]:
    """Write one CSV file for each feed into the folder, and return their paths.

    It refuses to replace a file, since one of that name may be a real extract.
    """
    paths = {feed: folder / f"{feed}.csv" for feed in FEEDS}
    for path in paths.values():
        if path.exists():
            raise InputError(f"{path}: the file exists; name another folder, or remove it first")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as files:
            writers = {}
            for feed, path in paths.items():
                file = files.enter_context(path.open("x", newline="", encoding="utf-8"))
                columns = _PREDICTION_COLUMNS if feed == "predictions" else _CODED_COLUMNS
                writers[feed] = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
                writers[feed].writeheader()
            for feed, record in story.events():
                writers[feed].writerow(record | record.get("covariates", {}))
    except OSError as error:
        raise InputError(f"{error.filename or folder}: cannot be written: {error.strerror}") from None
    return list(paths.values())
