"""Alarms when the service as a whole has stopped making progress, and tells if this worker is to blame."""

import logging
import threading
import time
from collections.abc import Collection
from datetime import UTC, datetime

from redis import Redis

from calwatch.config.service import KafkaSettings
from calwatch.events.alarm_steps import RaisedAlarm
from calwatch.events.alarms import ServiceAlarm
from calwatch.stream.kafka.ends import Brokers
from calwatch.stream.kafka.offset_ranges import Partition
from calwatch.stream.kafka.outbox import StepOutbox, deliver_one
from calwatch.stream.outages import REACH_KAFKA, Outages
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.liveness import Liveness
from calwatch.wording.alarms import ENDED, service_stalled_alarm

log = logging.getLogger(__name__)

# The brokers are asked whether they answer so many times within `kafka.max_stall`.
_PROBES_PER_STALL = 10


class Watchdog:
    """Every worker has one, which watches the age of the leader's `Liveness`.

    Its alarm is the only one that does not wait in Redis, since Redis may be what has failed. Two threads use
    it, one for each server, so that neither server's time-outs delay the other's.
    """

    def __init__(self, redis: Redis, settings: KafkaSettings, outages: Outages, steps: StepOutbox) -> None:
        self._redis = redis
        self._settings = settings
        self._outages = outages
        self._steps = steps
        self._max_stall = settings.max_stall.total_seconds()
        self._brokers = Brokers(settings)
        # A worker that has just started gives the service time, however long ago it last made progress.
        self._worked_at = time.time()
        self._read_at = self._worked_at
        self._liveness = Liveness(at=self._worked_at, since=self._worked_at)
        self._raised: RaisedAlarm | None = None
        self._unsent: list[ServiceAlarm] = []
        self._probed_at = time.monotonic()
        # A thread holds this while it decides on the alarm, and never while it waits for a server.
        self._deciding = threading.Lock()

    def use_redis(self) -> None:
        """Read the leader's proof of work, and raise or close the alarm by its age."""
        stored = Liveness.of(self._redis.get(Keys(self._settings.group).liveness))
        with self._deciding:
            self._liveness = stored or self._liveness
            self._read_at = time.time()
            self._worked_at = max(self._worked_at, self._liveness.at)
            if self._read_at - self._worked_at > self._max_stall:
                self._raise()
            else:
                self._close()

    def use_kafka(self) -> None:
        """Send any alarm, and now and then make sure that the brokers answer."""
        is_due = time.monotonic() - self._probed_at > self._max_stall / _PROBES_PER_STALL
        if is_due or REACH_KAFKA in self._outages:
            members = self._brokers.members()
            self._probed_at = time.monotonic()
            with self._deciding:
                # This is judged only now, since Redis may have come back while the brokers were asked.
                is_blind = time.time() - max(self._read_at, self._worked_at) > self._max_stall
                # Workers that cannot reach Redis leave the group. Any that is still in it judges for itself.
                if is_blind and not members:
                    self._raise()
        while self._unsent:
            deliver_one(self._settings, self._settings.topics.alarms, self._settings.group, self._unsent[0])
            self._unsent.pop(0)

    def unread_among(self, partitions: Collection[Partition]) -> list[Partition]:
        """Those of `partitions` that the leader has waited for in vain, for longer than `max_stall`."""
        if self._liveness.asked_at - self._worked_at <= self._max_stall:
            return []
        return [partition for partition in self._liveness.unread if partition in partitions]

    def _raise(self) -> None:
        liveness = self._liveness.model_copy(update={"at": self._worked_at})
        record = service_stalled_alarm(liveness.stall(self._settings, self._outages.reason))
        if self._raised and self._raised.alarm_id == record.alarm_id:
            return
        self._close()
        # Every worker dates it alike, even one that started during the stall. So a pager takes theirs for
        # one step, and for older than an acknowledgement or the stall's end.
        raised_at = datetime.fromtimestamp(self._liveness.at, UTC) + self._settings.max_stall
        self._raised = RaisedAlarm.of(record, raised_at)
        log.warning("alarm", extra={"alarm_id": record.alarm_id, "kind": record.kind})
        self._unsent.append(record)
        self._steps.add(self._raised.step("raised", raised_at))

    def _close(self) -> None:
        """The leader closes the alarm too, but cannot if Redis has lost what it knew of the stall."""
        raised = self._raised
        self._raised = None
        if raised:
            self._steps.add(raised.step("closed", datetime.now(UTC), note=ENDED["service_stalled"]))
