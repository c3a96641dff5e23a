"""Logs: one JSON object a line on standard error, and none when all is well."""

import json
import logging
import sys
import traceback
from datetime import UTC, datetime

from calwatch.errors import CalwatchError

_BUILT_IN = frozenset(vars(logging.makeLogRecord({}))) | {"message", "asctime"}
"""The attributes that any log record has. Its others came from `extra`."""


def configure_logging() -> None:
    """Write calwatch's own records from INFO up, and those of libraries from ERROR up."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLines())
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("calwatch").setLevel(logging.INFO)
    # The Kafka clients log an error for every retry, also while a healthy broker picks a coordinator.
    # The worker says once what it cannot do.
    for client in ("aiokafka", "kafka"):
        logging.getLogger(client).setLevel(logging.CRITICAL)
    logging.captureWarnings(True)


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
