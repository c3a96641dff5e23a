"""Reads the input topics from Redis's offsets, and delivers offset ranges, not records.

A range says exactly which offsets were read, so a gap is told apart from a transaction marker, and Faust's
cost for each message is paid once for thousands of records. `borrowed/faust.py` puts this reader in the place
of Faust's own.
"""

import asyncio
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Protocol

from aiokafka import AIOKafkaConsumer, TopicPartition, errors

from calwatch.config.service import KafkaSettings
from calwatch.errors import ServiceError
from calwatch.stream.borrowed.aiokafka import (
    Assignment,
    Membership,
    keep_committed_offsets_for_good,
    mend_idle_timer,
    partition_out_of_range,
    skip_record_copies,
)
from calwatch.stream.connections import kafka_options
from calwatch.stream.kafka.offset_ranges import Bookmark, ConsumerRecord, OffsetRange, Partition
from calwatch.stream.kafka.refusals import passed_by_retention, state_lost
from calwatch.stream.store.keys import was_set_back

_RECORDS_PER_FETCH = 10_000
"""The most records in one range."""
_CHECK_EVERY_SECONDS = 2.0
"""How often an idle partition gets an empty range, by which the agent notices if Redis has fallen behind."""
_WAIT_MS = 250
"""How long a fetch waits for records."""
_WAIT_FOR_A_LIMIT_MS = 20
"""How long a fetch waits while some partition is at its limit, which the leader may raise at any moment."""
_RETRY_SECONDS = 0.2
"""The pause after a fetch that failed or could not begin."""
_COMMIT_SECONDS = 2
"""How long a commit may take before it is given up."""


class Host(Protocol):
    """What the reader needs of the agent that it reads for."""

    def bookmarks(self, partitions: list[Partition]) -> dict[Partition, Bookmark] | None:
        """Where Redis stands in each partition, or None while Redis cannot be reached."""

    def limits(self) -> dict[Partition, int] | None:
        """The offset up to which each partition may be read, or None while Redis cannot be reached."""

    def can_store(self) -> bool:
        """False while this worker cannot use Redis."""

    def on_reading(self, partitions: Collection[Partition]) -> None:
        """Note that the consumer is in the group, with these partitions, and is doing its part."""

    def fail(self, error: BaseException) -> None:
        """Stop the worker."""


