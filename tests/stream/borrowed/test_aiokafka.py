"""What `stream/borrowed/aiokafka.py` assumes of aiokafka."""

import asyncio
import time
from contextlib import suppress
from datetime import timedelta

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError
from aiokafka.protocol.commit import OffsetCommitRequest
from aiokafka.protocol.group import LeaveGroupRequest

from calwatch.stream.borrowed.aiokafka import (
    Assignment,
    Membership,
    brokers_known_to,
    keep_committed_offsets_for_good,
    mend_idle_timer,
    partition_out_of_range,
    skip_record_copies,
)
from calwatch.stream.connections import host_and_port
from tests.stream.borrowed.waiting import until

pytestmark = pytest.mark.usefixtures("apache_kafka")

PATIENCE_MS = 30_000


@pytest.fixture
def partition(site):
    """The only partition of its topic."""
    return TopicPartition(site.topics["alarms"], 0)


def lone_consumer(site, **options):
    return AIOKafkaConsumer(bootstrap_servers=site.kafka.address, fetch_max_wait_ms=50, **options)


def group_member(site, **options):
    member = lone_consumer(
        site, group_id=site.group, enable_auto_commit=False, heartbeat_interval_ms=100, **options
    )
    mend_idle_timer(member)
    member.subscribe([site.topics["alarms"]])
    return member


def count_of_members(site):
    return len(site.admin.describe_groups([site.group])[site.group]["members"])


async def fail_a_fetch(consumer, partition):
    consumer.assign([partition])
    consumer.seek(partition, 1_000)
    with pytest.raises(OffsetOutOfRangeError) as failure:
        await consumer.getmany(timeout_ms=PATIENCE_MS)
    return failure.value


def test_one_connection_can_ask_a_broker_for_the_others(kafka):
    """Assumes `create_conn`, `MetadataRequest`, and that a broker in the answer is (id, host, port, ...)."""
    address = host_and_port(kafka.address)
    assert address in asyncio.run(brokers_known_to(*address, {"security_protocol": "PLAINTEXT"}))


def test_one_connection_raises_the_cause_of_its_failure(closed_address):
    """Assumes that `create_conn` neither retries nor hides the error. tests/security has refused logins."""
    with pytest.raises(ConnectionRefusedError):
        asyncio.run(brokers_known_to(*host_and_port(closed_address), {}))


def test_a_commit_carries_the_default_retention_time_of_its_request_class(site, partition, monkeypatch):
    """Assumes `OffsetCommitRequest.DEFAULT_RETENTION_TIME`, and a version of the request that has the field.

    tests/faults/test_servers.py shows that Kafka honours it, which takes a minute.
    """
    sent = []
    build = OffsetCommitRequest.build
    monkeypatch.setattr(OffsetCommitRequest, "build", lambda *args: sent.append(build(*args)) or sent[-1])
    monkeypatch.setattr(OffsetCommitRequest, "DEFAULT_RETENTION_TIME", -1)
    keep_committed_offsets_for_good()

    async def commit():
        async with group_member(site) as member:
            await member.commit({partition: 0})

    asyncio.run(commit())
    assert timedelta(milliseconds=sent[-1].retention_time) >= timedelta(days=36_500)


def test_a_fetch_starts_the_count_of_idle_time_again(site, partition):
    """Assumes that idleness is counted from `_last_fetch_ended`, on the clock of `time.monotonic`."""

    async def fetch_after_a_pause():
        async with lone_consumer(site) as consumer:
            mend_idle_timer(consumer)
            consumer.assign([partition])
            await asyncio.sleep(0.2)
            began = time.monotonic()
            await consumer.getmany()
            assert 0 <= consumer._subscription.fetcher_idle_time <= time.monotonic() - began

    asyncio.run(fetch_after_a_pause())


def test_a_worker_whose_fetch_has_once_failed_is_still_seen_to_be_idle(site, partition):
    """Assumes that a fetch runs in `fetch_context`, and that nothing else marks the consumer as fetching.

    Otherwise a worker would stay in the group with Redis down, and the others would take it to be at work.
    If only the last line fails, aiokafka has mended this, and `mend_idle_timer` can go.
    """

    async def idle_after_a_failure(prepare):
        async with lone_consumer(site, auto_offset_reset="none") as consumer:
            prepare(consumer)
            await fail_a_fetch(consumer, partition)
            await asyncio.sleep(0.2)
            return consumer._subscription.fetcher_idle_time

    assert asyncio.run(idle_after_a_failure(mend_idle_timer)) >= 0.2
    assert asyncio.run(idle_after_a_failure(lambda consumer: None)) == 0


def test_an_offset_out_of_range_names_its_one_partition(site, partition):
    """Assumes that the first argument of `OffsetOutOfRangeError` is a collection of just that partition."""

    async def fetch():
        async with lone_consumer(site, auto_offset_reset="none") as consumer:
            return await fail_a_fetch(consumer, partition)

    assert partition_out_of_range(asyncio.run(fetch())) == partition


