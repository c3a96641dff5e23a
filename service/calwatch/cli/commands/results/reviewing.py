"""Gathers what `calwatch review` shows."""

from collections.abc import Sequence
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from calwatch.cli.commands.results.sources import join_files
from calwatch.cli.files import say
from calwatch.cli.options import with_only
from calwatch.cli.progress import progress
from calwatch.config import Config
from calwatch.events.health import Health
from calwatch.events.review import MonitorReview, Review
from calwatch.events.status import Status
from calwatch.extracts.recording import Recording
from calwatch.extracts.replaying import replay_recording
from calwatch.extracts.reviewing import results_of, review_joined
from calwatch.monitoring.holes.records import FeedRecords, feed_records
from calwatch.monitoring.replay import ReplayedResults
from calwatch.monitoring.reviews import ReviewScope, review_of_service
from calwatch.wording.page import doubt


@dataclass(frozen=True)
class Reviewed:
    """A review, with what it takes to put it into words."""

    review: Review
    config: Config
    status: Status | None
    """The same monitors as they stand now. It is None unless it was asked for."""
    health: Health | None = None
    """It is None for files."""
    records: Sequence[FeedRecords] = ()
    """Each feed's account over the review's dates. It comes with the `status`."""


def review_files(config: Config, recording: Recording, scope: ReviewScope, *, needs_status: bool) -> Reviewed:
    """Review every monitor over a set of files."""
    monitors: list[MonitorReview] = []

    def take(joined: ReplayedResults) -> None:
        monitors.append(review_joined(joined, config, scope))

    if not needs_status:
        account = join_files(config, recording, take)
        return Reviewed(scope.review(monitors, recording.as_of, account), config, None)
    status = replay_recording(config, recording, progress, lambda replayed: take(results_of(replayed)))
    for warning in status.account.warnings:
        say(f"warning: {warning}")
    records = feed_records(recording.counts, recording.holes, *scope.span(config.zone))
    return Reviewed(scope.review(monitors, recording.as_of, status.account), config, status, records=records)


def review_service(config: Config, only: str | None, scope: ReviewScope, *, needs_status: bool) -> Reviewed:
    """Review the service's results of every monitor, or of the one that `only` names."""
    from calwatch.stream.admin.reader import Reader, connect

    redis, config = connect(config)
    reader = Reader(redis, config)
    health = reader.health()
    if trouble := doubt(health):
        say(f"warning: {trouble}, so the newest patients may be missing.")
    with threadpool_limits(1):
        review = review_of_service(with_only(config, only), reader.results, health, scope)
    if not needs_status:
        return Reviewed(review, config, None, health)
    status = reader.status(charts=False, only=only)
    return Reviewed(review, config, status, health, reader.records(scope.span(config.zone)))
