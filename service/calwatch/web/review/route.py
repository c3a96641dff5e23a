"""Serves the review from a worker, so that no number of readers can starve the worker's other work."""

import asyncio
import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from calwatch.config import Config
from calwatch.errors import InputError, ServiceError
from calwatch.events.review import Review
from calwatch.monitoring.reviews import ReviewScope, review_of_service
from calwatch.web.review.document import render_review
from calwatch.web.review.periods import CalendarPeriod
from calwatch.web.source import StatusSource

# A review's figures are used again for so many seconds. Alarms and notices are read afresh each time.
_KEPT_FOR = 60
_MOST_KEPT = 8
# So many requests may wait for their turn, and a further one is turned away.
_MOST_WAITING = 4
# After each document, the thread rests for so many times the processor time that it took.
_REST = 2
_PARAMETERS = ("every", "from", "to")


def scope_of_query(query: Mapping[str, str]) -> ReviewScope:
    """Read what a request asks for, or raise `InputError`. Its dates are widened to whole months.

    Two reviews that differed by one day would give that day's patients away.
    """
    if not set(query) <= set(_PARAMETERS):
        raise InputError("the review takes only the parameters every, from and to")
    every, first_day, last_day = (query.get(name) or None for name in _PARAMETERS)
    scope = ReviewScope.read(every or "quarter", first_day, last_day, names=_PARAMETERS)
    return replace(
        scope,
        first_day=scope.first_day and CalendarPeriod.around(scope.first_day, "month").first_day,
        last_day=scope.last_day and CalendarPeriod.around(scope.last_day, "month").last_day,
    )


class ReviewDesk:
    """Draws one document at a time, in a thread of its own."""

    def __init__(self, config: Config, source: StatusSource) -> None:
        self._config = config
        self._source = source
        self._thread = ThreadPoolExecutor(1, "review")
        self._is_closed = threading.Event()
        self._waiting = 0
        self._rests_until = 0.0
        # By its scope, each recent review and when it was made. The oldest comes first.
        self._kept: dict[ReviewScope, tuple[float, Review]] = {}

    async def document(self, scope: ReviewScope) -> str:
        """Wait for a document. Raises `ServiceError` if too many others are waiting."""
        if self._waiting >= _MOST_WAITING:
            raise ServiceError("this worker is busy with other reviews: try again shortly")
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, self._draw_in_turn, scope)
        finally:
            self._waiting -= 1

    def close(self) -> None:
        """Drop the requests that are waiting."""
        self._is_closed.set()
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _draw_in_turn(self, scope: ReviewScope) -> str:
        if self._is_closed.wait(max(0, self._rests_until - time.monotonic())):
            raise ServiceError("this worker is stopping")
        started = time.thread_time()
        try:
            return self._draw(scope)
        finally:
            self._rests_until = time.monotonic() + _REST * (time.thread_time() - started)

    def _draw(self, scope: ReviewScope) -> str:
        # These come first, so that no kept figure is served while Redis cannot be reached.
        health = self._source.health()
        status = self._source.status(charts=False)
        now = time.monotonic()
        self._kept = {asked: entry for asked, entry in self._kept.items() if now - entry[0] < _KEPT_FOR}
        if scope not in self._kept:
            review = review_of_service(self._config, self._source.results, health, scope)
            self._kept = dict([*self._kept.items(), (scope, (time.monotonic(), review))][-_MOST_KEPT:])
        records = self._source.records(scope.span(self._config.zone))
        return render_review(
            self._kept[scope][1], status, self._config, health=health, records=records, is_served=True
        )
