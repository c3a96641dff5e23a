"""Logs: one JSON object a line on standard error, and none when all is well."""

import json
import logging
import sys
import threading
import traceback
from collections import Counter
from datetime import UTC, datetime
from typing import TextIO

from calwatch.errors import CalwatchError

_BUILT_IN = frozenset(vars(logging.makeLogRecord({}))) | {"message", "asctime"}
"""The attributes that any log record has. Its others came from `extra`."""

MOST_REPEATS = 10
"""So many lines of one kind are written in `REPEAT_SECONDS`, and any more are only counted."""
REPEAT_SECONDS = 60.0


def configure_logging() -> None:
    """Write calwatch's own records from INFO up, and those of libraries from ERROR up."""
    handler = _RepeatLimiter(sys.stderr)
    handler.setFormatter(_JsonLines())
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("calwatch").setLevel(logging.INFO)
    # The Kafka clients log an error for every retry, also while a healthy broker picks a coordinator.
    # The worker says once what it cannot do.
    for client in ("aiokafka", "kafka"):
        logging.getLogger(client).setLevel(logging.CRITICAL)
    logging.captureWarnings(True)


class _RepeatLimiter(logging.StreamHandler[TextIO]):
    """Writes the first few lines of each kind, and later one more whose `left_out` counts the others.

    Lines are of one kind if the same line of code logs them, about the same monitor and alarm if any.
    """

    def __init__(self, stream: TextIO) -> None:
        super().__init__(stream)
        self._counts: Counter[tuple[object, ...]] = Counter()
        self._last_left_out: dict[tuple[object, ...], logging.LogRecord] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if not self._counts:
            timer = threading.Timer(REPEAT_SECONDS, self._sum_up)
            timer.daemon = True
            timer.start()
        about = (str(getattr(record, field, "")) for field in ("monitor", "alarm_id"))
        kind = (record.name, record.pathname, record.lineno, *about)
        self._counts[kind] += 1
        if self._counts[kind] <= MOST_REPEATS:
            super().emit(record)
        else:
            self._last_left_out[kind] = record

    def close(self) -> None:
        self._sum_up()
        super().close()

    def _sum_up(self) -> None:
        """Write the last line of each kind that was held back, which is its latest news, and start afresh."""
        self.acquire()
        try:
            for kind, record in self._last_left_out.items():
                record.left_out = self._counts[kind] - MOST_REPEATS - 1
                super().emit(record)
            self._counts.clear()
            self._last_left_out.clear()
        finally:
            self.release()


class _JsonLines(logging.Formatter):
    """Formats a record as one line of JSON, with the `extra` fields of calwatch's own records."""

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line: dict[str, object] = {
            "time": time.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        # What a library attaches to a record is not ours to vouch for.
        if record.name.partition(".")[0] == "calwatch":
            line |= {key: value for key, value in vars(record).items() if key not in {*_BUILT_IN, *line}}
        if left_out := getattr(record, "left_out", 0):
            line["left_out"] = left_out
        if record.exc_info and record.exc_info[1]:
            line |= _describe(record.exc_info[1])
        return json.dumps(line, default=str)


def _describe(error: BaseException) -> dict[str, object]:
    """Return the fields that a log line gets for an exception: `error` and `stack`.

    Only calwatch's own errors and those of the system give their text. That of any other can quote a record,
    patient id and all.
    """
    name = type(error).__name__
    frames = traceback.extract_tb(error.__traceback__)
    return {
        "error": f"{name}: {error}" if isinstance(error, CalwatchError | OSError) else name,
        "stack": [f"{frame.filename}:{frame.lineno} in {frame.name}" for frame in frames],
    }
