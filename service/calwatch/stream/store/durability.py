"""Whether a Redis is set up to keep what it is given."""

from typing import Any

from redis import ReadOnlyError, Redis, ResponseError

from calwatch.errors import ServiceError
from calwatch.stream.outages import cause_of


def refuse_unfit(redis: Redis) -> None:
    """Raise `ServiceError` if this Redis is a replica, or may evict keys.

    A replica takes no write, and an evicted key would take patients away unnoticed.
    """
    if _info(redis, "replication").get("role") == "slave":
        raise ServiceError(cause_of(ReadOnlyError()))
    info = _info(redis, "memory")
    if info.get("maxmemory") and str(info.get("maxmemory_policy")).startswith("allkeys"):
        raise ServiceError(
            f"Redis may evict state under maxmemory-policy {info['maxmemory_policy']}: set it to noeviction"
        )


def try_writing(redis: Redis, key: str) -> None:
    """Raise the error that a write to `key` would, if any. This finds a replica that withholds INFO.

    The write is only queued in a transaction, and the connection is closed before it can run.
    """
    connection = redis.connection_pool.get_connection()
    try:
        for command in (("MULTI",), ("SET", key, "")):
            connection.send_command(*command)
            connection.read_response()
    finally:
        connection.disconnect()
        redis.connection_pool.release(connection)


def memory(redis: Redis) -> tuple[int, int]:
    """Return the bytes in use, and `maxmemory`. The limit is 0 if there is none, and both are if withheld."""
    info = _info(redis, "memory")
    # Buffers for replicas and for the append-only file do not count towards the limit.
    used = info.get("used_memory", 0) - info.get("mem_not_counted_for_evict", 0)
    return used, info.get("maxmemory", 0)


def lacks_append_only_file(redis: Redis) -> bool:
    """Whether Redis says that its append-only file is off, so that a crash would lose recent writes."""
    return _info(redis, "persistence").get("aof_enabled") == 0


def _info(redis: Redis, section: str) -> dict[str, Any]:
    """A section of INFO, which is empty where a host or an ACL withholds that command."""
    try:
        return dict(redis.info(section))
    except ResponseError:
        return {}
