"""What `stream/borrowed/faust.py` assumes of Faust and mode."""

import asyncio
import logging
import threading
from contextlib import asynccontextmanager
from queue import SimpleQueue

import pytest
from aiokafka import AIOKafkaConsumer

from calwatch.stream.borrowed import faust as borrowed
from calwatch.stream.borrowed.faust import SourcedApp, unacknowledged_events
from tests.stream.borrowed.waiting import until

pytestmark = pytest.mark.usefixtures("apache_kafka")

BUFFER = 4


class Script:
    """A message source that gives what the test puts in `values`, and an agent. Both note what happens."""

    def __init__(self, site):
        self.site = site
        self.partition = (site.topics["alarms"], 0)
        self.values = SimpleQueue()
        self.consumer = None
        self.calls = set()
        """The method, the consumer and the thread of each call."""
        self.rewinds = []
        self.commits = []
        self.events = []
        self.agent_may_go_on = asyncio.Event()
        self.agent_may_go_on.set()

    def new_consumer(self):
        self.consumer = AIOKafkaConsumer(
            bootstrap_servers=self.site.kafka.address,
            group_id=self.site.group,
            enable_auto_commit=False,
            heartbeat_interval_ms=100,
            fetch_max_wait_ms=50,
        )
        self._note("new_consumer", self.consumer)
        return self.consumer

    async def fetch(self, consumer):
        self._note("fetch", consumer)
        await asyncio.sleep(0.01)
        return {} if self.values.empty() else {self.partition: self.values.get()}

    def rewind(self, partitions):
        self.rewinds.append(set(partitions))

    async def commit(self, consumer, offsets):
        self._note("commit", consumer)
        self.commits.append(offsets)
        return True

    def mind_the_group(self, consumer):
        self._note("mind_the_group", consumer)

    def _note(self, method, consumer):
        self.calls.add((method, consumer, threading.current_thread()))

    async def agent(self, stream):
        async for events in unacknowledged_events(stream, at_most=BUFFER, within_seconds=0.01):
            self.events += events
            await self.agent_may_go_on.wait()
            for event in events:
                if isinstance(event.value, Exception):
                    raise event.value
                await stream.ack(event)

    async def deliver(self, *values):
        """Give values to Faust, and wait until the agent has seen that many."""
        expected = len(self.events) + len(values)
        for value in values:
            self.values.put(value)
        await until(lambda: len(self.events) == expected)

    @asynccontextmanager
    async def running(self):
        """An app of this source and agent, once it is in its group. `ended` is its `run_until_stopped`."""
        app = SourcedApp(
            self.site.group,
            [self.site.kafka.address],
            self,
            broker_commit_interval=0.05,
            stream_buffer_maxsize=BUFFER,
        )
        app.agent(app.topic(self.partition[0], key_serializer="raw", value_serializer="raw"))(self.agent)
        assert not app.is_in_group
        self.ended = asyncio.ensure_future(app.run_until_stopped())
        try:
            await until(lambda: app.is_in_group)
            yield app
        finally:
            await app.stop()


@pytest.fixture
def script(site):
    return Script(site)


def spy_on(monkeypatch, owner, method):
    """A list that gets the arguments of each call of a class's method."""
    calls = []
    original = getattr(owner, method)
    monkeypatch.setattr(owner, method, lambda *args: calls.append(args[1:]) or original(*args))
    return calls


def test_the_driver_makes_fetches_and_commits_by_hooks_that_run_in_one_thread(script):
    """Assumes the app's `transport` setter, `_new_consumer_thread`, and the thread's hooks.

    They are `_create_worker_consumer`, `_fetch_records`, `_commit`, `_consumer`, `_ensure_consumer`, and
    mode's `Service.task`. aiokafka is not safe across threads.
    """

    async def run():
        async with script.running() as app:
            app.allow_commit(script.partition, 1)
            hooks = {"new_consumer", "fetch", "commit", "mind_the_group"}
            await until(lambda: {method for method, _, _ in script.calls.copy()} == hooks)
            assert script.consumer.assignment() == {script.partition}

    asyncio.run(run())
    ((consumer, thread),) = {(consumer, thread) for _, consumer, thread in script.calls}
    assert consumer is script.consumer
    assert thread is not threading.current_thread()


def test_any_value_reaches_the_agent_as_it_is_although_all_have_one_offset(script):
    """Assumes `_to_message`, that an equal offset is no repeat, and that the raw codec touches no value."""
    values = [object() for _ in range(3 * BUFFER)]

    async def run():
        async with script.running():
            await script.deliver(*values)

    asyncio.run(run())
    assert [event.value for event in script.events] == values


