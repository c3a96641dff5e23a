"""One worker: the agent that stores events, and the threads that work whenever it is the leader.

    every worker:       Kafka -> consumer -> agent -> decoding -> intake -> Redis
    the leader:         Redis -> joiner -> monitors -> Redis -> outbox -> Kafka

Only the agent and HTTP run on the event loop, so no chart can cost a heartbeat or a scrape.
"""

import asyncio
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from redis import Redis, RedisError

from calwatch.config import Config
from calwatch.errors import ServiceError
from calwatch.stream.join.leader import LeaderRound, Lease
from calwatch.stream.kafka.agent import IntakeAgent
from calwatch.stream.kafka.decoding import Decoders, RangeDecoder
from calwatch.stream.kafka.ends import Brokers
from calwatch.stream.kafka.intake import Intake
from calwatch.stream.kafka.outbox import Outbox, StepOutbox
from calwatch.stream.kafka.roll import RollEntry
from calwatch.stream.outages import REACH_KAFKA, REACH_REDIS, Outages
from calwatch.stream.store.keys import Keys
from calwatch.stream.watchdog import Watchdog
from calwatch.threads import Task

_IDLE_SECONDS = 0.2
"""How long a task that found nothing to do waits, unless it is woken."""
_RENEW_SECONDS = 0.5
"""How often the servers are looked at and the leader's lease is renewed, which must be before it runs out."""
_STOP_SECONDS = 8.0
"""How long Faust may take to stop before the worker ends without it."""
_SLOWEST_TURN_SECONDS = 60.0
"""Time-outs of both servers can add up to this in one turn of a task."""


class Worker:
    """All that one process of `calwatch serve` does, apart from HTTP.

    Make it inside the running event loop, and call `run` only after `configuration.put_in_force`.
    """

    def __init__(self, config: Config, redis: Redis, decoders: Mapping[str, Decoders]) -> None:
        self._config = config
        self._redis = redis
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[BaseException | None] = self._loop.create_future()
        self._outages = Outages(redis)
        self._lease = Lease(redis, Keys(config.kafka.group))
        self._roll_entry = RollEntry(redis, config.kafka)
        self._stopping = threading.Event()
        self._stored = threading.Event()
        """The agent sets this whenever it has stored something, which wakes the join."""
        intake = Intake(redis, config, RangeDecoder(config, decoders))
        self._agent = IntakeAgent(
            config.kafka, self._roll_entry.client_id, intake, self._outages, self._stored.set, self.stop
        )
        self._steps = StepOutbox(redis, config.kafka)
        self._watchdog = Watchdog(redis, config.kafka, self._outages, self._steps)
        self._turned_at: dict[str, float] = {}
        """When each repeated task last began a turn."""
        self._outage_seen_at = 0.0
        """When a server was last seen to fail. That excuses a worker which does not read."""

    def alive(self) -> str | None:
        """None unless this worker is stuck in a way that starting it again may mend: then the reason."""
        since = time.monotonic() - self._config.kafka.max_stall.total_seconds()
        for task, turned_at in self._turned_at.copy().items():
            if turned_at < since - _SLOWEST_TURN_SECONDS:
                return f"stuck while trying to {task}"
        if self._outage_seen_at > since:
            return None
        if self._agent.read_at < since or self._watchdog.unread_among(self._agent.partitions):
            return "stuck: Kafka and Redis answer, and it does not read"
        return None

    def ready(self) -> str | None:
        """None if this worker is at work, else the reason."""
        if self._stopping.is_set():
            return "stopping"
        if outage := self._outages.reason:
            return outage
        return None if self._agent.app.is_in_group else "joining the consumer group"

    def stop(self, error: BaseException | None = None) -> None:
        """End `run`, with an error if one is given. Any thread may call this."""
        self._stopping.set()
        # The event loop may have closed already.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._end, error)

    def _end(self, error: BaseException | None) -> None:
        """Wake `run`. Only the first reason to stop counts."""
        if not self._ended.done():
            self._ended.set_result(error)

    async def run(self) -> None:
        """Work until `stop`. Every write is a transaction, so stopping at any moment loses nothing."""
        self._start_threads()
        faust = asyncio.ensure_future(self._run_faust())
        error = await self._ended

        with suppress(RedisError, TimeoutError):
            await asyncio.wait_for(asyncio.to_thread(self._lease.release), 1)
        await asyncio.wait([asyncio.ensure_future(self._agent.app.stop())], timeout=_STOP_SECONDS)
        faust.cancel()
        if error:
            raise error

    def _start_threads(self) -> None:
        """Start a thread for each repeated task. Those of the leader idle while this worker has no lease."""
        redis = self._redis
        kafka = self._config.kafka
        lease = self._lease
        join = LeaderRound(redis, self._config, Brokers(kafka))
        # Each has its own thread and producer, so that no flood of dead letters can delay an alarm.
        alarms = Outbox(redis, kafka)
        letters = Outbox(redis, kafka)
        joined = threading.Event()
        never = threading.Event()

        def join_and_tell() -> bool:
            if lease.is_ours and join():
                joined.set()
                return True
            return lease.is_ours and join.await_others(self._stored)

        def keep_in_touch() -> None:
            self._watchdog.use_redis()
            lease.renew()
            self._roll_entry.renew()

        self._repeat(REACH_REDIS, keep_in_touch, never, _RENEW_SECONDS)
        self._repeat(REACH_KAFKA, self._watchdog.use_kafka, never, _RENEW_SECONDS)
        self._repeat("run the join", join_and_tell, self._stored)
        self._repeat("publish alarms", lambda: lease.is_ours and alarms.send_alarms(), joined)
        self._repeat("publish alarms' steps", lambda: self._steps.send(is_leader=lease.is_ours), never)
        self._repeat("publish dead letters", lambda: lease.is_ours and letters.send_dead_letters(), never)

    async def _run_faust(self) -> None:
        """Run the agent's app, and stop the worker if the app ends first."""
        try:
            crash = await self._agent.app.run_until_stopped()
        except Exception as error:
            self.stop(error)
        else:
            if not self._stopping.is_set():
                self.stop(ServiceError(f"the Kafka consumer has stopped: {type(crash).__name__}"))

    def _repeat(
        self, task: str, work: Callable[[], bool | None], wake: threading.Event, idle: float = _IDLE_SECONDS
    ) -> None:
        """Call `work` over and over in a thread of its own, until the worker stops.

        If it returns true, it did something and is called again at once. Otherwise the thread waits until
        `wake` is set or `idle` seconds have passed. A server's failure is waited out, and any other error
        stops the worker.
        """

        def loop() -> None:
            try:
                while not self._stopping.is_set():
                    wake.clear()
                    self._turned_at[task] = time.monotonic()
                    if self._outages.reason:
                        self._outage_seen_at = time.monotonic()
                    worked: bool | None = False
                    with self._outages.tolerate(task):
                        worked = work()
                    if not worked:
                        wake.wait(idle)
            except Exception as error:
                self.stop(error)

        Task(target=loop, name=task, daemon=True).start()
