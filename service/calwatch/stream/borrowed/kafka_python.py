"""What calwatch uses of kafka-python beyond its documented interface."""

from typing import Any

from kafka import KafkaAdminClient, errors
from kafka.admin import ACLOperation
from kafka.protocol.consumer import OffsetForLeaderEpochRequest

_NOT_A_REPLICA = -1
"""The replica id with which a client, as opposed to a broker, signs a request."""
_ANY_EPOCH = -1
"""Given as the leader's present epoch, it has the broker answer whatever that epoch is."""


class AdminClient(KafkaAdminClient):  # type: ignore[misc]
    """kafka-python's admin client, made to work with brokers newer than it, and with one more request."""

    def end_of_epoch(self, topic: str, partition: int, epoch: int, *, leader: int) -> int | None:
        """Ask a partition's leader, by its broker id, at which offset a leader epoch ends in its log.

        Returns None if it does not know that epoch, and raises a `KafkaError` if it refuses to answer.
        """
        request = OffsetForLeaderEpochRequest(
            replica_id=_NOT_A_REPLICA, topics=[(topic, [(partition, _ANY_EPOCH, epoch)])]
        )

        async def ask() -> Any:
            return await self._manager.send(request, node_id=leader)

        (answer,) = self._manager.run(ask).topics[0].partitions
        if answer.error_code:
            raise errors.for_code(answer.error_code)()
        return answer.end_offset if answer.end_offset >= 0 else None

    def _process_acl_operations(self, obj: dict[str, Any]) -> Any:
        """Drop the allowed operations that kafka-python has no name for, as it would raise `ValueError`."""
        if allowed := obj.get("authorized_operations"):
            obj["authorized_operations"] = set(allowed) & set(ACLOperation)
        return super()._process_acl_operations(obj)