def test_only_an_allowed_offset_is_committed_and_an_acknowledged_message_is_forgotten(script):
    """Assumes that `ack` alone fills `_acked` and empties `_unacked_messages`, and `_new_offset` decides."""

    async def run():
        async with script.running() as app:
            script.agent_may_go_on.clear()
            await script.deliver("value")
            assert len(app.consumer.unacked) == 1
            script.agent_may_go_on.set()
            await until(lambda: not app.consumer.unacked)
            await app.consumer.commit()
            assert script.commits == []

            # Faust's own rule would wait for the offsets in between.
            for count, offset in enumerate([5_000, 9_000], 1):
                app.allow_commit(script.partition, offset)
                await until(lambda count=count: len(script.commits) == count)

    asyncio.run(run())
    assert script.commits == [{script.partition: 5_000}, {script.partition: 9_000}]


def test_a_rebalance_stops_the_flow_and_ends_with_a_seek_to_the_committed_offsets(script):
    """Assumes `rebalancing`, `rebalancing_count`, `flow_active`, and a closing call of `seek_to_committed`.

    Without that call, the ranges that Faust drops in a rebalance would not be read again at once.
    """

    async def run():
        async with script.running() as app:
            assert script.rewinds[-1] == {script.partition}
            script.rewinds.clear()
            during = []

            @app.on_partitions_revoked.connect
            async def note(*_, **__):
                during.append((app.is_in_group, app.consumer.flow_active))

            options = {"bootstrap_servers": script.site.kafka.address, "heartbeat_interval_ms": 100}
            async with AIOKafkaConsumer(
                script.site.topics["outcomes"], group_id=script.site.group, **options
            ):
                await until(lambda: during and app.is_in_group)
                assert during[0] == (False, False)
                assert script.rewinds[-1] == {script.partition}
                await script.deliver("after the rebalance")

    asyncio.run(run())


def test_a_full_buffer_is_reported_to_one_hook_and_holds_the_fetcher_back_without_it(script, monkeypatch):
    """Assumes that `on_buffer_full` is what would pause a partition, and that no message is lost instead."""
    reports = spy_on(monkeypatch, borrowed._SourcedConsumer, "on_buffer_full")
    values = list(range(1, 10 * BUFFER))

    async def run():
        async with script.running() as app:
            script.agent_may_go_on.clear()
            delivery = asyncio.ensure_future(script.deliver(*values))
            await until(lambda: reports)
            assert script.partition in app.consumer._get_active_partitions()
            assert not script.values.empty()
            script.agent_may_go_on.set()
            await delivery

    asyncio.run(run())
    assert [event.value for event in script.events] == values


def test_the_search_for_idle_partitions_goes_through_one_hook(script, monkeypatch):
    """Assumes that the consumer leaves its warnings about a partition to the thread's `verify_event_path`."""
    checks = spy_on(monkeypatch, borrowed._SourcedThread, "verify_event_path")

    async def run():
        async with script.running() as app:
            await app.consumer.verify_all_partitions_active()

    asyncio.run(run())
    assert {partition for _, partition in checks} == {script.partition}


def test_an_agent_that_raises_acknowledges_nothing_and_crashes_the_app(script):
    """Assumes that `noack_take` gives events and leaves them be, and that mode passes a crash upward."""
    error = RuntimeError("the agent's own")

    async def run():
        async with script.running():
            await script.deliver(error)
            await until(script.ended.done)
            assert not script.events[0].message.acked
            return script.ended.result()

    assert asyncio.run(run()) is not None


def test_a_consumer_that_cannot_leave_its_group_does_not_keep_the_app_from_stopping(script, monkeypatch):
    """Assumes that the driver stops the aiokafka consumer in `on_thread_stop`, and nowhere else."""
    monkeypatch.setattr(borrowed, "_LEAVE_SECONDS", 0.5)
    cut_short = threading.Event()

    async def run():
        async with asyncio.timeout(60), script.running():
            stop = script.consumer.stop

            async def stop_and_hang():
                try:
                    await stop()
                    await asyncio.Future()
                finally:
                    cut_short.set()

            script.consumer.stop = stop_and_hang
        assert await script.ended is None

    asyncio.run(run())
    assert cut_short.is_set()


def test_the_app_starts_nothing_but_a_consumer_and_logs_as_faust(script, tmp_path, monkeypatch, caplog):
    """Assumes the switches of `BootStrategy`, `on_first_start`, and that mode takes a class's `logger`."""
    folder = tmp_path / "empty"
    folder.mkdir()
    monkeypatch.chdir(folder)
    caplog.set_level(logging.INFO)

    async def run():
        async with script.running() as app:
            await script.deliver("value")
            assert not app.producer.started
            assert not app.boot_strategy.web_server()
            assert not app.boot_strategy.sensors()

    asyncio.run(run())
    assert list(folder.iterdir()) == []
    assert {name for name in script.site.admin.list_topics() if script.site.group in name} == set(
        script.site.topics.values()
    )
    assert "faust" in {record.name for record in caplog.records}
    assert [record.name for record in caplog.records if record.name.startswith("calwatch")] == []
