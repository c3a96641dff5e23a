"""Keeps an error in the work on one monitor from stopping the others."""

from types import TracebackType
from typing import Self

from calwatch.errors import ServiceError
from calwatch.events.status import MonitorStatus
from calwatch.findings.alarms import Stage
from calwatch.wording.failures import cause_of_failure
from calwatch.wording.verdicts import failure_verdict, undrawn_verdict

# These come from the machine or a server. They would meet any monitor, and may be gone at the next try.
_NO_MONITORS_FAULT = (MemoryError, OSError, ServiceError)


class Attempt:
    """Runs one stage of the work on one monitor. If that raises, the block ends and `failure` says why.

    `passing` names further errors that are no fault of the monitor, and so are raised as usual.

    >>> with Attempt("reviewing") as attempt:
    ...     max([])
    >>> attempt.failure.partition(" at ")[0]
    'its scores and figures could not be reviewed (ValueError'
    """

    def __init__(self, stage: Stage, passing: tuple[type[Exception], ...] = ()) -> None:
        self._stage = stage
        self._passing: tuple[type[Exception], ...] = (*_NO_MONITORS_FAULT, *passing)
        self.failure: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> bool:
        if not isinstance(error, Exception) or isinstance(error, self._passing):
            return False
        self.failure = cause_of_failure(self._stage, error)
        return True


def as_failed(status: MonitorStatus, failure: str | None, owner: str | None) -> MonitorStatus:
    """The status with a failure as its verdict, or unchanged if there is none.

    A monitor that had failed already keeps its first error. A failure lowers no calibration alarm, so a
    monitor that has one stays in the state `alarmed`.
    """
    if failure is None:
        return status
    error = status.error or failure
    return status.model_copy(
        update={
            "state": "alarmed" if status.raised_alarm else "failed",
            "error": error,
            "waiting": None,
            "verdict": failure_verdict(error, status.raised_alarm, owner),
            "warnings": [notice.model_copy(update={"in_verdict": False}) for notice in status.warnings],
        }
    )


def as_undrawn(status: MonitorStatus, failure: str | None, owner: str | None) -> MonitorStatus:
    """Like `as_failed`, for a monitor that works and only could not be shown. It keeps its verdict's news."""
    if failure is None:
        return status
    verdict = undrawn_verdict(failure, status.verdict, owner)
    return as_failed(status, failure, owner).model_copy(update={"verdict": verdict})