def test_fetched_records_can_be_had_without_a_copy_and_with_the_same_fields(site, partition):
    """Assumes `_fetcher._records`, `_partition_records`, `_consumer_record`, and the parsed fields."""
    header = ("name", b"value")

    async def fetch():
        async with AIOKafkaProducer(bootstrap_servers=site.kafka.address) as producer:
            # In one batch, so that the second record waits in the consumer once the first is taken.
            batch = producer.create_batch()
            for _ in range(2):
                batch.append(key=None, value=b"text", timestamp=None, headers=[header])
            await (await producer.send_batch(batch, partition.topic, partition=0))
        async with lone_consumer(site, auto_offset_reset="earliest") as consumer:
            consumer.assign([partition])
            skip_record_copies(consumer, partition)  # Nothing waits yet.
            copied = await consumer.getone()
            skip_record_copies(consumer, partition)
            (parsed,) = (await consumer.getmany(partition))[partition]
            return copied, parsed

    copied, parsed = asyncio.run(fetch())
    assert isinstance(copied, ConsumerRecord)
    assert not isinstance(parsed, ConsumerRecord)
    assert (parsed.offset, parsed.value, list(parsed.headers)) == (1, b"text", [header])
    assert parsed.timestamp == pytest.approx(copied.timestamp, abs=60_000)


def test_an_assignment_gives_the_position_past_records_and_transaction_markers(site, partition):
    """Assumes `_subscription.subscription.assignment`, with its `tps` and `state_value(...).position`."""

    async def read():
        producer = AIOKafkaProducer(bootstrap_servers=site.kafka.address, transactional_id=site.group)
        async with producer, producer.transaction():
            await producer.send(partition.topic, b"text")
        async with lone_consumer(site, isolation_level="read_committed") as consumer:
            assert Assignment.of(consumer) is None
            consumer.assign([partition])
            consumer.seek(partition, 0)
            assignment = Assignment.of(consumer)
            assert assignment.partitions == {partition}
            assert assignment.position(partition) == 0

            records = (await consumer.getmany(timeout_ms=PATIENCE_MS))[partition]
            assert [record.offset for record in records] == [0]
            assert assignment.position(partition) == 2

    asyncio.run(read())


def test_a_rebalance_ends_an_assignment_and_leaves_a_member_without_partitions_spare(site):
    """Assumes an assignment's `active`, and that the coordinator's `generation` is positive in the group."""

    async def rebalance():
        async with group_member(site) as first:
            before = Assignment.of(first)
            assert before.is_current
            async with group_member(site) as second:
                await until(lambda: not before.is_current)
                assert Assignment.of(first).is_current
                memberships = [Membership.of(first), Membership.of(second)]
                assert sorted(membership.is_spare for membership in memberships) == [False, True]
        assert not any(membership.is_spare for membership in memberships)

    asyncio.run(rebalance())


def test_an_idle_member_leaves_and_an_empty_fetch_context_brings_it_back(site):
    """Assumes that `fetch_context` is all that the coordinator sees of a fetch."""

    async def idle_and_return():
        async with group_member(site, max_poll_interval_ms=1_000) as member:
            membership = Membership.of(member)
            await until(lambda: count_of_members(site) == 0)
            await until(lambda: membership.keep() or count_of_members(site) == 1)

    asyncio.run(idle_and_return())


def test_a_member_whose_leaving_is_cut_short_by_a_rebalance_joins_again(site):
    """Assumes that the heartbeat task leaves by `_maybe_leave_group`, and that a rebalance cancels that task.

    It also assumes that `reset_generation` is all that was left to do.
    """

    async def leave_in_a_rebalance():
        async with group_member(site, max_poll_interval_ms=1_000) as member:
            membership = Membership.of(member)
            before = Assignment.of(member)
            coordinator = member._coordinator
            send = coordinator._send_req
            leaving = asyncio.Event()

            async def never_hear_of_the_first_leaving(request):
                answer = await send(request)
                if isinstance(request, LeaveGroupRequest) and not leaving.is_set():
                    leaving.set()
                    await asyncio.Future()
                return answer

            coordinator._send_req = never_hear_of_the_first_leaving
            await until(leaving.is_set)
            coordinator.request_rejoin()
            await until(lambda: membership.keep() or membership.is_broken or not before.is_current)
            assert not membership.is_broken
            assert count_of_members(site) == 1

    asyncio.run(leave_in_a_rebalance())


def test_only_a_coordination_task_that_ends_before_the_consumer_is_broken(site):
    """Assumes `_coordinator`, which `start` sets, and its `_coordination_task` and `_closing`."""

    async def stop_one_and_break_another():
        stopped = group_member(site)
        assert Membership.of(stopped) is None
        async with stopped:
            membership = Membership.of(stopped)
            assert not membership.is_broken
        assert not membership.is_broken

        with suppress(asyncio.CancelledError):
            async with group_member(site) as broken:
                membership = Membership.of(broken)
                broken._coordinator._coordination_task.cancel()
                return await until(lambda: membership.is_broken)

    assert asyncio.run(stop_one_and_break_another())