class RangeReader:
    """Fetches each assigned partition in unbroken ranges. It is the app's `MessageSource`."""

    def __init__(self, settings: KafkaSettings, client_id: str, host: Host) -> None:
        self._settings = settings
        self._client_id = client_id
        self._host = host
        self._membership: Membership | None = None
        self._checked_at = 0.0
        """When idle partitions last got an empty range."""
        self._next_offsets: dict[TopicPartition, int] = {}
        """Where each partition's next range starts. One that is missing here starts at Redis's offset."""
        self._generations: dict[TopicPartition, str] = {}
        """The generation of the stored offset from which the reading of each partition began."""
        self._rewinds: set[Partition] = set()
        """The partitions to read again from Redis's offsets. Another thread adds to this set."""
        self._from_first: set[TopicPartition] = set()
        """The partitions whose next range starts at Kafka's first offset, because Redis has none."""
        self._read_before: set[TopicPartition] = set()
        """The partitions for which Redis is known to have had an offset."""
        self._out_of_range: set[TopicPartition] = set()
        """The partitions in which Kafka did not have the offset that was asked for."""

    def new_consumer(self) -> AIOKafkaConsumer:
        """Make a member of the consumer group, which reads committed records and never moves by itself."""
        settings = self._settings
        session_ms = int(settings.session_timeout.total_seconds() * 1000)
        consumer = AIOKafkaConsumer(
            **kafka_options(settings),
            client_id=self._client_id,
            group_id=settings.group,
            isolation_level="read_committed",
            enable_auto_commit=False,
            # A silent jump to another offset would lose records.
            auto_offset_reset="none",
            fetch_max_wait_ms=200,
            metadata_max_age_ms=5_000,
            session_timeout_ms=session_ms,
            # Early enough for others to take over before the alarm for a stall.
            max_poll_interval_ms=int(settings.max_stall.total_seconds() * 1000 / 3),
            heartbeat_interval_ms=min(1_000, session_ms // 3),
            request_timeout_ms=session_ms + 10_000,
        )
        mend_idle_timer(consumer)
        # The group's offsets are the one sign that Redis once had state, so they must outlast any pause.
        keep_committed_offsets_for_good()
        return consumer

    def rewind(self, partitions: Iterable[Partition]) -> None:
        """Read these partitions again from Redis's offsets. Any thread may call this."""
        self._rewinds.update(partitions)

    async def fetch(self, consumer: AIOKafkaConsumer) -> dict[Partition, OffsetRange]:
        """Return the next range of each partition that has one, and nothing if the fetch fails.

        A failure that trying again cannot mend stops the worker.
        """
        try:
            return await self._fetch_ranges(consumer)
        except errors.OffsetOutOfRangeError as error:
            # Beyond the end, the leader will set Redis's offset back: see `join/breaks.py`.
            self._out_of_range.add(partition_out_of_range(error))
        except errors.ConsumerStoppedError:
            raise
        except (errors.IllegalStateError, errors.NoOffsetForPartitionError):
            pass  # The assignment changed under the fetch.
        except errors.KafkaError as error:
            # aiokafka does not count its own time-out, which it raises while the brokers are down.
            if not (error.retriable or isinstance(error, errors.KafkaTimeoutError)):
                self._host.fail(ServiceError(f"cannot read from Kafka: {type(error).__name__}"))
        except ServiceError as error:
            self._host.fail(error)
        await asyncio.sleep(_RETRY_SECONDS)
        return {}

    async def commit(self, consumer: AIOKafkaConsumer, offsets: Mapping[Partition, int]) -> bool:
        """Commit offsets that Redis has stored, and return whether Kafka took them.

        They serve lag monitors, and show that Redis once had state. So a missed commit is harmless.
        """
        to_commit = {TopicPartition(*partition): offset for partition, offset in offsets.items()}
        self._read_before |= to_commit.keys()
        try:
            await asyncio.wait_for(consumer.commit(to_commit), _COMMIT_SECONDS)
        except (errors.KafkaError, TimeoutError):
            return False
        return True

    def mind_the_group(self, consumer: AIOKafkaConsumer) -> None:
        """Stay in the group for as long as this worker can store events, even while nothing is fetched."""
        self._membership = self._membership or Membership.of(consumer)
        if self._membership is None:
            return
        if self._membership.is_broken:
            self._host.fail(ServiceError("the Kafka consumer has lost its group, and cannot join again"))
        elif self._host.can_store():
            self._membership.keep()
            if self._membership.is_spare:
                self._host.on_reading(())

    async def _fetch_ranges(self, consumer: AIOKafkaConsumer) -> dict[Partition, OffsetRange]:
        # 1. Go to Redis's offset in each partition that is new, or is to be read again.
        while self._rewinds:
            self._next_offsets.pop(TopicPartition(*self._rewinds.pop()), None)
        assignment = Assignment.of(consumer)
        if assignment is None or not await self._seek_to_bookmarks(consumer, assignment):
            await asyncio.sleep(_RETRY_SECONDS)
            return {}

        # 2. Fetch as far as the leader allows.
        limits = await asyncio.to_thread(self._host.limits) or {}
        starts = self._next_offsets
        # A fetch that fails may have taken records already. So until it has ended well, no place is known.
        self._next_offsets = {}
        room = {
            partition: limits.get(partition, 0) - starts[partition] for partition in assignment.partitions
        }
        records = await _fetch_within(consumer, room)
        if not assignment.is_current:
            return {}

        # 3. Say which offsets those records cover.
        is_check_due = time.monotonic() - self._checked_at > _CHECK_EVERY_SECONDS
        if is_check_due:
            self._checked_at = time.monotonic()
        ranges = {}
        for partition in assignment.partitions:
            start = starts[partition]
            end = assignment.position(partition)
            is_first = partition in self._from_first
            if end > start or is_check_due or is_first:
                ranges[partition] = OffsetRange(
                    topic=partition.topic,
                    partition=partition.partition,
                    start=start,
                    end=end,
                    records=records.get(partition, ()),
                    is_first=is_first,
                    generation=self._generations[partition],
                )
            self._next_offsets[partition] = end
            self._from_first.discard(partition)
        self._host.on_reading(assignment.partitions)
        return ranges

    async def _seek_to_bookmarks(self, consumer: AIOKafkaConsumer, assignment: Assignment) -> bool:
        """Go to where Redis stands in each assigned partition whose next offset is not known.

        Returns False if Redis cannot be asked now. Raises `ServiceError` if records would be missed.
        """
        partitions = [partition for partition in assignment.partitions if partition not in self._next_offsets]
        if not partitions:
            return True
        bookmarks = await asyncio.to_thread(self._host.bookmarks, partitions)
        if bookmarks is None:
            return False

        unread = {partition for partition in partitions if bookmarks[partition].offset is None}
        in_doubt = unread | self._out_of_range.intersection(partitions)
        beginnings = await consumer.beginning_offsets(list(in_doubt)) if in_doubt else {}
        for partition, beginning in beginnings.items():
            await self._refuse_lost_records(consumer, partition, bookmarks[partition], beginning)
        self._read_before |= set(partitions) - unread
        self._out_of_range -= in_doubt

        for partition in partitions:
            bookmark = bookmarks[partition]
            start = beginnings[partition] if bookmark.offset is None else bookmark.offset
            self._generations[partition] = bookmark.generation
            self._next_offsets[partition] = start
            consumer.seek(partition, start)
        self._from_first = (self._from_first - set(partitions)) | unread
        return True

    async def _refuse_lost_records(
        self, consumer: AIOKafkaConsumer, partition: TopicPartition, bookmark: Bookmark, beginning: int
    ) -> None:
        """Raise `ServiceError` if Kafka, which now starts at `beginning`, has dropped what Redis lacks.

        A new installation may begin on a partition that retention has cut, but not one that lost its state.
        """
        if bookmark.offset is not None:
            if bookmark.offset < beginning:
                raise passed_by_retention(partition, bookmark.offset)
        elif beginning > 0 and not was_set_back(bookmark.generation):
            had_state = partition in self._read_before or await consumer.committed(partition)
            if had_state:
                raise state_lost(partition, beginning)


async def _fetch_within(
    consumer: AIOKafkaConsumer, room: Mapping[TopicPartition, int]
) -> dict[TopicPartition, Sequence[ConsumerRecord]]:
    """Take at most `room` records of each partition, and wait briefly if there are none.

    What aiokafka has fetched beyond that stays in its buffer for the next call.
    """
    allowed = {partition: min(count, _RECORDS_PER_FETCH) for partition, count in room.items() if count > 0}
    records: dict[TopicPartition, Sequence[ConsumerRecord]] = {}
    for partition, count in allowed.items():
        skip_record_copies(consumer, partition)
        records |= await consumer.getmany(partition, max_records=count)

    wait_ms = _WAIT_MS if len(allowed) == len(room) else _WAIT_FOR_A_LIMIT_MS
    if not allowed:
        await asyncio.sleep(wait_ms / 1000)
    elif not records:
        records = await consumer.getmany(*allowed, timeout_ms=wait_ms, max_records=min(allowed.values()))
    return records
