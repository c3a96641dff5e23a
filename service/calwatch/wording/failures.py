"""Why a monitor has failed, as a clause that follows "because"."""

import traceback
from pathlib import Path

from calwatch.errors import InputError
from calwatch.findings.alarms import Stage

_WHAT_FAILED: dict[Stage, str] = {
    "charting": "its episodes could not be charted",
    "reviewing": "its scores and figures could not be reviewed",
    "wording": "its findings could not be put into words",
    "drawing": "its figures could not be shown",
    "diagnosing": "the search of its results failed",
}


def cause_of_chart_failure(error: Exception) -> str:
    """For an error in a chart's arithmetic, whose text is about numbers alone."""
    if isinstance(error, InputError):
        return str(error)
    return f"its chart failed ({type(error).__name__}: {' '.join(str(error).split()):.200})"


def cause_of_failure(stage: Stage, error: Exception) -> str:
    """For any error. Its text might quote a record, so only its type and place are given.

    The text of an `InputError` is calwatch's own, and never holds a patient id.
    """
    if isinstance(error, InputError):
        return f"{_WHAT_FAILED[stage]} ({error})"
    frames = traceback.extract_tb(error.__traceback__)
    ours = [frame for frame in frames if "calwatch" in Path(frame.filename).parts] or frames
    place = f"{Path(ours[-1].filename).name}:{ours[-1].lineno}"
    return f"{_WHAT_FAILED[stage]} ({type(error).__name__} at {place})"
