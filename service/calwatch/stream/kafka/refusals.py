"""The cases in which reading from Kafka would silently cost a site its history or its partitions."""

from calwatch.errors import ServiceError
from calwatch.stream.kafka.offset_ranges import Partition

_START_AFRESH = (
    "Restore a newer copy of Redis, or start afresh from what Kafka holds with another kafka.group"
)


def passed_by_retention(partition: Partition, offset: int) -> ServiceError:
    """The error for a partition whose next record to store, at `offset`, Kafka has already dropped."""
    return ServiceError(
        f"Redis has read {partition[0]}[{partition[1]}] up to offset {offset}, which "
        f"Kafka no longer has: retention passed it. {_START_AFRESH}"
    )


def state_lost(partition: Partition, first: int) -> ServiceError:
    """The error for a partition that Redis has forgotten, and that Kafka has only from offset `first`."""
    return ServiceError(
        "Redis has lost its state, and retention no longer allows a rebuild from Kafka: "
        f"{partition[0]}[{partition[1]}] starts at offset {first}. {_START_AFRESH}"
    )


def group_in_use(group: str, members: int, hosts: list[str]) -> ServiceError:
    """The error for a consumer group with so many members, on these hosts, that use another Redis or none."""
    return ServiceError(
        f"kafka.group: the consumer group {group} is in use by another installation. It has {members} "
        f"member(s), on {', '.join(hosts)}, that do not use this Redis. Joining would take partitions from "
        "them, and both would stall. Give this installation a kafka.group of its own or, if this is one more "
        "worker of theirs, their redis.url"
    )
