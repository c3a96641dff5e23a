"""A worker's place in the consumer group, where aiokafka and Faust together would lose it for good.

aiokafka leaves the group when nothing is fetched for a while, and joins again only after a fetch. Faust
fetches nothing while the agent waits, or without a partition, or outside the group.
"""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager

from aiokafka import AIOKafkaConsumer
from aiokafka.consumer.subscription_state import SubscriptionState
from aiokafka.protocol.commit import OffsetCommitRequest

# The group's offsets are the one sign that Redis once had state, and Kafka would drop them after a week
# without workers. It keeps them for as long as a commit asks, and aiokafka has no setting for that.
OffsetCommitRequest.DEFAULT_RETENTION_TIME = 100 * 365 * 86_400_000


@contextmanager
def _fetching(subscriptions: SubscriptionState) -> Iterator[None]:
    """aiokafka's own takes a fetch that has failed to go on for ever, so its worker would never leave."""
    try:
        yield
    finally:
        subscriptions._last_fetch_ended = time.monotonic()


SubscriptionState.fetch_context = _fetching


class Membership:
    def __init__(self, consumer: AIOKafkaConsumer) -> None:
        self._subscriptions, self._coordinator = consumer._subscription, consumer._coordinator
        self._leave, self._coordinator._maybe_leave_group = (
            self._coordinator._maybe_leave_group,
            self._leave_safely,
        )

    def keep(self) -> None:
        """Count as a fetch. A worker that stops calling this gives up its partitions until it goes on."""
        with self._subscriptions.fetch_context():
            pass

    @property
    def is_spare(self) -> bool:
        """It is in the group, with no partition."""
        assignment = getattr(self._subscriptions.subscription, "assignment", None)
        return bool(
            assignment and assignment.active and not assignment.tps and self._coordinator.generation > 0
        )

    @property
    def is_broken(self) -> bool:
        """Only a fetch would report this, and outside the group there is none."""
        return bool(self._coordinator._coordination_task.done() and not self._coordinator._closing.done())

    async def _leave_safely(self) -> None:
        try:
            await self._leave()
        except asyncio.CancelledError:
            # Another worker's leaving has begun a rebalance. Passed on, this would end the task that joins.
            self._coordinator.reset_generation()
