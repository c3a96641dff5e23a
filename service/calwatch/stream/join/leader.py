"""The leader: the one worker that runs the join and empties the outboxes."""

import secrets
import threading
from collections.abc import Callable
from functools import partial

from redis import Redis

from calwatch.config import Config
from calwatch.stream.join.census.settling import CensusTaker
from calwatch.stream.join.feed_alarms import close_resumed
from calwatch.stream.join.health.alarms import report_holes
from calwatch.stream.join.health.watching import HoleWatcher
from calwatch.stream.join.joiner import Joiner
from calwatch.stream.join.liveness import LivenessWriter, close_ended_stall
from calwatch.stream.join.review import Reviewer
from calwatch.stream.join.timekeeper import Timekeeper
from calwatch.stream.kafka.ends import Brokers
from calwatch.stream.store.configuration import check_in_force, settings_digest
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.monitors.assessing import Assessor
from calwatch.stream.store.step import Step, begin

# A leader that has not renewed its lease for this long is replaced.
_LEASE_MS = 3_000
# In a backlog the leader looks so many times, this often, for a batch from another worker.
_LOOKS = 20
_LOOK_EVERY_SECONDS = 0.01


class Lease:
    """Picks the leader. Two workers may both believe that they are: then one's step fails its guard."""

    def __init__(self, redis: Redis, keys: Keys) -> None:
        self._redis = redis
        self._key = keys.lease
        self._name = secrets.token_hex(8).encode()
        self.is_ours = False

    def renew(self) -> None:
        """Take the lease if it is free, or extend it if it is this worker's."""
        holder = self._redis.get(self._key)
        if holder in (None, self._name):
            self.is_ours = bool(self._redis.set(self._key, self._name, px=_LEASE_MS, nx=holder is None))
        else:
            self.is_ours = False

    def release(self) -> None:
        """Let another worker lead at once, without waiting for the lease to run out."""
        if self.is_ours and self._redis.get(self._key) == self._name:
            self._redis.delete(self._key)
        self.is_ours = False


class LeaderRound:
    """Calling this gives each step of the join one turn."""

    def __init__(self, redis: Redis, config: Config, brokers: Brokers) -> None:
        self._redis = redis
        self._config = config
        self._keys = Keys(config.kafka.group)
        self._digest = settings_digest(config)
        self._joiner = Joiner(config)
        self._reviewer = Reviewer(config)
        self.assessor = Assessor(config, self._joiner.monitors)
        self._timekeeper = Timekeeper(config, brokers)
        self._census = CensusTaker(config, self._joiner.counts.current)
        self._holes = HoleWatcher(config, self._joiner.counts)
        self._liveness = LivenessWriter(redis, config.kafka, brokers)
        self._clocks_may_have_moved = True
        self._records_are_waiting = False

    def __call__(self) -> bool:
        """Returns whether anything was done. Nothing more is taken in while there is room to be made."""
        has_worked = self._join()
        is_idle = not (has_worked or self._records_are_waiting)
        if self.assessor.is_due(is_idle=is_idle):
            has_worked |= self._run(partial(self.assessor.assess, is_idle=is_idle))
        return has_worked

    def _join(self) -> bool:
        if self._clocks_may_have_moved:
            has_closed = self._run(self._joiner.close)
            has_pruned = self._run(self._joiner.prune if has_closed else self._prune_or_review)
            if has_closed or has_pruned:
                self._liveness.after_closing()
                return True
            self._clocks_may_have_moved = False
        has_taken_in = bool(self._redis.llen(self._keys.inbox)) and self._run(self._joiner.take_in)
        has_ticked = self._run(self._tick)
        return has_taken_in or has_ticked

    def await_others(self, stored: threading.Event) -> bool:
        """In a backlog, wait a moment for a batch, and return whether one came.

        Only this worker's own intake sets `stored`, so the inbox is asked for those of other workers.
        """
        if not self._records_are_waiting:
            return False
        for _ in range(_LOOKS):
            if stored.wait(_LOOK_EVERY_SECONDS) or self._redis.llen(self._keys.inbox):
                return True
        return False

    def _run(self, fill: Callable[[Step], bool]) -> bool:
        """Begin a step for `fill`, which commits it if there is anything to do and returns whether it did."""
        with begin(self._redis, self._keys) as step:
            if step.settings != self._digest.encode():
                check_in_force(self._redis, step.redis, self._config, self._digest)
            has_worked = fill(step)
        self.assessor.notice(step.state)
        return has_worked

    def _prune_or_review(self, step: Step) -> bool:
        """Review the monitors in the same step if there is nothing to prune. Returns whether there was."""
        if self._joiner.prune(step):
            return True
        self._reviewer.review(step)
        return False

    def _tick(self, step: Step) -> bool:
        """Move the clocks, look for holes, and raise or close the alarms about the feeds and the service."""
        waiting = self._timekeeper.tick(step)
        if waiting is None:
            return False
        self._clocks_may_have_moved = True
        self._records_are_waiting = bool(waiting)
        close_resumed(step)
        close_ended_stall(step, self._config.kafka)
        self._census.settle(step)
        has_judged = self._holes.watch(step)
        report_holes(step, self._config, has_judged=has_judged)

        has_changed = step.has_changed()
        if has_changed:
            step.commit()
        self._liveness.after_asking(waiting)
        return has_changed
